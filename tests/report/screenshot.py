"""`python -m tests.report.screenshot` redraws docs/report.png from a scan of a made-up crawl."""

import json
import random
import tempfile
from pathlib import Path

from tests.report.browser import open_chromium
from tests.support import ROOT, prose, run_command

MARCH_2026 = 1_772_323_200
DAY = 86_400
PLACES = ["harbour", "airport", "old-town", "ring-road", "university", "riverside", "market"]
TOPICS = ["flood-warning", "strike", "budget-vote", "closure", "festival", "fire", "rents", "plan"]


def crawl():
    rng = random.Random(5)

    def page(url, seed, day, edits=0):
        words = prose(seed, 400).split()
        for _ in range(edits):
            words[rng.randrange(len(words))] = f"edit{rng.randrange(10**6)}"
        return {"url": url, "text": " ".join(words), "timestamp": int(MARCH_2026 + day * DAY)}

    for n in range(60):
        yield page(f"https://bread.example/recipes/{n}", n, 0)
        if n < 48:
            yield page(f"https://easy-baking.example/recipes/{n}", n, rng.uniform(11, 13), n % 4)
        if n % 3 == 0:
            yield page(f"https://top-recipes.example/?p={900 + n}", n, rng.uniform(22, 24), 3)
    for n, story in enumerate(f"{place}-{topic}" for place in PLACES for topic in TOPICS):
        day = rng.uniform(0, 27)
        yield page(f"https://wire.example/{story}", story, day)
        for copy in range(int(70 / (2 + n * 17 % 56) ** 0.7)):
            url = f"https://paper{n}-{copy}.example/news/{story}"
            yield page(url, story, day + rng.expovariate(1), int(rng.triangular(0, 10, 1)))


def main():
    pages = sorted(crawl(), key=lambda page: page["timestamp"])
    scanned = run_command(
        "scan", "-", "--mirrors", stdin="\n".join(map(json.dumps, pages)).encode()
    )
    scanned.check_returncode()
    with tempfile.TemporaryDirectory() as folder, open_chromium() as browser:
        Path(folder, "alerts.jsonl").write_bytes(scanned.stdout)
        run_command("report", "alerts.jsonl", "-o", "report.html", cwd=folder).check_returncode()
        tab = browser.new_page(viewport={"width": 1150, "height": 1160})
        tab.goto(Path(folder, "report.html").as_uri())
        tab.screenshot(path=ROOT / "docs" / "report.png")


if __name__ == "__main__":
    main()
