"""Broker fixtures. Without a broker a test skips, except in CI, where it fails."""

import os
from contextlib import ExitStack

import pytest

from tests.broker.discovery import any_broker
from tests.broker.jars import BrokerUnavailable
from tests.broker.local import LocalBroker
from tests.broker.sharing import shared_broker


def skip_or_fail_in_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def bootstrap_servers(tmp_path_factory):
    """A broker that all tests share, so each needs topic and group names of its own."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    common_folder = tmp_path_factory.getbasetemp().parent
    with ExitStack() as stack:
        try:
            servers = stack.enter_context(
                shared_broker(common_folder, worker) if worker else any_broker()
            )
        except BrokerUnavailable as missing:
            skip_or_fail_in_ci(f"no Kafka broker: {missing}")
        yield servers


@pytest.fixture
def local_broker(tmp_path_factory):
    """Starts brokers for this test alone. Takes LocalBroker's arguments, but for the folder."""
    with ExitStack() as stack:

        def start(*arguments, **keywords):
            broker = LocalBroker(tmp_path_factory.mktemp("broker"), *arguments, **keywords)
            try:
                return stack.enter_context(broker)
            except BrokerUnavailable as missing:
                skip_or_fail_in_ci(f"this test needs a Kafka broker of its own: {missing}")

        yield start
