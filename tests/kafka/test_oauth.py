"""OAUTHBEARER: the sources of tokens, their renewal, and logins to a real broker."""

import base64
import os
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from stream_dedup.cli.main import main
from stream_dedup.kafka.client import tokens as tokens_module
from stream_dedup.kafka.client.failures import Interrupted, Refused
from stream_dedup.kafka.client.token_sources import MskSigner, TokenFile, TokenServer
from stream_dedup.kafka.client.tokens import Tokens
from tests.broker.fixtures import skip_or_fail_in_ci
from tests.broker.jars import BrokerUnavailable
from tests.broker.local import LocalBroker
from tests.kafka.pipeline import encode, story
from tests.kafka.token_server import CLIENT, SECRET, TokenEndpoint, unsigned_token

MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"


@pytest.fixture
def endpoint(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with closing(TokenEndpoint()) as endpoint:
        yield endpoint


@pytest.fixture(autouse=True)
def no_aws_credentials(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))


def test_a_token_is_renewed_at_half_its_life_and_outlasts_an_outage(endpoint, monkeypatch, caplog):
    now = 0
    monkeypatch.setattr(tokens_module, "time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr(tokens_module, "_SHORT_WAIT_SECONDS", 60)
    tokens = Tokens(TokenServer(endpoint.url, CLIENT, SECRET, "kafka read", None))
    first = tokens.current()
    assert endpoint.forms == [{"grant_type": "client_credentials", "scope": "kafka read"}]
    now = 1_799
    assert tokens.current() == first
    now = 1_801
    second = tokens.current()
    assert endpoint.issued == [first, second]

    endpoint.answer, now = (503, {}), 1_801 + 3_599
    assert tokens.current() == tokens.current() == second
    assert caplog.text.count("Cannot renew the login token") == 1
    now += 2
    with pytest.raises(Interrupted, match="HTTP 503"):
        tokens.current()
    endpoint.answer = None
    assert tokens.current() == endpoint.issued[2]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "HTTP 401, invalid_client"),
        ((200, "a login page"), "HTTP 200"),
        ((200, {"access_token": "two\x01parts"}), "HTTP 200"),
        ((404, {}), "HTTP 404"),
    ],
)
def test_a_server_that_gives_no_token_is_named_without_the_secret(endpoint, answer, cause):
    endpoint.answer = answer
    with pytest.raises(Refused, match=cause) as refusal:
        TokenServer(endpoint.url, CLIENT, "hush", None, None)()
    assert endpoint.url in str(refusal.value) and "hush" not in str(refusal.value)


def test_a_token_file_is_read_for_each_login(tmp_path):
    tokens = Tokens(TokenFile(path := tmp_path / "token"))
    for value in ("first", "second"):
        path.write_text(f"{value}\n")
        assert tokens.token() == value
    path.write_text("Bearer hush")
    with pytest.raises(Interrupted, match="must hold one token and nothing else"):
        tokens.current()


def test_an_msk_token_is_a_signed_request_to_connect(monkeypatch):
    with pytest.raises(Interrupted, match="found no AWS credentials"):
        MskSigner("eu-west-1")()
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    token = MskSigner("eu-west-1")()
    request = base64.urlsafe_b64decode(token.value + "==").decode()
    assert "Action=kafka-cluster%3AConnect" in request and "X-Amz-Signature=" in request
    assert "Credential=MADEUPKEY" in request and "%2Feu-west-1%2Fkafka-cluster" in request
    assert 600 < token.seconds <= 900


FILE = ("--oauth-token-file", __file__)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--sasl-mechanism", "oauthbearer"), "OAUTHBEARER needs --oauth-token-file"),
        ((*FILE, "--msk-iam-region", "eu-west-1"), "only one of"),
        ((*FILE, "--sasl-mechanism", "PLAIN"), "a token needs"),
        ((*FILE, "--security-protocol", "SSL"), "a token needs"),
        ((*FILE, "--oauth-extension", "auth=hush"), "--oauth-extension takes"),
        ((*FILE, "--oauth-scope", "kafka"), "need --oauth-token-url"),
        (("--oauth-token-url", "URL"), "needs --oauth-client-id"),
        (("--oauth-token-url", "LOGIN", "--oauth-client-id", "app"), "no login in it"),
        (("--msk-iam-region", "Ireland"), "such as eu-west-1"),
    ],
)
def test_wrong_usage_is_named(endpoint, options, cause):
    urls = {"URL": endpoint.url, "LOGIN": endpoint.url.replace("//", "//app:hush@")}
    send = ("send", "-", "--topic", "news", f"--bootstrap-servers=127.0.0.1:{endpoint.server_port}")
    result = CliRunner(env={"STREAM_DEDUP_OAUTH_CLIENT_SECRET": "hush"}).invoke(
        main, [*send, *(urls.get(word, word) for word in options)]
    )
    assert result.exit_code == 2 and cause in result.stderr and "hush" not in result.stderr


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    broker = LocalBroker(
        tmp_path_factory.mktemp("broker"),
        listeners={"OAUTH": "SASL_PLAINTEXT"},
        properties={
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": (
                f'{MODULE} required unsecuredLoginStringClaim_sub="broker";'
            ),
            # The broker then cuts off whoever has not logged in again.
            "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 5_000,
        },
    )
    try:
        broker.start()
    except BrokerUnavailable as missing:
        skip_or_fail_in_ci(f"these tests need a Kafka broker of their own: {missing}")
    with broker:
        yield broker


def listener(broker):
    return ("--bootstrap-servers", broker.address("OAUTH"), "--security-protocol", "SASL_PLAINTEXT")


@pytest.mark.slow
def test_a_run_outlives_its_tokens_and_an_outage_of_their_server(make_pipeline, broker, endpoint):
    pipeline, endpoint.lifetime = make_pipeline(broker.bootstrap_servers), 10
    pipeline.put([story(1)])
    run = pipeline.start(
        *(*listener(broker), "--oauth-token-url", endpoint.url, "--oauth-client-id", CLIENT),
        *("--oauth-extension", "logicalCluster=one", "--log-level", "debug"),
        env={"STREAM_DEDUP_OAUTH_CLIENT_SECRET": SECRET},
    )
    pipeline.wait_until_consumed(run)
    time.sleep(endpoint.lifetime)
    pipeline.put([story(2, like=1)])
    pipeline.wait_until_consumed(run)

    endpoint.answer = (503, {})
    run.wait_until(lambda: "Cannot renew the login token" in run.log)
    endpoint.answer = None
    pipeline.put([story(3, like=1)])
    pipeline.wait_until_consumed(run)
    run.stop()
    assert pipeline.pairs() == [("d2", "d1"), ("d3", "d1")]
    assert not any(secret in run.log for secret in (SECRET, *endpoint.issued))


@pytest.mark.slow
def test_an_expired_token_is_named_and_a_live_one_logs_in(make_pipeline, broker, tmp_path):
    pipeline, path = make_pipeline(broker.bootstrap_servers), tmp_path / "token"
    options = (*listener(broker), "--sasl-mechanism", "OAUTHBEARER", f"--oauth-token-file={path}")
    path.write_text(expired := unsigned_token(-600))
    refusal = pipeline.refusal(*options)
    assert "the token is refused" in refusal and expired not in refusal

    path.write_text(unsigned_token(3_600))
    (news := tmp_path / "news.jsonl").write_bytes(
        b"\n".join(map(encode, [story(1), story(2, like=1)]))
    )
    sent = CliRunner().invoke(main, ["send", str(news), "--topic", pipeline.input, *options])
    assert sent.exit_code == 0, sent.stderr
    pipeline.run(*options)
    assert pipeline.pairs() == [("d2", "d1")]
