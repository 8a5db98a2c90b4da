"""`python -m tests.report.screenshot` redraws docs/report.png from scans of a made-up crawl."""

import json
import random
import tempfile
from itertools import product
from pathlib import Path

from tests.report.browser import open_chromium
from tests.support import ROOT, prose, run_command

FLOURS = ["rye", "spelt", "barley", "wheat", "oat", "millet"]
BAKES = ["loaf", "rolls", "flatbread", "bagels", "crackers", "buns", "plait", "starter"]
RECIPES = [f"recipes/{flour}-{bake}" for bake, flour in product(BAKES, FLOURS)]
SCRIPT = '<script src="https://cdn.ads.example/pop.js"></script>'
LINK = '<a href="https://casino.example/bonus"></a>'


def crawl(day):
    """The original edits five pages on day 2. The copy stays as it was, until it adds to some."""
    rng = random.Random(day)
    for site, (n, path) in product(("bread.example", "easy-baking.example"), enumerate(RECIPES)):
        html = f"<p>{prose(path, 300)}</p>"
        if site == "bread.example" and day > 1 and n < 5:
            html += f"<p>{prose(n, 20)}</p>"
        if site != "bread.example" and day > 8 and n in (20, 21, 22):
            html += SCRIPT + LINK * (n == 20)
        time = f"2026-03-{day:02}T06:{rng.randrange(3):02}:00Z"
        yield {"url": f"https://{site}/{path}", "html": html, "timestamp": time}


def main():
    with tempfile.TemporaryDirectory() as folder:
        scan = ["scan", "-", "--monitor", "--watch", "bread.example", "--state", "state"]
        for day in (1, 2, 9):
            events = "\n".join(map(json.dumps, crawl(day))).encode()
            run_command(*scan, stdin=events, cwd=folder).check_returncode()
        report = ["report", "--state", "state", "-o", "report.html"]
        run_command(*report, cwd=folder).check_returncode()
        with open_chromium() as browser:
            tab = browser.new_page(viewport={"width": 1150, "height": 1200})
            tab.goto(Path(folder, "report.html").as_uri())
            tab.screenshot(path=ROOT / "docs" / "report.png")


if __name__ == "__main__":
    main()
