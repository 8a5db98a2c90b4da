"""Records as they come from Kafka and as they go to it."""

from collections.abc import Sequence

import msgspec

Headers = Sequence[tuple[str, bytes]]


class Message(msgspec.Struct, gc=False):
    """A record read. `timestamp` is in epoch milliseconds, or -1."""

    # The number by which its reader knows its partition.
    source: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers = ()
    # Why a whole batch could not be unpacked. `value` then holds that batch as stored.
    damage: str | None = None


class Outgoing(msgspec.Struct, gc=False):
    """A record to write. With no `partition`, its key picks one."""

    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers = ()
    partition: int | None = None
    timestamp: int | None = None

    @property
    def size(self) -> int:
        size = len(self.key or b"") + len(self.value or b"")
        for name, value in self.headers:
            size += len(name.encode()) + len(value) + 10
        return size
