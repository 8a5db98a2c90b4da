"""The options that reach a Kafka cluster."""

import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_dedup.cli.options import Callback
from stream_dedup.errors import SettingsError

if TYPE_CHECKING:
    from stream_dedup.kafka.client.connection import Connection
    from stream_dedup.kafka.client.tokens import Tokens

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_SSL", "SASL_PLAINTEXT")
_MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN", "OAUTHBEARER")


class _Names(click.Choice[str]):
    """Taken in any case, and shown as Kafka spells them."""

    def normalize_choice(self, choice: object, ctx: click.Context | None) -> str:
        return str(choice).upper()


_SECURITY = (
    click.option(
        "--security-protocol",
        type=_Names(_PROTOCOLS),
        help="[default: SASL_SSL with a login, SSL with a TLS file, else PLAINTEXT]",
    ),
    click.option(
        "--sasl-mechanism",
        type=_Names(_MECHANISMS),
        help=f"[default: OAUTHBEARER with a token, else {_MECHANISMS[0]}]",
    ),
    click.option("--sasl-username", metavar="NAME", help="User to log in as."),
    click.option(
        "--sasl-password-file", type=_FILE, help="Or put it in STREAM_DEDUP_SASL_PASSWORD."
    ),
    click.option("--oauth-token-file", type=_FILE, help="A token, read anew for each login."),
    click.option("--oauth-token-url", metavar="URL", help="Get tokens with client credentials."),
    click.option("--oauth-client-id", metavar="ID", help="The client to get them as."),
    click.option(
        "--oauth-client-secret-file",
        type=_FILE,
        help="Or put it in STREAM_DEDUP_OAUTH_CLIENT_SECRET.",
    ),
    click.option("--oauth-scope", metavar="SCOPE", help="The scope to ask for."),
    click.option(
        "--oauth-extension",
        multiple=True,
        metavar="NAME=VALUE",
        help="Sent to the broker with the token. Repeatable.",
    ),
    click.option("--msk-iam-region", metavar="REGION", help="Log in to Amazon MSK with IAM."),
    click.option(
        "--tls-ca-file", type=_FILE, help="Authorities to trust, in PEM.  [default: the system's]"
    ),
    click.option("--tls-cert-file", type=_FILE, help="Client certificate for mutual TLS, in PEM."),
    click.option("--tls-key-file", type=_FILE, help="Its key, if that is a file apart."),
    click.option(
        "--tls-key-password-file", type=_FILE, help="Or put it in STREAM_DEDUP_TLS_KEY_PASSWORD."
    ),
    click.option(
        "--kafka-option",
        multiple=True,
        metavar="NAME=VALUE",
        help="Any other kafka-python setting. Repeatable.",
    ),
)


def connection_options(callback: Callback, *, required: bool = True) -> Callback:
    """Passes `connection: Connection`, or None if it is not required and no servers are given.

    The commands that require Kafka are those that create topics.
    """

    @functools.wraps(callback)
    def with_connection(*arguments: Any, **values: Any) -> Any:
        connection = _build_connection(values)
        return callback(*arguments, connection=connection, **values)

    servers = click.option(
        "--bootstrap-servers",
        required=required,
        metavar="HOST:PORT",
        help="Kafka brokers, joined by commas.",
    )
    replicas = click.option(
        "--replication-factor",
        type=click.IntRange(1, 32_767),
        metavar="N",
        help="For the topics that are created.  [default: the broker's]",
    )
    decorated: Callback = with_connection
    for option in reversed((servers, *([replicas] if required else []), *_SECURITY)):
        decorated = option(decorated)
    return decorated


def _build_connection(values: dict[str, Any]) -> "Connection | None":
    names = ("bootstrap_servers", "security_protocol", "sasl_mechanism", "sasl_username")
    chosen = {n: values.pop(n) for n in (*names, "tls_ca_file", "tls_cert_file", "tls_key_file")}
    for name in ("sasl_password", "tls_key_password"):
        chosen[name] = _secret(name, values.pop(f"{name}_file"))
    chosen["replication_factor"] = values.pop("replication_factor", None)
    pairs = values.pop("kafka_option")
    oauth = {name: values.pop(name) for name in list(values) if name.startswith(("oauth_", "msk_"))}
    if chosen["bootstrap_servers"] is None:
        return None

    from stream_dedup.kafka.client.internals import check_kafka_python

    check_kafka_python()
    from stream_dedup.kafka.client.connection import Connection
    from stream_dedup.kafka.client.settings import parse_client_settings

    tokens = _tokens(chosen["tls_ca_file"], **oauth)
    if not chosen["sasl_mechanism"]:
        chosen["sasl_mechanism"] = "OAUTHBEARER" if tokens else _MECHANISMS[0]
    if not chosen["security_protocol"]:
        tls = "SSL" if chosen["tls_ca_file"] or chosen["tls_cert_file"] else "PLAINTEXT"
        chosen["security_protocol"] = "SASL_SSL" if chosen["sasl_username"] or tokens else tls
    return Connection(**chosen, tokens=tokens, client_settings=parse_client_settings(pairs))


def _tokens(
    ca_file: Path | None,
    oauth_token_file: Path | None,
    oauth_token_url: str | None,
    oauth_client_id: str | None,
    oauth_client_secret_file: Path | None,
    oauth_scope: str | None,
    oauth_extension: tuple[str, ...],
    msk_iam_region: str | None,
) -> "Tokens | None":
    from stream_dedup.kafka.client.token_sources import MskSigner, TokenFile, TokenServer
    from stream_dedup.kafka.client.tokens import Tokens

    sources = "--oauth-token-file, --oauth-token-url or --msk-iam-region"
    if sum(map(bool, (oauth_token_file, oauth_token_url, msk_iam_region))) > 1:
        raise SettingsError(f"give only one of {sources}")
    if oauth_token_url:
        secret = _secret("oauth_client_secret", oauth_client_secret_file)
        if not (oauth_client_id and secret):
            raise SettingsError(
                "--oauth-token-url needs --oauth-client-id, and a secret in "
                "STREAM_DEDUP_OAUTH_CLIENT_SECRET or --oauth-client-secret-file"
            )
        server = TokenServer(oauth_token_url, oauth_client_id, secret, oauth_scope, ca_file)
        return Tokens(server, oauth_extension)
    if oauth_client_id or oauth_client_secret_file or oauth_scope:
        raise SettingsError("a client's id, secret and scope need --oauth-token-url")
    if oauth_token_file:
        return Tokens(TokenFile(oauth_token_file), oauth_extension)
    if msk_iam_region:
        return Tokens(MskSigner(msk_iam_region), oauth_extension)
    if oauth_extension:
        raise SettingsError(f"--oauth-extension needs {sources}")
    return None


def _secret(name: str, file: Path | None) -> str | None:
    if file is None:
        return os.environ.get(f"STREAM_DEDUP_{name.upper()}")
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise SettingsError(f"{file} must hold the password as UTF-8 text") from None
