import json
import random

import pytest
from kafka.admin import ConfigResource

from tests.kafka.pipeline import encode, story
from tests.support import prose, run_command

ROOMY = {"max.message.bytes": str(64 << 20)}


def noise(size):
    """Text that no codec packs below half its size."""
    return random.Random(size).randbytes(size // 2).hex(" ", 4)


def test_bad_records_are_kept_with_reason_and_origin_and_the_stream_goes_on(pipeline):
    deep = b'{"text": "a", "x": ' + b"[" * 100_000 + b"]" * 100_000 + b"}"
    bad = [b"{not json", b"\xff\xfe\xfd", deep, b'{"title": "\\u001b[2J"}', b"", b"[1]"]
    gap = {"id": "d1", "op": "append", "text": "x", "seq": 7}
    pipeline.put([story(1, seq=0), *((b"k", value) for value in bad), gap, story(2, like=1)])
    log = pipeline.run()
    letters = pipeline.dead_letters()
    assert [record.value for record, _ in letters] == [*bad, encode(gap)]
    assert [(h["topic"], h["partition"], h["offset"]) for _, h in letters] == [
        (pipeline.input, "0", str(offset)) for offset in range(1, 8)
    ]
    assert "not valid JSON" in letters[0][1]["reason"]
    assert "nested too deeply" in letters[2][1]["reason"]
    assert "seq" in letters[6][1]["reason"]
    assert f"Rejected {pipeline.input}:0:1: not valid JSON" in log and "\x1b" not in log
    assert pipeline.pairs() == [("d2", "d1")]
    assert pipeline.unique() == [encode(story(1, seq=0))]


@pytest.mark.slow
def test_a_20_mb_document_is_ordinary(pipeline, tmp_path):
    text = noise(20_000_000)
    events = [{"id": "a", "text": text}, {"id": "b", "text": text + " and more"}]
    (tmp_path / "big.jsonl").write_bytes(b"\n".join(map(encode, events)))
    pipeline.delete(pipeline.input)
    servers = ("--bootstrap-servers", pipeline.servers)
    sent = run_command("send", tmp_path / "big.jsonl", *servers, "--topic", pipeline.input)
    assert sent.returncode == 0, sent.stderr
    pipeline.run("--verify", "exact")
    assert pipeline.pairs() == [("b", "a")]
    assert [json.loads(value) for value in pipeline.unique()] == events[:1]


@pytest.mark.slow
def test_what_came_in_compressed_goes_out_and_what_cannot_names_the_setting(make_pipeline):
    pipeline = make_pipeline(configs=ROOMY)
    pipeline.create(pipeline.unique_topic)
    pipeline.create(pipeline.dead_topic)
    packs = {"id": "packs", "text": prose(1, 1_000) * 1_000}
    too_big = {"id": "big", "text": noise(4_000_000)}
    pipeline.put([packs, too_big, story(1), story(2, like=1)], compression_type="gzip")
    assert "max.message.bytes" in pipeline.run()
    assert pipeline.unique() == [encode(packs), encode(story(1))]
    ((record, headers),) = pipeline.dead_letters()
    assert pipeline.unique_topic in headers["reason"] and "max.message.bytes" in headers["reason"]
    assert pipeline.dead_topic in headers["truncated"] and headers["offset"] == "1"
    assert record.value and encode(too_big).startswith(record.value)
    assert pipeline.pairs() == [("d2", "d1")]


@pytest.mark.slow
def test_a_limit_lowered_while_running_does_not_wedge_the_stream(pipeline):
    process = pipeline.start().wait_for_phase("active")
    limit = ConfigResource("topic", pipeline.unique_topic, {"max.message.bytes": "20000"})
    pipeline.admin.alter_configs([limit])
    process.wait_until(lambda: "'20000'" in str(pipeline.admin.describe_configs([limit])))
    pipeline.put([story(1), {"id": "big", "text": noise(200_000)}, story(2, like=1)])
    pipeline.wait_until_consumed(process)
    assert [record.key for record, _ in pipeline.dead_letters()] == [b"big"]
    assert pipeline.pairs() == [("d2", "d1")]


def test_compacted_outputs_and_an_oversized_alert_do_not_wedge_the_stream(pipeline):
    for topic in (pipeline.unique_topic, pipeline.dead_topic):
        pipeline.create(topic, configs={"cleanup.policy": "compact"})
    pipeline.create(pipeline.alerts_topic, configs={"max.message.bytes": "4000"})
    wordy = story(2, like=1, url="https://one.example/" + noise(20_000))
    pipeline.put([(None, encode(story(1))), wordy])
    pipeline.run()
    reasons = {headers["offset"]: headers["reason"] for _, headers in pipeline.dead_letters()}
    assert "compacted" in reasons["0"] and "alert was not published" in reasons["1"]


@pytest.mark.slow
def test_send_names_the_setting_for_a_record_too_large_and_sends_the_rest(pipeline):
    lines = [encode(story(1)), encode({"id": 7, "text": noise(4_000_000)}), b"{", encode(story(2))]
    sent = run_command(
        *("send", "-", "--bootstrap-servers", pipeline.servers, "--topic", pipeline.input),
        stdin=b"\n".join(lines),
    )
    assert sent.returncode == 3
    assert b"max.message.bytes" in sent.stderr
    assert f"Sent 2 records to {pipeline.input}, rejected 2".encode() in sent.stderr
    assert [(r.key, r.value) for r in pipeline.read(pipeline.input)] == [
        (b"d1", lines[0]),
        (b"d2", lines[3]),
    ]
