"""Makes large fetches cheap. All changes are to the whole process."""

import ctypes
import ssl
import sys
from contextlib import suppress
from typing import Any

from kafka.errors import KafkaConnectionError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.protocol.frame import KafkaBytes

_PIECE_BYTES = 1 << 20
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_MALLOC_OPTIONS = {-1: 64 << 20, -2: 64 << 20, -3: 32 << 20}


def _receive(self: Any) -> tuple[bytes, Exception | None]:
    """A transport's method: all that its socket has, and the error that ended it, if any."""
    pieces = []
    try:
        while piece := self._sock.recv(_PIECE_BYTES):
            pieces.append(piece)
        cause: object = "socket disconnected"
    except (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        return b"".join(pieces), None
    except Exception as error:
        cause = error
    # A broker that refuses a login says why and hangs up. The next read meets the end again.
    return (b"".join(pieces), None) if pieces else (b"", KafkaConnectionError(cause))


def _read(self: Any, nbytes: int | None = None) -> bytes:
    """A response buffer's method: its next bytes, copied once."""
    start = self._idx
    self._idx = len(self) if nbytes is None else min(start + nbytes, len(self))
    return bytes(memoryview(self)[start : self._idx])


def _write(self: Any, data: bytes) -> None:
    """A response buffer's method: take in its next bytes, copied once."""
    start, self._idx = self._idx, self._idx + len(data)
    memoryview(self)[start : self._idx] = data


def reuse_fetch_buffers() -> None:
    """The client copies a fetch many times, and glibc would map fresh pages for every copy."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)


def receive_in_large_pieces() -> None:
    """The client asks for 4 KiB at a time, and must win the GIL back after each.

    It also copies a response twice on the way into its buffer, and twice on the way out.
    """
    transports: tuple[Any, ...] = (KafkaTCPTransport, KafkaSSLTransport)
    for transport in transports:
        transport._sock_recv = _receive
    buffer: Any = KafkaBytes
    buffer.read, buffer.write = _read, _write
