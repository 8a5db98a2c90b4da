"""The benchmarks that need no broker. Run them on an otherwise idle machine."""

import argparse
import json
import tempfile
from pathlib import Path

from tests.benchmarks import (
    forms,
    labelled,
    memory,
    passages,
    processes,
    scaling,
    scrapers,
    sketches,
    speed,
)
from tests.benchmarks.workloads import generated_news, generated_tweets, read_texts
from tests.support import CORPORA

PARTS = (
    *("speed", "memory", "scaling", "processes", "sketches"),
    *("forms", "labelled", "passages", "scrapers"),
)


def write_stream(path, texts):
    with path.open("w") as lines:
        for at, text in enumerate(texts):
            print(json.dumps({"id": f"news-{at}", "text": text}), file=lines)
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="*", type=Path, help="JSON Lines files with a text field")
    parser.add_argument("--documents", type=int, default=300_000, help="in the generated stream")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument(
        "--labelled",
        type=Path,
        default=CORPORA,
        metavar="FOLDER",
        help="the corpora, with labelled/ among them (default: TEST_CORPORA)",
    )
    parser.add_argument("--chart", type=Path, help="a PNG to draw the rates in")
    options = parser.parse_args()
    parts = options.only or PARTS
    needs_news = {"speed", "memory", "scaling", "processes"} & set(parts)
    news = list(generated_news(options.documents if needs_news else 0))

    if "speed" in parts:
        workloads = {path.name.split(".")[0]: read_texts(path) for path in options.corpora}
        workloads["generated tweets"] = list(generated_tweets(options.documents // 3))
        workloads["generated news"] = news
        results = {name: speed.measure(name, texts) for name, texts in workloads.items()}
        if options.chart:
            from tests.benchmarks.chart import draw

            draw(results, options.chart)
    if "scaling" in parts:
        scaling.measure(news)
    if "sketches" in parts:
        sketches.measure()
    if "forms" in parts:
        forms.measure({path.name: read_texts(path) for path in options.corpora})
    if "labelled" in parts:
        labelled.measure(options.labelled)
    if "passages" in parts:
        passages.measure(options.labelled)
    if "scrapers" in parts:
        scrapers.measure()
    with tempfile.TemporaryDirectory() as folder:
        large = write_stream(Path(folder, "large.jsonl"), news)
        if "memory" in parts:
            memory.measure(large)
        if "processes" in parts:
            processes.measure(large, write_stream(Path(folder, "tiny.jsonl"), news[:10]))


main()
