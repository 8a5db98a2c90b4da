"""Why a broker cannot be used. The client reports every cause as the same timeout."""

import socket
import ssl
import struct
import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from kafka import errors

from stream_dedup.errors import StreamDedupError
from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.failures import Interrupted, Refused

_PROBE_SECONDS = 2.0
_CORRELATION = b"\0\0\0\1"
# ApiVersions v0, which a broker answers before any login.
_API_VERSIONS = struct.pack(">ihh4sh", 10, 18, 0, _CORRELATION, -1)
# Metadata v4 for no topics, which it answers only after one.
_METADATA = struct.pack(">ihh4shi?", 15, 3, 4, _CORRELATION, -1, 0, False)
_NAME_MISMATCH = (62, 64)  # OpenSSL's codes for a wrong host name and a wrong IP address.
_LOGIN_PROBLEMS: dict[type[Exception], str] = {
    errors.SaslAuthenticationFailedError: "authentication failed, so the user name or password "
    "is wrong, or the token is refused: check them and --sasl-mechanism",
    errors.UnsupportedSaslMechanismError: "the broker does not offer this --sasl-mechanism",
    errors.IllegalSaslStateError: "this port does not use SASL: change --security-protocol",
    errors.IncompatibleBrokerVersion: "this is a controller's port, or the broker is too old",
}


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def diagnose(
    addresses: Sequence[Address],
    tls: ssl.SSLContext | None,
    sasl: bool,
    seen: Sequence[Exception],
    may_probe: bool,
) -> StreamDedupError | None:
    """The cause, from the errors seen and a direct probe. None if nothing is wrong."""
    everyone = ", ".join(map(str, addresses))
    for error in seen:
        if problem := _LOGIN_PROBLEMS.get(type(error)):
            return Refused(f"cannot log in to Kafka at {everyone}: {problem}")
    probes = {a: BackgroundCall(partial(_probe, a, tls, sasl)) for a in addresses if may_probe}
    deadline = time.monotonic() + 2 * _PROBE_SECONDS
    problems = {}
    for address, probe in probes.items():
        ended = probe.wait(max(0, deadline - time.monotonic()))
        if found := probe.result() if ended else Interrupted("no answer"):
            problems[address] = found
    if problems:
        lasting = len(problems) == len(probes) and all(
            isinstance(problem, Refused) for problem in problems.values()
        )
        causes = "; ".join(f"at {address}: {problem}" for address, problem in problems.items())
        return (Refused if lasting else Interrupted)(f"cannot reach Kafka {causes}")
    if seen:
        cause = seen[1] if len(seen) > 1 else seen[0]
        return Interrupted(f"cannot reach Kafka at {everyone}: {cause}")
    return None


def _probe(address: Address, tls: ssl.SSLContext | None, sasl: bool) -> StreamDedupError | None:
    try:
        with socket.create_connection(address, _PROBE_SECONDS) as link:
            if not tls:
                return _converse(link, sasl)
            with tls.wrap_socket(link, server_hostname=address.host.rstrip(".")) as secure:
                return _converse(secure, sasl)
    except (socket.gaierror, UnicodeError):
        return Interrupted("the host name does not resolve")
    except ConnectionRefusedError:
        return Interrupted("connection refused, so no broker listens there")
    except ssl.SSLCertVerificationError as error:
        if error.verify_code in _NAME_MISMATCH:
            return Refused(
                f"the broker's certificate is not for {address.host}: use a name that it lists"
            )
        return Refused(
            f"the broker's certificate is not trusted ({error.verify_message}): "
            "give its authority's certificate with --tls-ca-file"
        )
    except OSError as error:
        if tls and _answers_without_tls(address):
            return Refused("this port does not use TLS: change --security-protocol")
        if "ALERT" in (reason := getattr(error, "reason", None) or ""):
            return Refused(
                f"the broker refused the TLS handshake ({reason}): it needs a client certificate "
                "that it trusts, in --tls-cert-file and --tls-key-file"
            )
        if isinstance(error, TimeoutError):
            return Interrupted("no answer: check the address and any firewall")
        return Interrupted(f"the connection failed ({error.strerror or error})")


def _converse(link: socket.socket, sasl: bool) -> StreamDedupError | None:
    reply = _ask(link, _API_VERSIONS)
    if reply[:2] == b"\x15\x03":
        return Refused("this port uses TLS: set --security-protocol SSL or SASL_SSL")
    if not reply:
        return Interrupted("the connection was closed: check the port and --security-protocol")
    if reply[4:8] != _CORRELATION:
        return Interrupted("what listens there is not a Kafka broker")
    if not sasl and not _ask(link, _METADATA):
        return Interrupted(
            "the broker wants a SASL login: set --security-protocol and --sasl-username"
        )
    return None


def _ask(link: socket.socket, request: bytes) -> bytes:
    """The start of the reply, having read the whole of it if it is Kafka's."""
    link.sendall(request)
    with link.makefile("rb") as stream:
        head = stream.read(5)
        # What follows a TLS alert may be a reset.
        if head[:1] != b"\0":
            return head
        head += stream.read(3)
        if head[4:] == _CORRELATION:
            stream.read(max(0, int.from_bytes(head[:4]) - 4))
        return head


def _answers_without_tls(address: Address) -> bool:
    try:
        with socket.create_connection(address, _PROBE_SECONDS / 2) as link:
            return _ask(link, _API_VERSIONS)[4:8] == _CORRELATION
    except OSError:
        return False
