"""`python -m tests.benchmarks.report [ALERTS]`: the cost of a report, and of its page in use."""

import random
import resource
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from tests.report.browser import find_chromium, open_chromium
from tests.report.samples import as_lines, duplicate
from tests.support import run_command

_FILTER = """async (typed) => {
    const began = performance.now(), words = document.getElementById("words");
    words.value = typed;
    words.dispatchEvent(new Event("input", {bubbles: true}));
    await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    return performance.now() - began;
}"""


def write_alerts(path, count):
    """A few huge groups and a long tail of small ones."""
    rng = random.Random(0)
    with path.open("wb") as file:
        for number in range(count):
            story = int(count ** rng.random())
            alert = duplicate(
                f"document-{number}",
                f"story-{story}",
                rng.randint(205, 256) / 256,
                url=f"https://site-{rng.randrange(5_000)}.example/news/{number}",
                of_url=f"https://wire.example/{story}",
                time=datetime.fromtimestamp(1_772_323_200 + 2 * number, UTC).isoformat(),
            )
            file.write(as_lines([alert]))


def measure_page(page):
    with open_chromium() as browser:
        tab = browser.new_page()
        began = time.perf_counter()
        tab.goto(page.as_uri())
        print(f"Opening it in Chromium: {time.perf_counter() - began:.1f} s")
        slowest = max(tab.evaluate(_FILTER, "site-123"[:typed]) for typed in range(9))
        print(f"Slowest keystroke in the filter: {slowest:.0f} ms")


def main(count):
    with tempfile.TemporaryDirectory() as folder:
        alerts, page = Path(folder, "alerts.jsonl"), Path(folder, "report.html")
        write_alerts(alerts, count)
        began = time.perf_counter()
        run_command("report", alerts, "-o", page, timeout=None).check_returncode()
        seconds = time.perf_counter() - began
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
        print(f"{count:,} alerts: {seconds:.1f} s, {peak / 1e6:.0f} MB of memory at most")
        print(f"The page: {page.stat().st_size / 1e6:.1f} MB")
        if find_chromium():
            measure_page(page)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
