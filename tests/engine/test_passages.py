import itertools
import random

import pytest

from stream_dedup import Detector, Document
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.errors import SettingsError
from stream_dedup.settings import Settings
from tests.engine.cluster import Cluster
from tests.engine.passage_model import PassageModel, naive_keys, product_keys, stored_keys
from tests.engine.streams import quoting_stream
from tests.support import prose, read_corpus

THOROUGH = {"bands": 128, "rows": 1, "max_matches": 100, "verify": "exact", "passages": True}
ALPHABET = [*"abc", " ", " ", " ", "é", "e\u0301", "語", "日", ",", "ﬃ", "ﷺ", "\u200b"]
QUOTE, ARTICLE = prose("quote", 60), prose("article", 400)


def around(passage, seed, words=300):
    return f"{prose(f'{seed} before', words)} {passage} {prose(f'{seed} after', words)}"


def excerpt(start, end):
    return " ".join(ARTICLE.split()[start:end])


def quoted(alerts):
    return [[match.id for match in alert.matches] for alert in alerts if alert.type == "passage"]


@pytest.mark.parametrize("shingle", ["word:5", "word:1", "char:4"])
def test_keys_are_the_syncmers_of_the_whole_text_however_it_is_cut(shingle):
    rng = random.Random(shingle)
    for length in [0, 3, 12, 40, 200, 200, 9_000]:
        text = "".join(rng.choices(ALPHABET, k=length))
        (head, keys), (expected, words) = product_keys(text, shingle), naive_keys(text, shingle)
        assert (head["words"], list(itertools.accumulate(keys["gap"].tolist()))) == (
            words,
            [word for _, word in expected],
        )
        named = set(zip(keys["hash"].tolist(), (key for key, _ in expected), strict=True))
        assert len(named) == len(set(keys["hash"])) == len(dict(expected))

        detector = Detector(shingle=shingle, passages=True)
        cuts = sorted(rng.choices(range(len(text) + 1), k=30))
        for start, end in itertools.pairwise([0, *cuts, len(text)]):
            detector.add(Document("id", text[start:end], op="append", more=True))
        store = detector._engine.store
        pieced_head, pieced = stored_keys(store.index.arena[store.index.slots["at"].max() :])
        assert (pieced_head["words"], pieced.tolist()) == (words, keys.tolist())


@pytest.mark.parametrize(
    ("shards", "options"),
    [
        (2, {"window": 150}),
        pytest.param(0, {"max_docs": 20}, marks=pytest.mark.slow),
        pytest.param(0, {}, marks=pytest.mark.slow),
        pytest.param(0, {"window": 150}, marks=pytest.mark.slow),
        pytest.param(3, {}, marks=pytest.mark.slow),
    ],
)
def test_a_wild_stream_agrees_with_the_model_through_crashes(shards, options):
    settings, rng = Settings(**THOROUGH, **options), random.Random(shards)
    documents, model = list(quoting_stream(10 * shards)), PassageModel(settings)
    engine, cluster = Detector.from_settings(settings)._engine, Cluster(settings, shards)
    start = alerts = 0
    while batch := documents[start : start + rng.choice([1, 2, 7, 40, 100])]:
        if shards:
            result = cluster.play(batch, lambda _: rng.randrange(shards))
            cluster.crash(rng.randrange(shards))
        else:
            result = engine.add_batch(batch)
            engine = restore(settings, Journal(engine).checkpoint())
        expected = [
            (each.id, model.passages) for each in batch if model.add(each) and model.passages
        ]
        found = [alert for alert in result.alerts if alert.type == "passage"]
        assert [(alert.id, [(m.id, m.words) for m in alert.matches]) for alert in found] == [
            (name, [match[:2] for match in matches]) for name, matches in expected
        ]
        shares = [(m.share, m.share_of_match) for alert in found for m in alert.matches]
        assert shares == [pytest.approx(m[2:], abs=1e-3) for _, each in expected for m in each]
        start, alerts = start + len(batch), alerts + len(found)
    assert alerts > 30


@pytest.mark.parametrize("shingle", ["word:5", "char:5"])
@pytest.mark.parametrize("long_first", [True, False])
def test_a_passage_is_found_in_either_order_and_drops_nothing(long_first, shingle):
    documents = [Document("long", around(QUOTE, 0), "https://a.example/"), Document("short", QUOTE)]
    first, second = documents if long_first else reversed(documents)
    result = Detector(passages=True, shingle=shingle).add_batch([first, second])
    [alert], shares = result.alerts, [60 / 660, 1][:: -1 if long_first else 1]
    [match] = alert.matches
    assert (alert.type, alert.id, match.id, match.url) == (
        "passage",
        second.id,
        first.id,
        first.url,
    )
    assert match.words == pytest.approx(60, abs=10) and not result.dropped
    assert [match.share, match.share_of_match] == pytest.approx(shares, rel=0.17)


def test_passage_words_sets_the_least_length():
    documents = [Document("a", ARTICLE)]
    documents += [Document(str(n), around(excerpt(n, 2 * n), n)) for n in (20, 60, 150)]
    for least, expected in [(10, ["20", "60", "150"]), (40, ["60", "150"]), (100, ["150"])]:
        assert [a.id for a in Detector(passage_words=least).add_batch(documents).alerts] == expected
    with pytest.raises(SettingsError, match="from 10"):
        Detector(passage_words=5)


def test_a_passage_alert_leaves_out_the_whole_matches():
    detector = Detector(passages=True, max_matches=1)
    detector.add(Document("source", around(excerpt(0, 60), 0)))
    for number in range(100):
        alerts = detector.add(Document(f"copy {number}", ARTICLE))
        assert quoted(alerts) == [["source"]]
    assert [alert.type for alert in alerts] == ["duplicate", "passage"]
    assert len({alert.alert_id for alert in alerts}) == 2


@pytest.mark.parametrize("window", [None, 3])
def test_a_footer_soon_stops_raising_alerts_however_short_the_window(window):
    detector = Detector(passages=True, window=window)
    documents = [Document(str(n), f"{prose(n)} {QUOTE}", timestamp=n) for n in range(300)]
    assert len(detector.add_batch(documents).alerts) == 16
    quoting = Document("q", f"{prose('q')} {prose(299)[:400]} {prose('r')} {QUOTE}", timestamp=300)
    assert quoted(detector.add(quoting)) == [["299"]]


@pytest.mark.parametrize("own_words", [0, 100], ids=["whole copies", "copies with additions"])
def test_a_much_copied_article_can_be_quoted_even_once_its_original_is_gone(own_words):
    detector = Detector(passages=True)
    detector.add(Document("original", ARTICLE))
    detector.add_batch(
        Document(f"copy {n}", f"{ARTICLE} {prose(n, own_words)}") for n in range(200)
    )
    [found] = quoted(detector.add(Document("first", around(excerpt(0, 60), 1))))
    assert found[0] == "original"
    detector.add(Document("original", op="delete"))
    [found] = quoted(detector.add(Document("second", around(excerpt(200, 260), 2))))
    assert all(name.startswith("copy") for name in found)


def test_new_versions_do_not_turn_a_passage_into_boilerplate():
    detector = Detector(passages=True)
    for version in range(60):
        alerts = detector.add(Document("ab"[version % 2], around(QUOTE, version)))
    assert quoted(alerts) == [["a"]]


def test_a_growing_document_alerts_only_when_it_quotes_another():
    detector = Detector(passages=True)
    detector.add_batch([Document("quote", QUOTE), Document("article", ARTICLE)])
    pieces = [prose(1), QUOTE[:100], QUOTE[100:], " " + prose(2), " " + excerpt(0, 100)]
    found = [quoted(detector.add(Document("log", piece, op="append"))) for piece in pieces]
    assert found == [[], [], [["quote"]], [], [["article", "quote"]]]


def test_under_a_watch_only_watched_pages_pair_and_make_boilerplate():
    detector = Detector(passages=True, watch="mine.example", max_matches=100)
    thieves = [Document(str(n), around(QUOTE, n), f"https://{n}.example/") for n in range(40)]
    assert not detector.add_batch(thieves[:20]).alerts
    [early] = quoted(detector.add(Document("mine", QUOTE, "https://mine.example/")))
    assert len(early) == 20
    assert quoted(detector.add_batch(thieves[20:]).alerts) == [["mine"]] * 20


def test_an_index_that_grew_and_emptied_holds_no_key():
    detector, names = Detector(passages=True), list(range(3_000))
    result = detector.add_batch(
        Document(n, f"{prose(n % 2_900, 100)} {prose(-(n % 500) - 0.5, 50)}") for n in names
    )
    store = detector._engine.store
    assert len(quoted(result.alerts)) == 2_500 and len(store.index.passage_table) > 1 << 17
    random.Random(0).shuffle(names)
    detector.add_batch(Document(name, op="delete") for name in names)
    assert (store.state["passage_cells"], store.index.passage_table.any()) == (0, False)


def test_a_text_with_too_many_keys_is_searched_in_part_and_says_so(caplog):
    rng = random.Random(0)
    book = f"{QUOTE} {' '.join(map(str, rng.choices(range(9_999), k=300_000)))} {ARTICLE}"
    engine = Detector(passages=True)._engine
    engine.add(Document("book", book))
    engine = restore(engine.settings, Journal(engine).checkpoint())
    assert quoted(engine.add_batch([Document("q", QUOTE), Document("a", ARTICLE)]).alerts) == [
        ["book"]
    ]
    assert "'book' is so long that passages are found only in" in caplog.text


def test_reused_answers_are_found_and_independent_ones_are_not():
    """Labelled by Clough and Stevenson."""
    records, found = read_corpus("labelled/clough_stevenson.jsonl.gz"), []
    detector = Detector(passages=True)
    detector.add_batch(Document(r["id"], r["text"]) for r in records if r["label"] == "orig")
    for record in records:
        if record["label"] != "orig":
            found += [record["label"]] * bool(detector.add(Document("answer", record["text"])))
    assert len(found) >= 38 and "non" not in found
