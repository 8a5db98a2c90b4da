import json

import pytest
from click.testing import CliRunner

from stream_dedup.cli import tune as tune_module
from stream_dedup.cli.main import main
from stream_dedup.index.sizing import bytes_per_document
from stream_dedup.settings import Settings
from tests.support import prose, run_command

pytestmark = pytest.mark.slow


def invoke(*arguments):
    return CliRunner().invoke(main, ["tune", *map(str, arguments)], catch_exceptions=False)


def tune(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)


def write(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


@pytest.fixture
def sample(tmp_path):
    """Pairs of 104 words whose last `n` differ, which gives a similarity of (100-n)/(100+n)."""
    events = []
    for n in range(40):
        edited = f"{prose(n, 104 - n).upper()} {prose(-n - 100, n)}"
        events += [{"id": f"a{n}", "text": prose(n, 104)}, {"id": f"b{n}", "text": edited}]
    return write(tmp_path / "sample.jsonl", events)


def test_only_documents_count_in_a_sample(tmp_path):
    puts = [{"id": id, "text": prose(1)} for id in "ab"]
    queries = [{"id": id, "op": "query", "text": prose(1, 20)} for id in "ac"]
    plain = tune(write(tmp_path / "plain.jsonl", puts))
    ran = invoke(write(tmp_path / "asked.jsonl", queries + puts), "--json")
    assert json.loads(ran.stdout) == plain
    assert ran.stderr.count("Queries are left out") == 1
    end = {"op": "crawled", "url": "https://one.example/"}
    ended = tune(write(tmp_path / "ended.jsonl", [*puts, end]))
    assert ended["bytes_per_document"] == plain["bytes_per_document"]


def test_the_textbook_curve():
    curve = tune("--bands", 20, "--rows", 5)["curve"]
    chance = {point["similarity"]: point["candidate"] for point in curve}
    textbook = [0.006, 0.047, 0.186, 0.470, 0.802, 0.975]
    assert [round(chance[tenths / 10], 3) for tenths in range(2, 8)] == textbook
    assert round(chance[0.8], 4) == 0.9996


def test_the_textbook_lengths():
    plan = tune("--error", 0.05, "--confidence", "99%")
    assert plan["hashes_needed"] == {"hoeffding": 1_060, "normal": 664}
    assert tune("--error", "5%", "--confidence", 0.9545)["num_hashes"] == 400


@pytest.mark.parametrize("verify", ["sketch", "exact"])
@pytest.mark.parametrize("threshold", [0.01, 0.5, 0.8, 1.0])
def test_with_no_goal_it_describes_what_scan_does(threshold, verify):
    plan = tune("--threshold", threshold, "--verify", verify)
    settings = Settings(threshold=threshold, verify=verify)
    assert (plan["bands"], plan["rows"]) == settings.banding
    assert plan["bytes_per_document"] == bytes_per_document(settings)


@pytest.mark.parametrize("recall", [0.5, 0.9, 0.9999])
def test_it_takes_the_fewest_bands_that_reach_the_recall(recall):
    plan = tune("--threshold", 0.7, "--recall", recall)
    missed_by_a_band = 1 - 0.7 ** plan["rows"]
    assert missed_by_a_band ** plan["bands"] <= 1 - recall < missed_by_a_band ** (plan["bands"] - 1)


def test_a_recall_out_of_reach_is_said():
    assert "short of 99%" in invoke("--threshold", 0.1, "--num-hashes", 8).stdout


@pytest.mark.parametrize(("encoding", "block"), [("utf-8", "█"), ("cp1252", "#")])
def test_the_curve_is_drawn(encoding, block):
    ran = run_command("tune", "--bands", 20, "--rows", 5, env={"PYTHONIOENCODING": encoding})
    assert f"0.50  {block * 19:40}  0.4701" in ran.stdout.decode(encoding)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--recall", "99"], "write it as 0.05 or 5%"),
        (["--confidence", "1"], "between 0 and 1"),
        (["--recall", "0.9999999999999999"], "between 0 and 1"),
        (["--error", "nan"], "between 0 and 1"),
        (["--error", "0.001"], "needs 960,400 hashes"),
        (["--threshold", "80"], "threshold must be"),
        (["--bands", "20", "--rows", "5", "--num-hashes", "64"], "need 100 hashes"),
    ],
)
def test_a_goal_out_of_range_is_wrong_usage(arguments, message):
    ran = invoke(*arguments)
    assert ran.exit_code == 2
    assert message in ran.stderr


@pytest.mark.parametrize("goal", [[], ["--threshold", 0.72, "--recall", 0.6, "--error", 0.1]])
def test_scan_with_the_printed_options_gives_the_counted_alerts(sample, goal):
    plan = tune(sample, *goal)
    counts = {row["threshold"]: row["alerts"] for row in plan["sample"]["thresholds"]}
    options = invoke(sample, *goal).stdout.splitlines()[-1].split()
    alerts = run_command("scan", sample, *options).stdout.splitlines()
    assert len(alerts) == counts[plan["threshold"]] > 5


def test_borderline_pairs_lie_on_both_sides(sample):
    found = tune(sample, "--verify", "exact")["sample"]
    counts = {row["threshold"]: row["dropped"] for row in found["thresholds"]}
    assert counts == {0.5: 34, 0.6: 26, 0.7: 18, 0.8: 12, 0.9: 6, 0.95: 3, 1.0: 1}
    assert [(pair["id"], pair["match"], pair["similarity"]) for pair in found["borderline"]] == [
        (f"b{n}", f"a{n}", (100 - n) / (100 + n)) for n in range(9, 15)
    ]
    assert prose(-109, 3) in found["borderline"][0]["excerpt"]


def test_a_sample_may_hold_anything_that_scan_takes(tmp_path):
    events = [
        {"id": "\x1b[2J", "tokens": list(range(10))},
        {"id": "basket", "tokens": list(range(1, 11))},
        {"id": "edited", "text": prose(1)},
        {"id": "edited", "op": "append", "text": " more"},
        {"id": "copy", "text": prose(1, 90)},
        {"id": "edited", "op": "delete"},
        {"id": "bad"},
    ]
    ran = invoke(write(tmp_path / "mixed.jsonl", events))
    assert "Sample: 7 records (1 rejected)" in ran.stdout
    assert "\\x1b[2J  only here: 0" in ran.stdout
    assert "copy" not in ran.stdout
    assert "mixed.jsonl:7" in ran.stderr


def test_a_long_input_is_sampled_from_its_start(sample, monkeypatch):
    monkeypatch.setattr(tune_module, "SAMPLE_DOCUMENTS", 10)
    assert "Sample: the first 10 records" in invoke(sample).stdout


def test_memory_follows_the_samples_length(tmp_path):
    short = write(tmp_path / "short.jsonl", [{"id": "x" * 16, "text": prose(1, 14)}])
    assert tune(short)["bytes_per_document"] == bytes_per_document(Settings(), shingles=10)
