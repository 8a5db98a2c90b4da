"""What a topic will take, known before sending: one refused record fails a whole transaction."""

import math
import time

import numpy as np
from kafka import codec

from stream_dedup.kafka.client.messages import NULL, Messages, Outgoing
from stream_dedup.kafka.client.topics import Topics

_BROKER_DEFAULT_BYTES = 1_048_588
# Room for the headers of the batch and the record.
_OVERHEAD_BYTES = 256
_REFRESH_SECONDS = 5
COMPRESSORS = {
    "gzip": codec.gzip_encode,
    "snappy": codec.snappy_encode,
    "lz4": codec.lz4_encode,
    "zstd": codec.zstd_encode,
}


class TopicLimits:
    """The limits of one topic."""

    def __init__(self, topics: Topics, topic: str, compression: str | None) -> None:
        self.topic = topic
        self._topics = topics
        self._compression = compression
        self._read()

    def _read(self) -> None:
        configs = self._topics.configs(self.topic)
        self._read_at = time.monotonic()
        self._known = bool(configs)
        self._max_bytes = int(configs.get("max.message.bytes", _BROKER_DEFAULT_BYTES))
        self.room = self._max_bytes - _OVERHEAD_BYTES
        retention_ms = int(configs.get("retention.ms", -1))
        self.retention_seconds = math.inf if retention_ms < 0 else retention_ms / 1000
        self.needs_key = "compact" in configs.get("cleanup.policy", "")
        self._oldest_ms = min(
            int(configs.get(f"message.timestamp.{name}.max.ms", 1 << 62))
            for name in ("before", "difference")
        )
        # A broker that stores another codec than ours checks the size in both.
        stored = configs.get("compression.type", "producer")
        self._codecs = {self._compression, self._compression if stored == "producer" else stored}

    def timestamps(self) -> range:
        """The timestamps that the topic is sure to take."""
        now = int(time.time() * 1000)
        return range(max(1, now - self._oldest_ms // 2), now + 1)

    def refusals(self, records: Messages) -> dict[int, str]:
        """The `refusal` of each record that has one, by its index."""
        keyless = (records.rows["key_size"] == NULL) & self.needs_key
        doubtful = np.flatnonzero(keyless | (records.sizes > self.room)).tolist()
        return {
            index: refusal
            for index, each in zip(doubtful, records.take(doubtful), strict=True)
            if (refusal := self.refusal(Outgoing(self.topic, each.key, each.value, each.headers)))
        }

    def refusal(self, record: Outgoing) -> str | None:
        """Why the broker would refuse the record, and the remedy. None if it would not."""
        if record.key is None and self.needs_key:
            return f"topic {self.topic} is compacted, and takes no record without a key"
        if record.size <= self.room or (size := self._packed_size(record)) <= self.room:
            return None
        if time.monotonic() - self._read_at > _REFRESH_SECONDS:
            self._read()
            return self.refusal(record)
        remedy = "raise its max.message.bytes"
        if not self._known:
            remedy += ", and grant DescribeConfigs on it so that the limit can be read"
        return (
            f"the record takes {size:,} bytes as stored, too many for topic {self.topic}, "
            f"whose limit is {self._max_bytes:,}: {remedy}"
        )

    def _packed_size(self, record: Outgoing) -> int:
        value = record.value or b""
        packed = max(len(COMPRESSORS.get(name or "", bytes)(value)) for name in self._codecs)
        # Framing shifts the codec's blocks, which moves the result a little.
        return record.size - len(value) + packed + packed // 100


def batch_bytes(*limits: TopicLimits) -> int:
    """A producer's batch size that all these topics take, even if the broker packs it anew."""
    return min(_BROKER_DEFAULT_BYTES, *(each.room for each in limits)) * 15 // 16
