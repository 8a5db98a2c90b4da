"""The settings of a topic that holds state."""

import logging

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.topics import TopicInfo, Topics

log = logging.getLogger(__name__)

# A record in this partition says that the index is in shards, whose logs follow it.
CHARTER_PARTITION = 1
REQUIRED_CONFIGS = {"cleanup.policy": "delete", "retention.bytes": "-1"}
# Trimming frees disk a segment at a time.
WISHED_CONFIGS = {"segment.bytes": str(64 << 20)}
FOR_EVER = {"retention.ms": "-1"}
# Less would hardly outlast a recovery or a short outage.
MIN_RETENTION_SECONDS = 3_600


def rewrite_seconds(retention_seconds: float) -> float:
    """The age at which needed state is written again, so that retention never reaches it."""
    return retention_seconds / 4


def prepare_state_topic(topics: Topics, topic: str, partitions: int = 1) -> TopicInfo:
    """Create the topic, or refuse one whose settings would lose state."""
    # A cluster may forbid endless retention.
    wished = (WISHED_CONFIGS | FOR_EVER, FOR_EVER)
    found = topics.ensure(topic, partitions, REQUIRED_CONFIGS, wished)
    configs = topics.configs(topic)
    if not configs:
        log.warning("Cannot check the retention of topic %s: grant DescribeConfigs on it", topic)
    wrong = {k: v for k, v in REQUIRED_CONFIGS.items() if configs.get(k, v) != v}
    if 0 <= int(configs.get("retention.ms", -1)) < MIN_RETENTION_SECONDS * 1000:
        wrong["retention.ms"] = f"-1 (or at least {MIN_RETENTION_SECONDS * 1000})"
    if wrong:
        raise StateError(
            f"state topic {topic} would lose state, as it has "
            f"{', '.join(f'{name}={configs[name]}' for name in wrong)}: set "
            f"{', '.join(f'{name}={value}' for name, value in wrong.items())}"
        )
    return found


def warn_of_retention(topic: str, retention_seconds: float) -> None:
    """Say how long a stop the state survives."""
    hours = (retention_seconds - rewrite_seconds(retention_seconds)) / 3_600
    log.warning(
        "State topic %s deletes old records, so the index is lost if no `run` works for %s. "
        "With retention.ms=-1 it is kept for ever",
        topic,
        f"{hours / 24:.3g} days" if hours >= 48 else f"{hours:.3g} hours",
    )


def warn_of_one_replica(topic: str, brokers: int) -> None:
    log.warning(
        "State topic %s has one replica on a cluster of %d brokers, so the index stops with that "
        "broker and is lost with its disk. Add replicas with kafka-reassign-partitions.sh, or "
        "give a new group --replication-factor %d",
        *(topic, brokers, min(brokers, 3)),
    )
