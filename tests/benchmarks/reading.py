"""What reading and decoding cost a record in each format, with no detector.

python -m tests.benchmarks.reading [RECORDS]
"""

import csv
import gzip
import json
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from stream_dedup.formats.files.compression import zstd_module
from stream_dedup.formats.files.reader import FileReader
from tests.benchmarks.workloads import generated_news


def write_files(folder, count):
    events = [
        {
            "id": f"n{n}",
            "text": text,
            "timestamp": datetime.fromtimestamp(1.7e9 + n, UTC).isoformat(),
        }
        for n, text in enumerate(generated_news(count))
    ]
    lines = "".join(json.dumps(event) + "\n" for event in events).encode()
    (folder / "news.jsonl").write_bytes(lines)
    (folder / "news.jsonl.gz").write_bytes(gzip.compress(lines, 6))
    (folder / "news.jsonl.zst").write_bytes(zstd_module().compress(lines))
    (folder / "news.json").write_text(json.dumps(events))
    with (folder / "news.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(events[0]))
        writer.writeheader()
        writer.writerows(events)


def seconds_to_read(path, count):
    started = time.perf_counter()
    assert sum(len(batch.documents) for batch in FileReader().read([path])) == count
    return time.perf_counter() - started


def main(count=200_000):
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), count)
        for path in sorted(Path(folder).iterdir()):
            median = sorted(seconds_to_read(path, count) for _ in range(3))[1]
            print(f"{path.name:16} {median / count * 1e6:6.2f} µs a record")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
