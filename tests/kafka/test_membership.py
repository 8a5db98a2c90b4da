import time
from contextlib import closing

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.membership import Membership, SoleOwner
from tests.kafka.pipeline import wait_until


def test_a_rebalance_for_new_partitions_ends_though_it_outlasts_a_poll(pipeline):
    settings = {"metadata_max_age_ms": 200}
    connection = Connection(bootstrap_servers=pipeline.servers, client_settings=settings)
    with closing(Membership(connection, pipeline.group, pipeline.input, SoleOwner())) as member:
        first = member.settle(lambda: None)
        pipeline.admin.create_partitions({pipeline.input: 3})
        wait_until(lambda: member.settle(lambda: time.sleep(0.3)) and len(member.owned) == 3)
        last = member.settle(lambda: None)
    assert last.member_id == first.member_id
    assert last.generation_id > first.generation_id > 0
