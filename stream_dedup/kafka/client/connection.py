"""Where Kafka is and how to log in. Every client is made here."""

import re
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.kafka.client.background import BackgroundCall, close_quietly
from stream_dedup.kafka.client.diagnosis import Address, diagnose
from stream_dedup.kafka.client.large_fetches import receive_in_large_pieces
from stream_dedup.kafka.client.network import Network
from stream_dedup.kafka.client.settings import DEFAULTS
from stream_dedup.kafka.client.tokens import Tokens

_ONE_GIB = 1 << 30
_OUR_DEFAULTS = {
    "client_id": "stream-dedup",
    "bootstrap_timeout_ms": 4_000,
    "request_timeout_ms": 15_000,
    "reconnect_backoff_max_ms": 1_000,
    # A transaction that closely follows another is told to retry, so this sets the tail latency.
    "retry_backoff_ms": 10,
    "metrics_enabled": False,
    "allow_auto_create_topics": False,
    "receive_message_max_bytes": _ONE_GIB,
    # The client checks this before compression; only the broker's limit should count.
    "max_request_size": _ONE_GIB,
    "compression_type": "zstd",
    "max_block_ms": 15_000,
    # An open transaction has to outlast the 9 to 13 s in which a cluster drops a lost broker.
    "transaction_timeout_ms": 20_000,
    "session_timeout_ms": 10_000,
    "fetch_max_wait_ms": 100,
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
}


@dataclass(frozen=True, kw_only=True)
class Connection:
    """`client_settings` are the user's own, and win over ours."""

    bootstrap_servers: str
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "SCRAM-SHA-512"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    tokens: Tokens | None = None
    tls_ca_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    # For the topics that are created. None is the broker's default.
    replication_factor: int | None = None
    client_settings: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if not self.addresses:
            raise SettingsError("--bootstrap-servers needs HOST:PORT")
        if self.tokens:
            if not self.uses_sasl or self.sasl_mechanism != "OAUTHBEARER" or self.sasl_username:
                raise SettingsError(
                    "a token needs --security-protocol SASL_SSL, --sasl-mechanism OAUTHBEARER and "
                    "no --sasl-username"
                )
        elif self.client_settings.get("sasl_mechanism", self.sasl_mechanism) == "OAUTHBEARER":
            raise SettingsError(
                "OAUTHBEARER needs --oauth-token-file, --oauth-token-url or --msk-iam-region"
            )
        elif self.uses_sasl and "sasl_mechanism" not in self.client_settings:
            if not (self.sasl_username and self.sasl_password):
                raise SettingsError(
                    "SASL needs --sasl-username, and a password in STREAM_DEDUP_SASL_PASSWORD "
                    "or --sasl-password-file"
                )
        elif self.sasl_username and not self.uses_sasl:
            raise SettingsError("--sasl-username needs --security-protocol SASL_SSL")
        if (self.tls_ca_file or self.tls_cert_file) and not self.uses_tls:
            raise SettingsError("TLS files need --security-protocol SSL or SASL_SSL")
        if self.tls_key_file and not self.tls_cert_file:
            raise SettingsError("--tls-key-file needs --tls-cert-file")
        self.tls_context()

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @cached_property
    def addresses(self) -> list[Address]:
        return [_address(server) for server in self.bootstrap_servers.replace(",", " ").split()]

    @property
    def secrets(self) -> list[str]:
        """What no log may show."""
        proxies = (self.client_settings.get(name) or "" for name in ("proxy_url", "socks5_proxy"))
        found = [self.sasl_password, self.tls_key_password]
        found += [urlsplit(proxy).password for proxy in proxies]
        return [secret for secret in found if secret]

    def setting(self, name: str) -> Any:
        return self.client_settings.get(name, _OUR_DEFAULTS.get(name))

    def tls_context(self) -> ssl.SSLContext | None:
        """Read afresh for each client, so that a reconnection picks up renewed certificates."""
        if not self.uses_tls:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = self.client_settings.get("ssl_check_hostname", True)
        try:
            problem = f"--tls-ca-file {self.tls_ca_file} must hold PEM certificates"
            if self.tls_ca_file:
                context.load_verify_locations(self.tls_ca_file)
            else:
                context.load_default_certs()
            problem = (
                f"--tls-cert-file {self.tls_cert_file} and its key must be a PEM pair, and an "
                "encrypted key needs the right password in STREAM_DEDUP_TLS_KEY_PASSWORD"
            )
            if self.tls_cert_file:
                # Given no password at all, OpenSSL would ask for one on the terminal.
                password = self.tls_key_password or ""
                context.load_cert_chain(self.tls_cert_file, self.tls_key_file, password)
            problem = "ssl_crlfile must hold PEM revocation lists"
            if revoked := self.setting("ssl_crlfile"):
                context.load_verify_locations(revoked)
                context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
            problem = "ssl_ciphers must be an OpenSSL cipher list"
            if ciphers := self.setting("ssl_ciphers"):
                context.set_ciphers(ciphers)
        except OSError as error:
            raise SettingsError(f"{problem} ({error.strerror or error})") from error
        return context

    def admin(self) -> Any:
        return self._open("admin", KafkaAdminClient, {})

    def consumer(self, **settings: Any) -> Any:
        """Gives only committed records, and never moves its position by itself."""
        return self._open("consumer", KafkaConsumer, settings)

    def producer(self, **settings: Any) -> Any:
        return self._open("producer", KafkaProducer, settings)

    def diagnose(
        self, addresses: list[Address], seen: list[Exception] | None = None
    ) -> StreamDedupError | None:
        """Why these brokers cannot be used, or None if they answer."""
        # A direct probe says nothing of what lies behind a proxy.
        proxied = self.setting("proxy_url") or self.setting("socks5_proxy")
        return diagnose(addresses, self.tls_context(), self.uses_sasl, seen or [], not proxied)

    def _open(self, kind: str, client_class: Callable[..., Any], ours: dict[str, Any]) -> Any:
        receive_in_large_pieces()
        if self.tokens:
            # Inside the client, the lack of one would look like a broker that is away.
            self.tokens.current()
        networks: list[Network] = []

        def remembered_network(**config: Any) -> Any:
            networks.append(Network(**config))
            return networks[-1]

        config = {
            **_OUR_DEFAULTS,
            "bootstrap_servers": [str(address) for address in self.addresses],
            "security_protocol": self.security_protocol,
            "ssl_context": self.tls_context(),
            "sasl_mechanism": self.sasl_mechanism if self.uses_sasl else None,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "sasl_oauth_token_provider": self.tokens,
            "kafka_client": remembered_network,
            **ours,
            **self.client_settings,
        }
        config = {name: value for name, value in config.items() if name in DEFAULTS[kind]}
        try:
            opening = BackgroundCall(lambda: client_class(**config))
            # The client's own deadline does not cover looking a host name up.
            if not opening.wait(self.setting("bootstrap_timeout_ms") / 1000 + 1):
                raise errors.KafkaTimeoutError("no answer")
            return opening.result()
        except (errors.KafkaError, ValueError) as error:
            seen: list[Exception] = [error]
            # A constructor that fails leaves its thread and sockets behind.
            for network in networks:
                seen += network.connections.bootstrap_errors.values()
                close_quietly(network.close)
            if isinstance(error, errors.KafkaConfigurationError | ValueError):
                raise SettingsError(f"--kafka-option: {error}") from error
            raise self.diagnose(self.addresses, seen) or error from error


def _address(server: str) -> Address:
    found = re.fullmatch(r"(?:[A-Za-z_]+://)?(?:\[([^]]+)]|([^:/@]+))(?::([0-9]{1,5}))?", server)
    if not found or not 0 < int(found[3] or 9092) < 65_536:
        raise SettingsError("--bootstrap-servers takes HOST:PORT, several joined by commas")
    return Address(found[1] or found[2], int(found[3] or 9092))
