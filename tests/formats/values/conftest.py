from tests.formats.values.registry import registry  # noqa: F401
