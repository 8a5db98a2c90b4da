"""The released commit, taken from the repository's history."""

import io
import subprocess
import tarfile

from tests.support import ROOT

COMMIT = "e3f6388"


def unpack_release(folder):
    """Put the release's package in `folder`. Returns False if the history lacks it."""
    command = ["git", "-C", ROOT, "archive", COMMIT, "stream_dedup"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
    return True


def release_env(folder):
    """Makes `python -m stream_dedup` run the release in `folder`, from any working directory."""
    return {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
