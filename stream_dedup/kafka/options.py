"""The names and choices of a `run`. Importing this loads no Kafka client."""

from collections.abc import Mapping
from dataclasses import dataclass

GUARANTEES = ("exactly-once", "at-least-once")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    group: str
    # Sorted, so that their order on the command line makes no difference.
    input_topics: tuple[str, ...]
    alerts_topic: str
    dead_letter_topic: str
    state_topic: str
    unique_topic: str | None = None
    guarantee: str = "exactly-once"
    exit_when_idle: float | None = None
    # For a new group, in epoch seconds. None is the earliest record, and infinity the latest.
    start_at: float | None = None

    @property
    def exchange_topic(self) -> str:
        return f"{self.state_topic}.exchange"

    @property
    def output_topics(self) -> dict[str, str]:
        """By option name."""
        named = {"alerts-topic": self.alerts_topic, "dead-letter-topic": self.dead_letter_topic}
        return named | ({"unique-topic": self.unique_topic} if self.unique_topic else {})


def default_group(input_topic: str) -> str:
    return f"stream-dedup.{input_topic}"


def default_state_topic(group: str) -> str:
    return f"{group}.state"


def differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str:
    """How two sets of options differ, in words. Empty if they do not."""
    return "; ".join(
        f"{name} is {theirs.get(name, 'unset')} there and {ours.get(name, 'unset')} here"
        for name in sorted(ours.keys() | theirs.keys())
        if ours.get(name) != theirs.get(name)
    )
