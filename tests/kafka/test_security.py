"""TLS, SASL and ACLs, on one broker with a listener of each kind."""

import shutil
import subprocess

import pytest
from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from stream_dedup.errors import StreamDedupError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.topics import Topics
from tests.broker.fixtures import skip_or_fail_in_ci
from tests.broker.jars import BrokerUnavailable
from tests.broker.local import LocalBroker, free_port
from tests.kafka.pipeline import encode, story, wait_until
from tests.support import run_command

pytestmark = pytest.mark.slow

PASSWORD, KEY_PASSWORD = "correct-horse-7", "key-phrase-9"
SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
PLAIN = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_app="{PASSWORD}";'


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    if not shutil.which("openssl"):
        skip_or_fail_in_ci("install openssl, which makes the test certificates")
    folder = tmp_path_factory.mktemp("keys")
    for name in ("broker", "client", "stranger"):
        lock = ["-passout", f"pass:{KEY_PASSWORD}"] if name == "client" else ["-nodes"]
        request = f"openssl req -x509 -newkey rsa:2048 -days 2 -subj /CN={name} -out {name}.crt"
        extra = ["-keyout", f"{name}.key", "-addext", "subjectAltName=IP:127.0.0.1", *lock]
        subprocess.run([*request.split(), *extra], cwd=folder, check=True, capture_output=True)
    both = (folder / "broker.key").read_text() + (folder / "broker.crt").read_text()
    (folder / "broker.pem").write_text(both)
    return folder


@pytest.fixture(scope="module")
def broker(tmp_path_factory, keys):
    broker = LocalBroker(
        tmp_path_factory.mktemp("broker"),
        listeners={"SECURE": "SASL_SSL", "MUTUAL": "SSL", "LOGIN": "SASL_PLAINTEXT"}
        | {"ASTRAY": "PLAINTEXT"},
        format_arguments=["--add-scram", f"SCRAM-SHA-512=[name=app,password={PASSWORD}]"],
        properties={
            "listener.name.secure.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.secure.scram-sha-512.sasl.jaas.config": SCRAM,
            "listener.name.login.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.login.plain.sasl.jaas.config": PLAIN,
            "listener.name.mutual.ssl.client.auth": "required",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keys / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": keys / "client.crt",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:CN=client",
        },
    )
    advertised = broker.properties["advertised.listeners"]
    nowhere = f"127.0.0.1:{free_port()}"
    broker.properties["advertised.listeners"] = advertised.replace(
        broker.address("ASTRAY"), nowhere
    )
    try:
        broker.start()
    except BrokerUnavailable as missing:
        skip_or_fail_in_ci(f"these tests need a Kafka broker of their own: {missing}")
    with broker:
        yield broker


@pytest.fixture
def pipeline(make_pipeline, broker):
    pipeline = make_pipeline(broker.bootstrap_servers)
    pipeline.put([story(1), story(2, like=1)])
    return pipeline


def grant(pipeline, kind, name, *operations):
    """Lets the user `app` do these to every resource whose name starts so."""
    pattern = ResourcePattern(ResourceType[kind], name, ACLResourcePatternType.PREFIXED)
    for operation in operations:
        rule = ("User:app", "*", ACLOperation[operation], ACLPermissionType.ALLOW, pattern)
        pipeline.admin.create_acls([ACL(*rule)])
        wait_until(lambda rule=rule: pipeline.admin.describe_acls(ACLFilter(*rule))[0])


def scram(broker, keys, trusted="broker.crt"):
    return (
        *("--bootstrap-servers", broker.address("SECURE")),
        *("--sasl-username", "app", "--tls-ca-file", keys / trusted),
    )


def test_over_scram_each_missing_permission_is_named_until_the_documented_ones_are_granted(
    pipeline, broker, keys
):
    options = (*scram(broker, keys), "--log-level", "debug")
    env = {"STREAM_DEDUP_SASL_PASSWORD": PASSWORD}

    def refusal():
        return pipeline.refusal(*options, env=env)

    assert f"topic {pipeline.input}: no permission for the topic" in refusal()
    grant(pipeline, "TOPIC", pipeline.input, "DESCRIBE")
    grant(pipeline, "TOPIC", pipeline.group, "WRITE", "DESCRIBE_CONFIGS")
    assert f"create topic {pipeline.state_topic}: no permission" in refusal()
    grant(pipeline, "TOPIC", pipeline.group, "CREATE")
    grant(pipeline, "TOPIC", pipeline.state_topic, "READ", "DELETE")
    grant(pipeline, "TOPIC", f"{pipeline.input}.", "CREATE", "DESCRIBE_CONFIGS")
    grant(pipeline, "TOPIC", pipeline.unique_topic, "WRITE")
    assert f"group {pipeline.group}: no permission for the group" in refusal()
    grant(pipeline, "GROUP", pipeline.group, "READ")
    assert "no permission for the transactional id" in refusal()
    grant(pipeline, "TRANSACTIONAL_ID", pipeline.group, "WRITE")
    assert f"write to topic {pipeline.alerts_topic}: no permission for the topic" in refusal()
    grant(pipeline, "TOPIC", pipeline.alerts_topic, "WRITE")
    assert f"topic {pipeline.input}: no permission for the topic: grant Read" in refusal()
    grant(pipeline, "TOPIC", pipeline.input, "READ")
    pipeline.run(*options, env=env)
    assert pipeline.pairs() == [("d2", "d1")]
    assert not any(PASSWORD in process.log for process in pipeline.processes)


def test_at_least_once_over_sasl_plain_needs_no_right_to_transactions(pipeline, broker, tmp_path):
    for name in (pipeline.input, pipeline.group):
        grant(pipeline, "TOPIC", name, "READ", "WRITE", "CREATE")
    grant(pipeline, "GROUP", pipeline.group, "READ")
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    log = pipeline.run(
        *("--bootstrap-servers", broker.address("LOGIN"), "--guarantee", "at-least-once"),
        *("--security-protocol", "sasl_plaintext", "--sasl-mechanism", "PLAIN"),
        *("--sasl-username", "app", "--sasl-password-file", tmp_path / "password"),
    )
    assert "grant DescribeConfigs" in log
    assert pipeline.pairs() == [("d2", "d1")]


def test_send_and_run_over_mutual_tls_with_an_encrypted_key(pipeline, broker, keys):
    options = (
        *("--bootstrap-servers", broker.address("MUTUAL"), "--tls-ca-file", keys / "broker.crt"),
        *("--tls-cert-file", keys / "client.crt", "--tls-key-file", keys / "client.key"),
    )
    env = {"STREAM_DEDUP_TLS_KEY_PASSWORD": KEY_PASSWORD}
    send = ("send", "-", "--topic", pipeline.input, *options)
    assert b"STREAM_DEDUP_TLS_KEY_PASSWORD" in run_command(*send).stderr
    assert run_command(*send, stdin=encode(story(3, like=1)), env=env).returncode == 0
    pipeline.run(*options, env=env)
    assert pipeline.pairs() == [("d2", "d1"), ("d3", "d1")]


@pytest.mark.parametrize(
    ("password", "trusted", "cause"),
    [
        ("not-the-password", "broker.crt", "the user name or password is wrong"),
        (PASSWORD, "stranger.crt", "certificate is not trusted"),
    ],
)
def test_a_wrong_password_or_an_untrusted_certificate_is_one_line(
    broker, keys, password, trusted, cause
):
    env = {"STREAM_DEDUP_SASL_PASSWORD": password}
    result = run_command("run", "--input-topic", "any", *scram(broker, keys, trusted), env=env)
    (line,) = result.stderr.decode().splitlines()
    assert result.returncode == 1 and cause in line and password not in line


LOGIN = {"sasl_username": "app", "sasl_password": PASSWORD}


@pytest.mark.parametrize(
    ("listener", "protocol", "settings", "cause"),
    [
        ("SECURE", "PLAINTEXT", {}, "this port uses TLS"),
        ("PLAINTEXT", "SSL", {}, "this port does not use TLS"),
        ("SECURE", "SSL", {}, "wants a SASL login"),
        ("LOGIN", "PLAINTEXT", {}, "wants a SASL login"),
        ("PLAINTEXT", "SASL_PLAINTEXT", LOGIN, "does not use SASL"),
        ("LOGIN", "SASL_PLAINTEXT", LOGIN, "does not offer this --sasl-mechanism"),
        ("MUTUAL", "SSL", {}, "needs a client certificate"),
        ("ASTRAY", "PLAINTEXT", {}, "check its advertised.listeners"),
        ("localhost", "SASL_SSL", LOGIN, "certificate is not for localhost"),
    ],
)
def test_each_way_of_failing_to_connect_is_named(broker, keys, listener, protocol, settings, cause):
    by_name = listener == "localhost"
    connection = Connection(
        bootstrap_servers=f"localhost:{broker.ports['SECURE']}"
        if by_name
        else broker.address(listener),
        security_protocol=protocol,
        tls_ca_file=keys / "broker.crt" if protocol.endswith("SSL") else None,
        client_settings={"bootstrap_timeout_ms": 1_500},
        **settings,
    )
    with pytest.raises(StreamDedupError, match=cause):
        topics = Topics(connection)
        try:
            topics.describe("any")
        finally:
            topics.close()
