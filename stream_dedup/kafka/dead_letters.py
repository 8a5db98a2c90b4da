"""Records that cannot be used, kept with the reason and the place they came from."""

import logging
import time

from stream_dedup.kafka.client.limits import TopicLimits
from stream_dedup.kafka.client.messages import Message, Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition

log = logging.getLogger(__name__)

_MAX_REASON_CHARACTERS = 1_000
_LOGGED_A_MINUTE = 20


class DeadLetters:
    """Makes records that the dead-letter topic is sure to take."""

    def __init__(self, limits: TopicLimits) -> None:
        self._limits = limits
        self._minute = 0
        self._logged = 0

    def letter(self, message: Message, place: TopicPartition, reason: str) -> Outgoing:
        """The message with headers that say why it was rejected, and which `place` it is from."""
        origin = f"{place.topic}:{place.partition}:{message.offset}"
        reason = reason[:_MAX_REASON_CHARACTERS]
        self._log(origin, reason)
        facts = {
            "reason": reason,
            "topic": place.topic,
            "partition": place.partition,
            "offset": message.offset,
            "timestamp": message.timestamp,
        }
        ours = [_header(name, fact) for name, fact in facts.items()]
        key = message.key
        if key is None and (message.value is None or self._limits.needs_key):
            key = origin.encode()
        letter = Outgoing(self._limits.topic, key, message.value, [*message.headers, *ours])
        if refusal := self._limits.refusal(letter):
            self._log(origin, f"its dead letter is cut short, as {refusal}")
            headers = [*ours, _header("truncated", refusal)]
            letter = Outgoing(self._limits.topic, origin.encode(), None, headers)
            letter.value = (message.value or b"")[: max(0, self._limits.room // 2 - letter.size)]
        return letter

    def _log(self, origin: str, reason: str) -> None:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._logged = minute, 0
        self._logged += 1
        if self._logged <= _LOGGED_A_MINUTE:
            log.warning("Rejected %s: %s", origin, reason)
        elif self._logged == _LOGGED_A_MINUTE + 1:
            log.warning("Further rejects this minute are in topic %s only", self._limits.topic)


def _header(name: str, fact: object) -> tuple[str, bytes]:
    return f"stream-dedup-{name}", str(fact).encode(errors="backslashreplace")
