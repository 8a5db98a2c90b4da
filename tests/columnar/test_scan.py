# ruff: noqa: F811
import json
from pathlib import Path

from stream_dedup.formats.files.streams import BLOCK_BYTES
from tests.cli.scanning import event, pairs, scan  # noqa: F401
from tests.formats.reading import in_tmp_path, save  # noqa: F401
from tests.support import prose


def test_a_scan_goes_on_in_columns_after_its_first_batch(scan):
    text = prose(1, 30) + '\n"é"'
    first = [event("a", text), event("long", prose(2, 30), other="x" * BLOCK_BYTES)]
    unnamed = json.dumps({"text": text}).encode() + b"\n"
    later = [event("b", text), b'{"id": "c"}\n', unnamed, event("d", prose(3, 30) + "\n")]
    save("in.jsonl", b"".join(first + later))
    done = scan("in.jsonl", "--unique", "kept")
    assert pairs(done.stdout) == [("b", "a"), ("in.jsonl:5", "a")]
    assert "in.jsonl:4: no 'text' field" in done.stderr
    assert Path("kept").read_bytes() == b"".join([*first, later[-1]])
