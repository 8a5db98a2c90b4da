"""Where the tokens of an OAUTHBEARER login come from. No message here quotes a token or secret."""

import base64
import json
import re
import ssl
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode, urlsplit

from stream_dedup.errors import SettingsError
from stream_dedup.kafka.client.failures import Interrupted, Refused

_TIMEOUT_SECONDS = 5
_MOST_ANSWER_BYTES = 1 << 20
# For a server that does not say how long its token lasts.
_ASSUMED_LIFETIME_SECONDS = 60
_WORD = re.compile(r"[!-~]+")


class Token(NamedTuple):
    value: str
    # How long it may be used again. 0 has it read anew for each login.
    seconds: float


class TokenFile:
    """A file that something else keeps fresh, such as a projected Kubernetes token."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __call__(self) -> Token:
        try:
            value = self._path.read_text("utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise Interrupted(f"cannot read {self._path}: {error.strerror}") from None
        if not _WORD.fullmatch(value):
            raise Interrupted(f"{self._path} must hold one token and nothing else")
        return Token(value, 0)


class TokenServer:
    """OAuth 2's client credentials grant. `ca_file` is trusted beside the system's authorities."""

    def __init__(
        self, url: str, client_id: str, secret: str, scope: str | None, ca_file: Path | None
    ) -> None:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or "@" in parts.netloc or not _WORD.fullmatch(url):
            raise SettingsError("--oauth-token-url takes https://HOST/PATH, with no login in it")
        self._url, self._ca_file = url, ca_file
        self._name = f"the token server at {parts.scheme}://{parts.netloc}{parts.path}"
        login = ":".join(quote_plus(part, errors="surrogateescape") for part in (client_id, secret))
        self._authorization = "Basic " + base64.b64encode(login.encode()).decode()
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})

    def __call__(self) -> Token:
        status, body = self._post()
        try:
            answer = dict(json.loads(body))
        except (ValueError, TypeError, RecursionError):
            answer = {}
        if status >= 500 or status in (408, 429):
            raise Interrupted(f"{self._name} answered HTTP {status}")
        value = answer.get("access_token")
        if status != 200 or not isinstance(value, str) or not _WORD.fullmatch(value):
            code = re.fullmatch(r"(invalid|unauthorized|unsupported)_\w+", str(answer.get("error")))
            raise Refused(
                f"{self._name} gave no token (HTTP {status}{f', {code[0]}' if code else ''}): "
                "check --oauth-token-url, --oauth-client-id, the secret and --oauth-scope"
            )
        lifetime = re.match(r"[0-9]{1,9}", str(answer.get("expires_in")))
        return Token(value, int(lifetime[0]) if lifetime else _ASSUMED_LIFETIME_SECONDS)

    def _post(self) -> tuple[int, bytes]:
        request = urllib.request.Request(self._url, urlencode(self._form).encode())
        request.add_header("Accept", "application/json")
        # A redirect must not carry the secret to another host.
        request.add_unredirected_header("Authorization", self._authorization)
        try:
            tls = ssl.create_default_context()
            if self._ca_file:
                tls.load_verify_locations(self._ca_file)
            try:
                response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS, context=tls)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                return response.status, response.read(_MOST_ANSWER_BYTES)
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise Interrupted(f"cannot reach {self._name}: {cause}") from None


class MskSigner:
    """Amazon MSK's IAM login: a token that AWS's signer makes from the usual AWS credentials."""

    def __init__(self, region: str) -> None:
        if not re.fullmatch(r"[a-z]+(-[a-z]+)+-[0-9]+", region):
            raise SettingsError("--msk-iam-region takes a region such as eu-west-1")
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        except ImportError:
            raise SettingsError("--msk-iam-region needs: pip install 'stream-dedup[msk]'") from None
        self._region, self._sign = region, MSKAuthTokenProvider.generate_auth_token

    def __call__(self) -> Token:
        try:
            value, expires_at_ms = self._sign(self._region)
        # This is how the signer fails when it finds no credentials.
        except AttributeError:
            raise Interrupted(
                "--msk-iam-region found no AWS credentials: give the process a role, or set "
                "AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            ) from None
        except Exception as error:
            raise Interrupted(f"cannot sign a login to Amazon MSK: {error}") from None
        return Token(value, expires_at_ms / 1000 - time.time())
