"""The manifests and rules against their schemas, and against the real command."""

import re
import shutil
import signal
import subprocess
import time
import urllib.request
import uuid
from contextlib import suppress

import kubernetes_validate
import pytest

from stream_dedup.cli import run
from tests.broker.local import free_port
from tests.deploy.files import CONTAINER, DEPLOY, IMAGE_ENV, POD, SERVICES, load
from tests.support import COMMAND, command_env, run_command

KUSTOMIZATION = load("kubernetes/kustomization.yaml")
RULES = load("prometheus/alerts.yml")["groups"][0]["rules"]
MOUNTS = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}


@pytest.mark.parametrize("name", KUSTOMIZATION["resources"])
def test_a_manifest_fits_the_kubernetes_schema(name):
    manifest = load(f"kubernetes/{name}")
    assert kubernetes_validate.validate(manifest, "1.32", strict=True)


def test_every_variable_is_an_option_of_run():
    used = {*IMAGE_ENV, *SERVICES["stream-dedup"]["environment"]}
    assert used <= {option.envvar for option in run.command.params}


def test_the_commented_settings_work_with_the_mounted_secret(tmp_path):
    assert set(MOUNTS) == {volume["name"] for volume in POD["volumes"]}
    config = re.sub(r"(?m)^# (\S+ = )", r"\1", (DEPLOY / "kubernetes/config.toml").read_text())
    (tmp_path / "config.toml").write_text(config.replace(MOUNTS["secrets"], tmp_path.as_posix()))
    for name in ("password", "ca.crt"):
        (tmp_path / name).touch()
    options = run.command.make_context("run", ["--config", str(tmp_path / "config.toml")]).params
    assert options["sasl_password_file"] == tmp_path / "password"
    assert options["tls_ca_file"] == tmp_path / "ca.crt"


@pytest.mark.slow
@pytest.mark.parametrize("check", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes(check):
    if not shutil.which("promtool"):
        pytest.skip("install promtool to test the alert rules")
    ran = subprocess.run(
        ["promtool", *check.split()], cwd=DEPLOY / "prometheus", capture_output=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr


def test_every_alert_rule_has_a_test_that_fires_it():
    fired = re.findall(r'alertname="(\w+)"', (DEPLOY / "prometheus/alerts.test.yml").read_text())
    assert set(fired) == {rule["alert"] for rule in RULES}


def fetch(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + 240
    while time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"http://127.0.0.1:{port}{path}", timeout=5) as reply:
            return reply.read().decode()
        time.sleep(0.2)
    pytest.fail(f"{path} never answered with success")


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["compose", "kubernetes"])
def test_the_deployed_command_serves_its_probes_and_metrics(platform, bootstrap_servers):
    topic, port = f"deploy-{uuid.uuid4().hex}", free_port()
    # Options on the command line win, so only addresses and names differ from a deployment.
    here = ["--bootstrap-servers", bootstrap_servers]
    assert run_command(*SERVICES["input-topic"]["command"], *here, "--topic", topic).returncode == 0
    here += ["--input-topic", topic, "--alerts-topic", f"{topic}.alerts"]
    here += ["--metrics-host", "127.0.0.1", "--metrics-port", str(port)]
    if platform == "compose":
        service = SERVICES["stream-dedup"]
        arguments, env = service["command"], service["environment"]
        probes = re.findall(r":\d+(/\w+)", service["healthcheck"]["test"][-1])
    else:
        folder, env = str(DEPLOY / "kubernetes"), {}
        arguments = [each.replace(MOUNTS["config"], folder) for each in CONTAINER["args"]]
        probes = [CONTAINER[key]["httpGet"]["path"] for key in CONTAINER if key.endswith("Probe")]

    process = subprocess.Popen([*COMMAND, *arguments, *here], env=command_env(**IMAGE_ENV, **env))
    try:
        assert [fetch(port, path) for path in probes][-1] == "active\n"
        metrics = fetch(port, "/metrics")
        process.send_signal(signal.SIGTERM)
        assert process.wait(POD["terminationGracePeriodSeconds"]) == 0
    finally:
        process.kill()

    expressions = " ".join(rule["expr"] for rule in RULES)
    used = set(re.findall(r"stream_dedup_\w+", expressions))
    assert used <= set(re.findall(r"(?m)^(?:# TYPE )?(\w+)", metrics))
    phases = set("|".join(re.findall(r'phase=~?"(.*?)"', expressions)).split("|"))
    assert phases <= set(re.findall(r'phase="(\w+)"', metrics))
