"""Whole processes: `scan` of a large file beside plain scripts, and of a tiny one."""

import subprocess
import sys

from tests.benchmarks import plain_script
from tests.benchmarks.speed import median_seconds
from tests.support import COMMAND


def _seconds(*command):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return median_seconds(lambda: subprocess.run(command, check=True, **quiet))[0]


def measure(large, tiny):
    _seconds(*COMMAND, "scan", tiny)
    commands = {
        "`scan` of the large file": (*COMMAND, "scan", large),
        "The same with `--threads 2`": (*COMMAND, "scan", "--threads=2", large),
        **{
            f"A plain script on {peer}": (sys.executable, "-m", plain_script.__name__, peer, large)
            for peer in plain_script.SCRIPTS
        },
        "`scan` of a tiny file": (*COMMAND, "scan", tiny),
        '`python -c "import numba"`': (sys.executable, "-c", "import numba"),
    }
    print("\n## Whole processes\n\n| | Seconds |\n|---|---|")
    for label, command in commands.items():
        print(f"| {label} | {_seconds(*command):.2f} |", flush=True)
