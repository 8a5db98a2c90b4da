from contextlib import ExitStack, closing

import pytest

from tests.kafka.pipeline import Pipeline


@pytest.fixture
def make_pipeline(request, tmp_path):
    """On the shared broker, unless given the servers of another."""
    with ExitStack() as stack:

        def make(servers=None, **keywords):
            servers = servers or request.getfixturevalue("bootstrap_servers")
            pipeline = stack.enter_context(closing(Pipeline(servers, tmp_path, **keywords)))
            # pytest shows this if the test has failed.
            stack.callback(lambda: print(*(run.log for run in pipeline.processes), sep="\n"))
            return pipeline

        yield make


@pytest.fixture
def pipeline(make_pipeline):
    return make_pipeline()
