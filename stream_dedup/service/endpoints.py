"""/metrics, /healthz and /readyz over HTTP."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import choose_encoder

from stream_dedup.errors import StreamDedupError
from stream_dedup.service.metrics import Metrics

log = logging.getLogger(__name__)


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, metrics: Metrics) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.metrics = metrics
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A request for metrics failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        metrics = self.server.metrics
        path = self.path.partition("?")[0]
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._reply(200, encode(metrics.registry), content_type)
        elif path in ("/healthz", "/readyz"):
            well = metrics.alive if path == "/healthz" else metrics.ready
            phase = metrics.phase if metrics.alive else "stuck"
            self._reply(200 if well else 503, f"{phase}\n".encode())
        else:
            self._reply(404, b"Try /metrics, /healthz or /readyz\n")

    def _reply(self, status: int, body: bytes, content_type: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Probes come every few seconds, and would drown the log."""


@contextmanager
def serve(metrics: Metrics, host: str, port: int) -> Iterator[int]:
    """Serve the three routes in a thread. Yields the port, which the system picks if given 0."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    try:
        server = _Server(host, port, metrics)
    except OSError as error:
        raise StreamDedupError(
            f"cannot serve metrics on {host}:{port}: {error.strerror}; "
            "choose another --metrics-port or --metrics-host"
        ) from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        log.info("Serving /metrics, /healthz and /readyz on %s:%d", host, server.server_port)
        try:
            yield server.server_port
        finally:
            server.shutdown()
