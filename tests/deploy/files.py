"""What the files under deploy/ say."""

import re

import yaml

from tests.support import ROOT

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
IMAGE_ENV = dict(re.findall(r"(STREAM_DEDUP_\w+)=(\S+)", DOCKERFILE))


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


SERVICES = load("compose.yaml")["services"]
POD = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
CONTAINER = POD["containers"][0]
