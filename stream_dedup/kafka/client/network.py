"""The network layer that every client is given, mended so that it outlasts the loss of a broker.

A broker that hangs closes no socket. The cluster drops it within seconds, but kafka-python would
wait out each request that it has sent there, and might then send the next one there too. A
transaction's writes hang on the other brokers as well, if they are asking it about the transaction.
"""

import math
import random
import time
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from kafka import errors
from kafka.future import Future
from kafka.net.selector import NetworkSelector

from stream_dedup.kafka.client.bootstrap import RacingConnections

if TYPE_CHECKING:
    KafkaNetClient = Any
else:
    from kafka.net.compat import KafkaNetClient

_WATCH_SECONDS = 0.5
_RETRY_MS = 50
# How long the news that a broker has left may take to reach all the others.
_NEWS_SECONDS = 1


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

    def send(self, node_id: Any, request: Any, **keywords: Any) -> Any:
        """Reports a request that timed out, or could not leave, as a lost connection. A producer
        sends a transactional request again after that, and takes any other failure as fatal."""
        outcome = Future()

        def fail(error: Exception) -> None:
            if isinstance(error, errors.RetriableError):
                error = errors.KafkaConnectionError(str(error))
            outcome.failure(error)

        super().send(node_id, request, **keywords).add_callback(outcome.success).add_errback(fail)
        return outcome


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
        # Those that were listed once and are not now, and when the last of them was first missed.
        self._gone: set[tuple[str, int]] = set()
        self._missed_at = -math.inf
        self._transactional = bool(config.get("transactional_id"))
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
            for node_id in self._nodes_to_ask():
                self._net.call_soon(partial(self._leave_dropped_brokers, node_id))

    def _nodes_to_ask(self) -> list[Any]:
        best = self.least_loaded_node()
        if best is not None and self._conns.get(best) not in self._overdue:
            return [best]
        # A broker answers a connection's requests in order, so these need connections of their own.
        spares = map(self._spare_node, self.cluster.brokers())
        return [spare for spare in spares if self._conns.get(spare) not in self._awaited]

    def _spare_node(self, broker: Any) -> Any:
        """A second node id for the broker. The client has those only for coordinators."""
        name = f"spare-{broker.node_id}"
        found = SimpleNamespace(error_code=0, node_id=name, host=broker.host, port=broker.port)
        return self.cluster.add_coordinator(found, "group", name)

    async def _leave_dropped_brokers(self, asked: Any) -> None:
        try:
            answer = await self.send(self.cluster.metadata_request(), asked)
        except errors.KafkaError:
            return
        if not (members := set(map(_address, answer.brokers))):
            return
        self._dropped = set(map(_address, self.cluster.brokers())) - members
        if self._dropped:
            self.cluster.request_update()
        gone_before, self._gone = self._gone, self._ever_listed - members
        if self._gone - gone_before:
            self._missed_at = time.monotonic()
        for link in self._overdue:
            if not link.closed and self._waits_in_vain(link):
                link.close(errors.KafkaConnectionError("a broker has left the cluster"))

    def _waits_in_vain(self, link: Any) -> bool:
        if self._addresses[link] in self._gone:
            return True
        # A leader checks a transaction's first write with the coordinator, and waits 30 s for one
        # that hangs. Sent again, the write is checked with the new one, and is stored only once.
        if self._transactional and link.in_flight_requests:
            sent_at: float = link.in_flight_requests[0][2]
            return sent_at < self._missed_at + _NEWS_SECONDS
        return False


def _address(broker: Any) -> tuple[str, int]:
    return broker.host, broker.port


def _awaited(link: Any) -> object:
    """What a connection waits for: its own set-up, its oldest request, or nothing."""
    if link.initializing:
        return link
    return link.in_flight_requests[0] if link.in_flight_requests else None
