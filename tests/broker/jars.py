"""Kafka's jars, fetched once by Maven into the user's cache folder."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

POM = Path(__file__).with_name("pom.xml")
LEAST_JAVA = 17
# Such as 3.5.2, in place of the release that the POM names.
OTHER_VERSION = os.environ.get("TEST_KAFKA_VERSION", "")


class BrokerUnavailable(Exception):
    """This machine lacks what a broker needs. The message says what to install."""


@cache
def java():
    home = os.environ.get("JAVA_HOME")
    found = (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")
    banner = found and subprocess.run([found, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner or "")
    if not version or int(version[1]) < LEAST_JAVA:
        raise BrokerUnavailable(f"install Java {LEAST_JAVA} or later, and Maven")
    return found


def kafka_jars():
    pom_hash = hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    jars = (
        user_cache_path("stream-dedup-tests", ensure_exists=True)
        / f"kafka{OTHER_VERSION}-{pom_hash}"
    )
    with FileLock(f"{jars}.lock"):
        if not jars.exists():
            _fetch(jars)
    return jars


def _fetch(jars):
    maven = shutil.which("mvn")
    if not maven:
        raise BrokerUnavailable("install Maven, which fetches Kafka's jars")
    print(f"Fetching Apache Kafka into {jars} (once)", file=sys.stderr)
    version = [f"-Dkafka.version={OTHER_VERSION}"] if OTHER_VERSION else []
    # Renamed into place, so an interrupted download is never taken for a whole one.
    with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
        shutil.copy(POM, scratch)
        fetched = subprocess.run(
            [maven, "-B", "-q", *version, "dependency:copy-dependencies", "-DoutputDirectory=jars"],
            cwd=scratch,
            capture_output=True,
            text=True,
        )
        if fetched.returncode:
            reason = (fetched.stdout + fetched.stderr).strip().partition("\n")[0]
            raise BrokerUnavailable(f"let Maven fetch Kafka's jars ({reason})")
        Path(scratch, "jars").rename(jars)
