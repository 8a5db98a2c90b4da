"""Resident memory per live document, each library in a process of its own. Linux only."""

import subprocess
import sys
import tempfile
from pathlib import Path

from stream_dedup.precompile import warm_detector
from tests.benchmarks import contenders
from tests.benchmarks.workloads import read_texts


def resident(field):
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return 1_024 * int(status[field].split()[0])


def _measure_here(label, path):
    contender, texts = (contenders.OURS | contenders.PEERS)[label], read_texts(path)
    contender(texts[:2_000])
    warm_detector()
    # Resets the peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    _, index = contender(texts)
    held = resident("VmRSS")
    if label in contenders.OURS:
        with tempfile.TemporaryDirectory() as folder:
            index.save(folder)
    growths = (f"{(size - before) / len(texts):,.0f}" for size in (held, resident("VmHWM")))
    print(f"| {label} | {' | '.join(growths)} |")


def measure(path):
    print(
        "\n## Memory\n\n| | Bytes/document | At the peak, ours with a save |\n|---|---|---|",
        flush=True,
    )
    for label in ("stream-dedup", "stream-dedup, exact", "gaoya", "rensa"):
        subprocess.run([sys.executable, "-m", __spec__.name, label, path], check=True)


if __name__ == "__main__":
    _measure_here(*sys.argv[1:])
