"""Topic administration: what exists, creating what does not, offsets, and trimming."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeVar

import kafka
from kafka import OffsetSpec, errors
from kafka.admin import ConfigResource

from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.kafka.client.background import BackgroundCall, close_quietly
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.diagnosis import Address
from stream_dedup.kafka.client.failures import Interrupted, Refused, failure
from stream_dedup.kafka.client.membership import client_offsets
from stream_dedup.kafka.client.offsets import CommittedOffset, TopicPartition

log = logging.getLogger(__name__)
T = TypeVar("T")

BROKER_DEFAULT = -1
# For topics that carry whole documents. A broker's default is 1 MiB.
ROOMY = {"max.message.bytes": str(64 << 20)}
_RETRY_SECONDS = 4
# How long a new topic may be unknown to some of the brokers.
_NEW_SECONDS = 2


class TopicInfo(NamedTuple):
    partitions: int
    # Differs once a topic has been deleted and made again. Empty before Kafka 2.8.
    id: str
    # Of the partition that has fewest.
    replicas: int


def check_topic_name(name: str, option: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise SettingsError(
            f"{name!r} cannot name a topic: give {option} up to 249 letters, digits, '.', '_', '-'"
        )


class Topics:
    """One admin client. Its methods may be called from any thread."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._admin = connection.admin()
        self._new_until: dict[str, float] = {}

    def close(self) -> None:
        close_quietly(self._admin.close)

    def describe(self, topic: str) -> TopicInfo | None:
        """None if there is no such topic."""

        def ask() -> TopicInfo | None:
            (found,) = self._admin.describe_topics([topic])
            if found["error_code"] == errors.UnknownTopicOrPartitionError.errno:
                return None
            if found["error_code"]:
                raise errors.for_code(found["error_code"])()
            replicas = [len(partition["replica_nodes"]) for partition in found["partitions"]]
            return TopicInfo(
                len(replicas), str(found.get("topic_id") or ""), min(replicas, default=0)
            )

        grant = "Describe, with Read or Write,"
        return self._once_known(topic, lambda: self._retry(ask, f"find topic {topic}", grant))

    def ensure(
        self,
        topic: str,
        partitions: int = BROKER_DEFAULT,
        required: Mapping[str, str] | None = None,
        wished: Sequence[Mapping[str, str]] = (),
    ) -> TopicInfo:
        """Create a missing topic, with the first `wished` settings that are allowed."""
        if found := self.describe(topic):
            return found
        for configs in (*wished, {}):
            code, message = self._create(topic, partitions, {**configs, **(required or {})})
            if code in (0, errors.TopicAlreadyExistsError.errno):
                break
        else:
            kind = errors.for_code(code)
            if issubclass(kind, errors.AuthorizationError):
                message = "no permission for the topic"
            remedy = "create it yourself, or grant Create on it"
            if kind is errors.InvalidReplicationFactorError:
                remedy = "bring all brokers up, or lower --replication-factor"
            raise (Interrupted if kind.retriable else Refused)(
                f"cannot create topic {topic}: {message or kind.__name__}; {remedy}"
            )
        if not code:
            log.info("Created topic %s", topic)

        def created() -> TopicInfo:
            self._admin.wait_for_topics([topic])
            if found := self.describe(topic):
                return found
            raise errors.UnknownTopicOrPartitionError

        found = self._retry(created, f"find the new topic {topic}")
        self._new_until[topic] = time.monotonic() + _NEW_SECONDS
        return found

    def grow(self, topic: str, partitions: int) -> None:
        """Give the topic at least so many partitions."""

        def has_them() -> bool:
            (found,) = self._admin.describe_topics([topic])
            return len(found["partitions"]) >= partitions

        def add() -> None:
            # Someone else may have been quicker.
            with suppress(errors.InvalidPartitionsError):
                self._admin.create_partitions({topic: partitions})

        def find() -> None:
            if not has_them():
                raise errors.LeaderNotAvailableError

        doing = f"raise the partitions of topic {topic} to {partitions}"
        if not self._retry(has_them, doing):
            # Each has its own deadline, or a slow controller would leave none for the second.
            self._retry(add, doing, "Alter")
            self._retry(find, doing)

    def configs(self, topic: str) -> dict[str, str]:
        """Empty without the DescribeConfigs permission."""

        def ask() -> dict[str, str]:
            resources = [ConfigResource("topic", topic)]
            found = self._admin.describe_configs(resources, config_filter="all")
            return {name: entry["value"] for name, entry in found["topic"][topic].items()}

        doing = f"read the settings of topic {topic}"
        return self._once_known(topic, lambda: self._retry(ask, doing))

    def offsets(
        self, partitions: Iterable[TopicPartition], which: Literal["start", "stable end", "end"]
    ) -> dict[TopicPartition, int]:
        """Where each partition starts or ends. A stable end stops at the first open transaction."""
        spec = OffsetSpec.EARLIEST if which == "start" else OffsetSpec.LATEST
        isolation = "read_committed" if which == "stable end" else "read_uncommitted"
        return self._list_offsets(partitions, spec, isolation)

    def offsets_at(
        self, partitions: Iterable[TopicPartition], epoch_ms: int
    ) -> dict[TopicPartition, int]:
        """The first record stamped then or later, for the partitions that have one."""
        found = self._list_offsets(partitions, epoch_ms, "read_committed")
        return {partition: offset for partition, offset in found.items() if offset >= 0}

    def _list_offsets(
        self, partitions: Iterable[TopicPartition], spec: int, isolation: str
    ) -> dict[TopicPartition, int]:
        request = {kafka.TopicPartition(*partition): spec for partition in partitions}
        found = self._retry(
            lambda: self._admin.list_partition_offsets(request, isolation, _RETRY_SECONDS * 1000),
            f"read the offsets of topic {' or '.join(sorted({at.topic for at in request}))}",
        )
        return {TopicPartition(*partition): entry.offset for partition, entry in found.items()}

    def starts(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        found = self.offsets((TopicPartition(topic, n) for n in partitions), "start")
        return {place.partition: offset for place, offset in found.items()}

    def ends(self, topic: str, partitions: Iterable[int], *, stable: bool) -> dict[int, int]:
        places = (TopicPartition(topic, n) for n in partitions)
        found = self.offsets(places, "stable end" if stable else "end")
        return {place.partition: offset for place, offset in found.items()}

    def delete_before(self, place: TopicPartition, offset: int) -> None:
        self._retry(
            lambda: self._admin.delete_records({kafka.TopicPartition(*place): offset}),
            f"delete old records of topic {place.topic}",
            "Delete",
        )

    def has_offsets(self, group: str) -> bool:
        """Whether the group has committed any."""
        doing = f"read the offsets of group {group}"
        return bool(self._retry(lambda: self._admin.list_group_offsets(group), doing)[group])

    def set_offsets(self, group: str, offsets: Mapping[TopicPartition, int]) -> None:
        """Commit for a group that has no members."""
        request = client_offsets({at: CommittedOffset(n, "") for at, n in offsets.items()})

        def ask() -> None:
            for kind in self._admin.alter_group_offsets(group, request).values():
                if kind is errors.UnknownMemberIdError:
                    raise Interrupted(f"cannot set the offsets of group {group}: it has members")
                if kind is not errors.NoError:
                    raise kind

        self._retry(ask, f"set the offsets of group {group}", "Read")

    def broker_count(self) -> int:
        return len(self._admin._client.cluster.brokers())

    def _create(self, topic: str, partitions: int, configs: dict[str, str]) -> tuple[int, str]:
        replicas = self._connection.replication_factor or BROKER_DEFAULT
        request = {
            topic: {
                "num_partitions": partitions,
                "replication_factor": replicas,
                "configs": configs,
            }
        }
        (result,) = self._retry(
            lambda: self._admin.create_topics(request, raise_errors=False), f"create topic {topic}"
        )["topics"]
        return result["error_code"], result.get("error_message")

    def _once_known(self, topic: str, ask: Callable[[], T]) -> T:
        """Ask again if the answer is empty, since the broker may not have heard of a new topic."""
        while not (answer := ask()) and time.monotonic() < self._new_until.get(topic, 0):
            time.sleep(0.1)
        return answer

    def _retry(self, ask: Callable[[], T], doing: str, grant: str = "Describe") -> T:
        deadline = time.monotonic() + _RETRY_SECONDS
        while True:
            try:
                call = BackgroundCall(ask)
                if not call.wait(self._connection.setting("request_timeout_ms") / 1000):
                    raise errors.KafkaTimeoutError("no answer")
                return call.result()
            except errors.KafkaError as error:
                problem = failure(error, doing, grant)
                if not isinstance(problem, Interrupted):
                    raise problem from error
                if time.monotonic() > deadline:
                    raise self._unreachable_broker() or problem from error
                # The client would go on asking the same controller, though it be gone.
                self._admin._controller_id = None
                time.sleep(0.1)

    def _unreachable_broker(self) -> StreamDedupError | None:
        brokers = [Address(node.host, node.port) for node in self._admin._client.cluster.brokers()]
        problem = self._connection.diagnose(brokers)
        if problem and not self._connection.diagnose(self._connection.addresses):
            return type(problem)(
                f"{problem}. The cluster gave this address: check its advertised.listeners"
            )
        return problem
