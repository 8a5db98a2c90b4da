"""A client's first connection. kafka-python gives one random server the whole deadline."""

import random
import time
from functools import partial
from typing import TYPE_CHECKING, Any

from kafka import errors
from kafka.future import Future

if TYPE_CHECKING:
    # The stubs leave out the private methods that are replaced here.
    KafkaConnectionManager = Any
else:
    from kafka.net.manager import KafkaConnectionManager

_HEAD_START_SECONDS = 0.1
# Asking the same server again would not help.
_FINAL = (errors.SaslAuthenticationFailedError, errors.IncompatibleBrokerVersion)


class RacingConnections(KafkaConnectionManager):  # type: ignore[misc]
    """A client's connections, begun by trying all bootstrap servers a moment apart.

    `bootstrap_errors` has the last failure of each server. The coroutines run on the client's loop.
    """

    def __init__(self, net: Any, **config: Any) -> None:
        super().__init__(net, **config)
        self.bootstrap_errors: dict[str, Exception] = {}

    async def _do_bootstrap(self, deadline: float | None) -> bool:
        servers = [server.node_id for server in self.cluster.bootstrap_brokers()]
        random.shuffle(servers)
        metadata, remaining = Future(), set(servers)
        for place, server in enumerate(servers):
            attempt = partial(self._keep_asking, server, metadata, remaining)
            self._net.call_later(place * _HEAD_START_SECONDS, attempt)
        try:
            self.cluster.update_metadata(await self.wait_for(metadata, _ms_until(deadline)))
        finally:
            if not metadata.is_done:
                metadata.failure(errors.Cancelled())
            for server in servers:
                self.close(server)
        self.cluster.start_refresh_loop()
        return True

    async def _keep_asking(self, server: str, metadata: Any, remaining: set[str]) -> None:
        """Ask one server until any has given `metadata`. The last to be refused ends the race."""
        while not metadata.is_done and not self.closed:
            try:
                link = await self.get_connection(server, refresh_metadata_on_err=False)
                answer = await link.send_request(self.cluster.metadata_request())
                if answer.brokers and not metadata.is_done:
                    self.broker_version_data = link.broker_version_data
                    metadata.success(answer)
            except Exception as error:
                if metadata.is_done:
                    return
                self.bootstrap_errors[server] = error
                if isinstance(error, _FINAL):
                    remaining.remove(server)
                    if not remaining:
                        metadata.failure(error)
                    return
            if not metadata.is_done:
                self.update_backoff(server)
                await self._net.sleep(self.connection_delay(server))

    async def _build_transport(self, node: Any, timeout_at: float | None = None) -> Any:
        """As the client's own, whose deadline does not cover the TLS handshake."""
        transport, build = Future(), super()._build_transport

        async def connect() -> None:
            try:
                transport.success(await build(node, timeout_at))
            except Exception as error:
                transport.failure(error)

        task = self._net.call_soon(connect)
        try:
            return await self.wait_for(transport, _ms_until(timeout_at))
        except errors.KafkaTimeoutError:
            self._net.cancel(task)
            raise errors.KafkaConnectionError("no answer") from None


def _ms_until(deadline: float | None) -> float | None:
    return None if deadline is None else max(0, deadline - time.monotonic()) * 1000
