"""`scan --scope-field` and `--passages`, from files."""

import json

import pytest

from tests.cli.scanning import event, scan  # noqa: F401
from tests.support import prose

TEXT = prose(0)
ROWS = [("1", "EU"), ("1", "NA"), ("2", "NA"), ("3", "")]
FILES = {
    "a.jsonl": b"".join(event(name, TEXT, tenant=tenant or None) for name, tenant in ROWS),
    "a.csv": "\n".join(["id,tenant,text", *(f"{n},{t},{TEXT}" for n, t in ROWS)]).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_records_match_within_a_scope_and_one_with_none_is_rejected(scan, tmp_path, name):  # noqa: F811
    (tmp_path / name).write_bytes(FILES[name])
    done = scan(tmp_path / name, "--scope-field", "tenant")
    [alert] = map(json.loads, done.stdout.splitlines())
    assert (alert["id"], alert["scope"], [m["id"] for m in alert["matches"]]) == ("2", "NA", ["1"])
    assert "'tenant' is empty, so the record is in no scope" in done.stderr
    assert "2 kept, 1 dropped, 1 rejected" in done.stderr and "came again" not in done.stderr


def test_a_mistyped_scope_field_is_named(scan):  # noqa: F811
    done = scan("-", "--scope-field", "tennant", stdin=FILES["a.jsonl"])
    assert done.status and not done.stdout
    assert "no 'tennant' field" in done.stderr and "--scope-field" in done.stderr


def test_a_passage_alert_has_its_fields_and_drops_nothing(scan):  # noqa: F811
    done = scan("-", "--passages", stdin=event("a", TEXT) + event("b", f"{prose(1, 400)} {TEXT}"))
    [alert] = map(json.loads, done.stdout.splitlines())
    assert list(alert) == ["schema", "type", "alert_id", "id", "url", "timestamp", "matches"]
    assert list(alert["matches"][0]) == ["id", "url", "words", "share", "share_of_match"]
    assert "0 duplicate alerts, 1 passage alert, 2 kept" in done.stderr
