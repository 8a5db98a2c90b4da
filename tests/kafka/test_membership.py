import time
from contextlib import closing

import pytest

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.membership import Membership
from stream_dedup.kafka.sole_owner import SoleOwner
from tests.kafka.pipeline import wait_until


@pytest.mark.slow
def test_a_rebalance_for_new_partitions_ends_though_it_outlasts_a_poll(pipeline):
    settings = {"metadata_max_age_ms": 200}
    connection = Connection(bootstrap_servers=pipeline.servers, client_settings=settings)
    with closing(Membership(connection, pipeline.group, [pipeline.input], SoleOwner())) as member:
        first = member.await_stable(lambda: None)
        pipeline.admin.create_partitions({pipeline.input: 3})
        wait_until(lambda: member.await_stable(lambda: time.sleep(0.3)) and len(member.owned) == 3)
        last = member.await_stable(lambda: None)
    assert last.member_id == first.member_id
    assert last.number > first.number > 0
