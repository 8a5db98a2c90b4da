import json
import re

import pytest
from click.testing import CliRunner

from stream_dedup import Detector, Document
from stream_dedup.cli.main import main
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.shards.proposal import decode_proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.errors import SettingsError, StateError
from stream_dedup.presets import PRESETS
from stream_dedup.settings import Settings
from tests.benchmarks import labelled
from tests.support import corpus_path, prose


def invoke(*arguments, **env):
    return CliRunner().invoke(main, list(map(str, arguments)), env=env, catch_exceptions=False)


@pytest.fixture
def settings_of_scan(monkeypatch):
    """Gives the settings that a scan with these options would run with."""
    seen = []
    monkeypatch.setattr("stream_dedup.cli.scanning.scan", lambda *given: seen.append(given[2]) or 0)
    return lambda *options, **env: invoke("scan", "-", *options, **env) and seen.pop()


def write(path, texts):
    path.write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    return path


@pytest.mark.parametrize("preset", PRESETS)
def test_the_command_line_and_python_agree(preset, settings_of_scan):
    expected = Settings(**PRESETS[preset])
    assert settings_of_scan("--preset", preset) == Detector(preset=preset).settings == expected


def test_a_given_option_wins_even_if_it_is_the_default(settings_of_scan, tmp_path):
    off = {"threshold": 0.8, "shingle": "word:5", "fold": [], "ignore": "none", "min_words": 0}
    off |= {"keep_symbols": False, "passages": False}
    flags = "--threshold 0.8 --shingle word:5 --fold none --ignore= --min-words 0"
    flags += " --no-keep-symbols --no-passages"
    env = {f"STREAM_DEDUP_{name.upper()}": str(value) for name, value in off.items()}
    env["STREAM_DEDUP_FOLD"] = "none"
    config = tmp_path / "config.toml"
    config.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in off.items()))
    for preset in PRESETS:
        assert Detector(preset=preset, **off).settings == Settings()
        assert settings_of_scan(*flags.split(), STREAM_DEDUP_PRESET=preset) == Settings()
        assert settings_of_scan("--preset", preset, **env) == Settings()
        assert settings_of_scan("--preset", preset, "--config", config) == Settings()


def test_a_list_may_come_in_any_order_and_in_parts(settings_of_scan):
    settings = settings_of_scan("--fold", "hyphens", "--fold", "lookalikes, accents")
    assert settings.fold == ("accents", "lookalikes", "hyphens")


def test_an_unknown_preset_is_refused():
    with pytest.raises(SettingsError, match="one of news, short, ocr, web, code, not 'tweets'"):
        Detector(preset="tweets")


FORMS = [
    [],
    ["--fold", "accents"],
    ["--preset", "short"],
    ["--preset", "web"],
    ["--preset", "code", "--ignore", "urls", "--min-words", "9"],
]


@pytest.mark.parametrize("then", FORMS, ids=" ".join)
def test_state_with_other_forms_is_refused_with_advice_that_works(then, settings_of_scan):
    engine = Engine(settings_of_scan(*then))
    journal = Journal(engine)
    engine.add(Document("a", prose(1)))
    stored = list(journal.changes())
    for now in FORMS:
        if now != then:
            with pytest.raises(StateError) as refusal:
                restore(settings_of_scan(*now), stored)
            advice = re.search("Run with (.*), or start", str(refusal.value))[1].split()
            # The advice takes the place of the same options.
            pairs = zip(now[::2], now[1::2], strict=True)
            kept = [word for pair in pairs if pair[0] not in advice for word in pair]
            restored = restore(settings_of_scan(*kept, *advice), stored)
            assert restored.add(Document("b", prose(1))).alerts


def test_a_worker_with_other_forms_is_refused():
    proposal = decode_proposal(Shard(Engine(Settings(fold="accents")), 0).propose([]))
    with pytest.raises(StateError, match="same settings"):
        Round(Settings(), [proposal])


def test_a_tag_and_a_link_may_be_cut_by_a_restart():
    settings = Settings(ignore="markup,urls")
    pieces = [prose(1) + " <a hr", 'ef="x">ht', "tps://a.example/", "b</a> end"]
    stored = []
    for piece in pieces:
        engine = restore(settings, stored)
        journal = Journal(engine)
        engine.add(Document("a", piece, op="append"))
        stored += journal.changes()
    [alert] = restore(settings, stored).add(Document("b", prose(1) + " end")).alerts
    assert alert.matches[0].identical


def test_scan_warns_of_markup_only_if_it_is_compared(tmp_path, caplog):
    posts = write(tmp_path / "posts.jsonl", ["<p>one</p><p>two</p>"])
    invoke("scan", posts, "--ignore", "urls,markup")
    assert not caplog.text
    invoke("scan", posts)
    assert "--ignore markup" in caplog.text


def test_scan_hints_at_short_only_where_that_would_help(tmp_path):
    titles = write(tmp_path / "titles.jsonl", [prose(seed, 8 + seed) for seed in range(20)])
    stories = write(tmp_path / "stories.jsonl", [prose(seed, 35 + seed) for seed in range(20)])
    assert "Try --preset short" in invoke("scan", titles).stderr
    assert "--preset" not in invoke("scan", titles, "--preset", "short").stderr
    assert "--preset" not in invoke("scan", stories).stderr


@pytest.mark.parametrize(
    ("options", "remark"),
    [
        ([], "no word: 1. To compare emoji and symbols, add --keep-symbols."),
        (["--ignore", "urls"], "no word once --ignore has been applied: 2."),
        (["--min-words", "4"], "too few words for --min-words: 3."),
    ],
)
def test_scan_counts_the_texts_that_can_match_nothing(tmp_path, options, remark):
    posts = write(tmp_path / "posts.jsonl", ["🔥", "http://a.example", "one two", prose(1)])
    assert remark in invoke("scan", posts, *options).stderr


def test_tune_counts_what_scan_finds_with_each_preset(tmp_path):
    story = prose(1, 200)
    texts = ["Bridge shut for café works", "Bridge shuts for cafe works", "x + 7 = y", "x - 7 = y"]
    sample = write(tmp_path / "sample.jsonl", [*texts, story, story[:500] + " " + prose(2, 200)])
    rows = json.loads(invoke("tune", sample, "--json").stdout)["sample"]["presets"]
    for row in rows:
        alerts = invoke("scan", sample, "--preset", row["preset"]).stdout.splitlines()
        assert len(alerts) == row["alerts"] + row["passage_alerts"]
    found = {row["preset"]: (row["alerts"], row["passage_alerts"]) for row in rows}
    assert (found["short"], found["web"], found["code"]) == ((2, 0), (1, 1), (0, 0))
    assert "Bridge shuts for" in invoke("tune", sample).stdout


@pytest.mark.parametrize(
    "options",
    ["--preset short --fold none", "--preset web --no-passages --keep-symbols", "--min-words 5"],
)
def test_tune_prints_options_that_give_its_settings(options, settings_of_scan):
    printed = invoke("tune", *options.split()).stdout.splitlines()[-1].split()
    assert settings_of_scan(*printed) == settings_of_scan(*options.split())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "preset"), labelled.SETS.items())
def test_a_preset_finds_what_people_labelled(name, preset):
    records = labelled.read_records(corpus_path(f"labelled/{name}.jsonl.gz"))
    pairs = labelled.our_pairs([record["text"] for record in records], preset=preset)
    assert labelled.scores(pairs, records)[2] >= {"short": 0.88, "ocr": 0.97, "news": 0.98}[preset]
