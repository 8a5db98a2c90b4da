"""Whether reading awkward files takes linear time, and how soon one past a limit is refused.

    python -m tests.benchmarks.awkward_files

Times are CPU seconds, with no detector. Each file is read by a process that may map 2 GiB.
"""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from stream_dedup.formats.files.compression import zstd_module
from stream_dedup.formats.files.reader import FileReader

MIB = 1 << 20
ADDRESS_SPACE = 2 << 30
CSV, ROW = b"id,text\n", b'{"text": "a few words"}'


def warc(headers):
    block = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n%s\r\n\r\nwords" % headers
    head = b"WARC/1.1\r\nWARC-Type: response\r\nWARC-Target-URI: https://one.example/\r\n"
    return head + b"Content-Length: %d\r\n\r\n%s\r\n\r\n" % (len(block), block)


# The file's name, the smaller size, and its content at a size.
GROWING = {
    'rows like 1,27","x': ("a.csv", 3_000, lambda n: CSV + b'1,27","x\n' * n),
    "a quote opened in each row": ("a.csv", 3_000, lambda n: CSV + b'1,"x\n' * n),
    "rows after one stray quote": ("a.csv", 10_000, lambda n: CSV + b'1,"x\n' + b"2,y\n" * n),
    "escaped quotes": ("a.csv", 3_000, lambda n: CSV + b'1,"a \\"b\\"\nc"\n' * n),
    "lines of one cell": ("a.csv", 1_000_000, lambda n: CSV + b'1,"%s"' % (b'a ""b""\n' * n)),
    "objects on one line": ("a.json", 30_000, lambda n: ROW * n),
    "objects on a later line": ("a.jsonl", 30_000, lambda n: ROW + b"\n" + ROW * n),
    "folded HTTP header lines": ("a.warc", 200_000, lambda n: warc(b"X: a" + b"\r\n b" * n)),
}
# The file's name, its start, what is repeated, and for how many MiB.
TOO_LARGE = {
    "a cell of 131 MiB in lines of 60 bytes": ("a.csv", CSV + b'1,"', b"words " * 10 + b"\n", 131),
    "the same in lines of 2 bytes": ("a.csv", CSV + b'1,"', b"a\n", 131),
    "the same with doubled quotes": ("a.csv", CSV + b'1,"', b'he said ""go"", and left\n', 131),
    "a cell that never ends": ("a.csv", CSV + b'1,"', b"words, words\n", 10_000),
    "a row that never ends": ("a.csv", CSV + b"1,", b"a", 10_000),
    "a line of JSON that never ends": ("a.jsonl", b'{"text": "', b"a", 10_000),
    "an array inside an object": ("a.json", b'{\n"data": [', ROW + b",\n", 10_000),
    "brackets that never close": ("a.json", b"[", b"[", 10_000),
}


def read(path):
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    started, documents, reason = time.process_time(), 0, ""
    for batch in FileReader().read([path]):
        documents += len(batch.documents)
        reason = batch.rejects[-1].reason if batch.rejects else reason
    return time.process_time() - started, documents, reason


def measure(name, content):
    with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(1) as pool:
        Path(folder, name).write_bytes(content)
        return pool.apply(read, [Path(folder, name)])


def main():
    compress = zstd_module().compress
    for shape, (name, size, content) in GROWING.items():
        small, large = (measure(name, content(n))[0] for n in (size, 10 * size))
        print(f"{shape:40} {size:9,}: {small:5.2f} s, ten times: {large:5.2f} s")
    for shape, (name, start, unit, mebibytes) in TOO_LARGE.items():
        content = compress(start) + compress(unit * (MIB // len(unit))) * mebibytes
        seconds, documents, reason = measure(name, content + compress(b'"\n'))
        print(f"{shape:40} {seconds:5.1f} s, {documents} documents: {reason:.60}")


if __name__ == "__main__":
    main()
