"""What a `run` is asked to do. Importing this loads no Kafka client."""

from dataclasses import dataclass

GUARANTEES = ("exactly-once", "at-least-once")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    group: str
    input_topic: str
    alerts_topic: str
    dead_letter_topic: str
    state_topic: str
    unique_topic: str | None = None
    guarantee: str = "exactly-once"
    exit_when_idle: float | None = None

    @property
    def exchange_topic(self) -> str:
        return f"{self.state_topic}.exchange"
