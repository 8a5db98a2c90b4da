from tests.kafka.conftest import make_pipeline  # noqa: F401
