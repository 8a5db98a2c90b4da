"""The image's files and scripts, without Docker."""

import os
import re
import shutil
import subprocess
import tomllib

import pytest

from tests.deploy.files import CONTAINER, DEPLOY, DOCKERFILE, IMAGE_ENV, POD, SERVICES, load
from tests.support import ROOT

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
HASWELL = "flags\t\t: fpu sse4_2 fma movbe xsave avx f16c abm bmi1 avx2 bmi2"


def test_the_build_context_holds_what_is_copied():
    copied = {
        source
        for line in re.findall(r"(?m)^COPY (?!--from)(.*)", DOCKERFILE)
        for source in line.split()[:-1]
    }
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / source).exists() for source in copied)
    assert PROJECT["readme"] in copied
    build = SERVICES["stream-dedup"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).samefile(DEPLOY / "Dockerfile")


def test_the_files_agree_on_version_extras_user_and_port():
    assert load("kubernetes/kustomization.yaml")["images"][0]["newTag"] == PROJECT["version"]
    extras = re.search(r"ARG EXTRAS=(\S+)", DOCKERFILE)[1].split(",")
    assert set(extras) <= PROJECT["optional-dependencies"].keys()
    assert int(re.search(r"USER (\d+)", DOCKERFILE)[1]) == POD["securityContext"]["runAsUser"] > 0
    assert {
        int(re.search(r"EXPOSE (\d+)", DOCKERFILE)[1]),
        int(re.search(r":(\d+)/", SERVICES["stream-dedup"]["healthcheck"]["test"][-1])[1]),
        CONTAINER["ports"][0]["containerPort"],
        load("kubernetes/service.yaml")["spec"]["ports"][0]["port"],
        load("prometheus/prometheus.yml")["scrape_configs"][0]["dns_sd_configs"][0]["port"],
    } == {int(IMAGE_ENV["STREAM_DEDUP_METRICS_PORT"])}


@pytest.mark.parametrize(
    ("cpuinfo", "levels"),
    [
        (HASWELL, "x86-64-v3 generic"),
        (HASWELL.replace(" avx2", ""), "generic"),
        (HASWELL.replace(" avx ", " "), "generic"),
        ("Features\t: fp asimd crc32", "generic"),
    ],
)
def test_a_processor_gets_only_levels_that_it_can_run(tmp_path, cpuinfo, levels):
    (tmp_path / "cpuinfo").write_text(f"processor\t: 0\n{cpuinfo}\n")
    printed = subprocess.check_output(["sh", DEPLOY / "image/cpu-levels", tmp_path / "cpuinfo"])
    assert printed.decode().strip() == levels


@pytest.mark.parametrize(
    ("can_run", "built", "env", "cpu", "cache"),
    [
        ("x86-64-v3 generic", "x86-64-v3 generic", {}, "x86-64-v3", "/kernels/x86-64-v3"),
        ("generic", "x86-64-v3 generic", {}, "generic", "/kernels/generic"),
        ("x86-64-v3 generic", "generic", {}, "generic", "/kernels/generic"),
        ("generic", "generic", {"NUMBA_CPU_NAME": "znver4"}, "znver4", "/tmp/kernels"),
        ("generic", "generic", {"NUMBA_CACHE_DIR": "/cache"}, "", "/cache"),
    ],
)
def test_the_entry_point_picks_kernels(tmp_path, can_run, built, env, cpu, cache):
    shutil.copytree(DEPLOY / "image", tmp_path / "bin")
    for folder in ["venv/bin", *(f"kernels/{level}" for level in built.split())]:
        (tmp_path / folder).mkdir(parents=True)
    for name, script in {
        "bin/cpu-levels": f"echo {can_run}",
        "venv/bin/stream-dedup": 'echo "$1|$NUMBA_CPU_NAME|$NUMBA_CACHE_DIR"',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    printed = subprocess.check_output(
        ["sh", tmp_path / "bin/stream-dedup", "two words"], env={"PATH": os.defpath, **env}
    )
    assert re.fullmatch(rf"two words\|{cpu}\|.*{cache}\n", printed.decode())
