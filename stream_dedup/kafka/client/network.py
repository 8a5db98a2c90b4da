"""The network layer that every client is given, mended so that it outlasts the loss of a broker.

A broker that hangs closes no socket. The cluster drops it within seconds, but kafka-python would
wait out each request that it has sent there, and might then send the next one there too.
"""

import random
from typing import TYPE_CHECKING, Any

from kafka import errors
from kafka.net.selector import NetworkSelector

from stream_dedup.kafka.client.bootstrap import RacingConnections

if TYPE_CHECKING:
    KafkaNetClient = Any
else:
    from kafka.net.compat import KafkaNetClient

_WATCH_SECONDS = 0.5
_RETRY_MS = 50


class Network(KafkaNetClient):  # type: ignore[misc]
    """For kafka-python's `kafka_client` setting."""

    def __init__(self, **config: Any) -> None:
        loop = NetworkSelector(**config)
        self.connections = _WatchedConnections(loop, **config)
        super().__init__(loop, self.connections)

    def await_ready(self, node_id: Any, timeout_ms: int = 30_000) -> bool:
        """False where the client's own raises, which makes a producer drop the transactional
        request in hand. Told False, it finds the coordinator anew and sends the request there."""
        try:
            return bool(super().await_ready(node_id, timeout_ms))
        except errors.KafkaConnectionError:
            self.poll(timeout_ms=_RETRY_MS)
            return False


class _WatchedConnections(RacingConnections):
    """While a broker keeps the client waiting, asks another whether it is still in the cluster."""

    def __init__(self, net: Any, **config: Any) -> None:
        super().__init__(net, **config)
        # What each connection waited for at the last look.
        self._awaited: dict[Any, Any] = {}
        # Those that have waited for the same since the look before.
        self._overdue: set[Any] = set()
        self._addresses: dict[Any, tuple[str, int]] = {}
        # Only these can be dropped: behind a proxy, a coordinator may never be listed.
        self._ever_listed: set[tuple[str, int]] = set()
        # Brokers that the cluster has dropped, though this client's metadata may still list them.
        self._dropped: set[tuple[str, int]] = set()
        net.call_later(_WATCH_SECONDS, self._watch)

    def get_connection(self, node_id: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            link = super().get_connection(node_id, *arguments, **keywords)
        except errors.UnknownBrokerIdError:
            # It has come back since the list of brokers was fetched.
            self.cluster.request_update()
            raise errors.NodeNotReadyError(node_id) from None
        if link.initializing and not self.cluster.is_bootstrap(node_id):
            broker = self.cluster.broker_metadata(node_id)
            self._addresses.setdefault(link, broker and _address(broker))
        return link

    def least_loaded_node(self) -> Any:
        """The broker to ask what any can answer: one that is known to work, if there is one."""

        def doubt(broker: Any) -> tuple[bool, bool, bool, int]:
            link = self._conns.get(broker.node_id)
            return (
                _address(broker) in self._dropped,
                link in self._overdue,
                not (link and link.connected),
                len(link.in_flight_requests) if link else 0,
            )

        def is_usable(broker: Any) -> bool:
            link = self._conns.get(broker.node_id)
            return not (link and link.paused) and not self.connection_delay(broker.node_id)

        brokers = list(filter(is_usable, self.cluster.brokers()))
        random.shuffle(brokers)
        return min(brokers, key=doubt).node_id if brokers else None

    def _watch(self) -> None:
        if self.closed:
            return
        self._net.call_later(_WATCH_SECONDS, self._watch)
        for link in [link for link in list(self._addresses) if link.closed]:
            del self._addresses[link]
        self._ever_listed.update(map(_address, self.cluster.brokers()))
        before = self._awaited
        self._awaited = {link: what for link in list(self._addresses) if (what := _awaited(link))}
        self._overdue = {link for link, what in self._awaited.items() if before.get(link) is what}
        if self._overdue or self._dropped:
            self._net.call_soon(self._leave_dropped_brokers)

    async def _leave_dropped_brokers(self) -> None:
        asked = self.least_loaded_node()
        if self._conns.get(asked) in self._overdue:
            return
        try:
            answer = await self.send(self.cluster.metadata_request(), asked)
        except errors.KafkaError:
            return
        if not (members := set(map(_address, answer.brokers))):
            return
        self._dropped = set(map(_address, self.cluster.brokers())) - members
        if self._dropped:
            self.cluster.request_update()
        for link in self._overdue:
            if not link.closed and self._addresses[link] in self._ever_listed - members:
                link.close(errors.KafkaConnectionError("the broker has left the cluster"))


def _address(broker: Any) -> tuple[str, int]:
    return broker.host, broker.port


def _awaited(link: Any) -> object:
    """What a connection waits for: its own set-up, its oldest request, or nothing."""
    if link.initializing:
        return link
    return link.in_flight_requests[0] if link.in_flight_requests else None
