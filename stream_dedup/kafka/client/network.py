"""The network layer that every client is given, mended so that it outlasts the loss of a broker."""

from typing import TYPE_CHECKING, Any

from kafka.net.selector import NetworkSelector

from stream_dedup.kafka.client.bootstrap import RacingConnections

if TYPE_CHECKING:
    KafkaNetClient = Any
else:
    from kafka.net.compat import KafkaNetClient


class Network(KafkaNetClient):  # type: ignore[misc]
    """For kafka-python's `kafka_client` setting."""

    def __init__(self, **config: Any) -> None:
        loop = NetworkSelector(**config)
        self.connections = RacingConnections(loop, **config)
        super().__init__(loop, self.connections)
