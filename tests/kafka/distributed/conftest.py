import pytest

from stream_dedup.precompile import warm_detector, warm_shards
from tests.kafka.conftest import make_pipeline  # noqa: F401


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Or every worker of the first test would compile them for itself."""
    warm_detector()
    warm_shards()
