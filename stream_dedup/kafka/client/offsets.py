"""Partitions, committed offsets and group generations, as the rest of the product sees them."""

from typing import NamedTuple


class TopicPartition(NamedTuple):
    topic: str
    partition: int


class CommittedOffset(NamedTuple):
    """The next offset that a group will read, and the text that was committed with it."""

    offset: int
    metadata: str


class Generation(NamedTuple):
    """A group between two rebalances, and our id in it. Brokers refuse commits of an older one."""

    group: str
    number: int
    member_id: str
