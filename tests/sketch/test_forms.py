import random
import unicodedata

import pytest

from stream_dedup import Detector, Document, LSHIndex, MinHash
from stream_dedup.errors import SettingsError
from stream_dedup.settings import FOLDS, IGNORABLE, Settings
from stream_dedup.sketch.tokens import tokenize
from tests import naive, naive_forms, strategies
from tests.support import prose

ALL = {"fold": FOLDS, "ignore": IGNORABLE, "keep_symbols": True}
PARTS = [
    *strategies.AWKWARD,
    *"<<>>&;#/=\"'-.:@!_(+ \n\r\t\0\x01\x7f\x85",
    *"аеНнвьһйёνΝηΗςϲάıøæéÉىیكکأَـ٣۳२²⁻−–‐€👍🏽“\u2065\U000e0041",
    *["<b>", "</B>", "<p ", "<br/>", " class=", '="', "<!--", "-->", "<![CDATA[", "<?x", "<!d"],
    *["<script>", "</Script>", "<style ", "</style", "&amp;", "&eacute", "&#x27;", "&#", "&#146;"],
    *["&#769;", "&NotEqualTilde;", "&#x1F600;", "&#99999999999;", "&shy;", "&nosuch;", "&#0;"],
    *["http://", "www.", "t.example/", " @", "-\n", "- ", "\u00ad\n", "word", "Word ", "x" * 31],
    *["я" * 11, "a." * 16, " " * 40, "7"],
]


def awkward_cases(seed, count, most_parts=40):
    """Texts, each with some of the forms."""
    rng = random.Random(seed)
    for _ in range(count):
        parts = rng.sample(PARTS, rng.choice([6, 20, len(PARTS)]))
        forms = {
            "fold": tuple(name for name in FOLDS if rng.random() < 0.6),
            "ignore": tuple(name for name in IGNORABLE if rng.random() < 0.6),
            "keep_symbols": rng.random() < 0.5,
        }
        yield rng, "".join(rng.choices(parts, k=rng.randrange(most_parts))), forms


def tokens_of(text, **forms):
    return " ".join(tokenize(text, Settings(**forms)))


@pytest.mark.parametrize(
    ("fold", "text", "same"),
    [
        ("accents", "Él pidió CAFÉ, cre\u0300me, Việt", "el pidio cafe creme viet"),
        ("accents", "Łódź Søren œuvre", "lodz soren oeuvre"),
        ("accents", "Καλημέρα ᾠδή", "ΚΑΛΗΜΕΡΑ ΩΔΗ"),
        ("accents", "ılık İzmir için", "ILIK İZMİR İÇİN"),
        ("accents", "كَتَبَ أَحْمَد جمـــيل", "كتب احمد جميل"),
        ("accents", "یک کتاب ۱۲", "يك كتاب ١٢"),
        ("lookalikes", "а сору оf уоur раssроrt", "a copy of your passport"),
        ("lookalikes", "ВАNК ΤΗΕ Νew loνe tһis ϲat саfé", "bank the new love this cat café"),
        ("lookalikes", "Пpивeт, Mocквa, ёлкa", "привет москва ëлка"),
        ("lookalikes", "Tι κάνoυν", "ΤΙ ΚΆΝΟΥΝ"),
        ("lookalikes", "pa\u200br\x02c\u2065e\U000e0fffl\u00ad", "parcel"),
        ("hyphens", "foot-\nbridge re\u2010 \r\n  built so\u00ad\nft", "footbridge rebuilt soft"),
        ("hyphens", "пере-\nнос", "перенос"),
    ],
)
def test_folding_finds_the_copy(fold, text, same):
    assert tokens_of(text, fold=fold) == tokens_of(same, fold=fold)
    assert tokens_of(text) != tokens_of(same)


@pytest.mark.parametrize(
    "words",
    [
        "कल काल कील कुल कलं",
        "ปา ป่า ป้า ปี",
        "はは ばば ぱぱ ロ 口",
        "мой мои все всё нет вет ьет һет",
        "ол өл ұл үл ул ії іі",
        "да ґа га",
        "가 각 간",
        "ναι ηαι γη υη σε οε",
        "modern modem l0ve love Il ll",
        "باب ناب كتابة كتابه",
    ],
)
def test_folding_keeps_apart_what_a_script_does(words):
    assert len({tokens_of(word, fold=FOLDS) for word in words.split()}) == len(words.split())


def test_lookalikes_change_no_match_within_greek_or_cyrillic():
    for first, last in ((0x0386, 0x03CE), (0x0400, 0x052F), (0x0531, 0x0586)):
        letters = [chr(code) for code in range(first, last + 1) if chr(code).isalpha()]
        pairs = {(tokens_of(each), tokens_of(each, fold="lookalikes")) for each in letters}
        plain, folded = map(set, zip(*pairs, strict=True))
        assert len(pairs) == len(plain) == len(folded)


@pytest.mark.parametrize(
    ("forms", "text", "tokens"),
    [
        ({"fold": "hyphens"}, "well-known 1990-\n95 a -\nb x-\n7", "well known 1990 95 a b x 7"),
        ({"fold": "hyphens"}, "two\u00ad words", "two words"),
        ({"ignore": "urls"}, "see HTTPS://a.example/b?c=d&e (www.b.example) now", "see now"),
        ({"ignore": "urls"}, 'go.example/x1 "s3://b/k",end 看http://a.example/b好', "end 看 好"),
        ({"ignore": "urls"}, "and/or U.S./Japan 3.5/4 awww.ok", "and or u s japan 3 5 4 awww ok"),
        ({"ignore": "mentions"}, "@a_1, hi (@zoë@m.example) me@a.example", "hi me a example"),
        ({"ignore": "numbers"}, "job-6 a3f9 took 40ms ٣ 第3名 ²", "job took 第 名"),
        ({"ignore": "numbers"}, "id " + "ab1" * 90 + " done", "id done"),
        ({"ignore": "markup"}, "<p>one</p><P>t<b>w</b>o<br/>3<!-- a > b -->", "one two 3"),
        ({"ignore": "markup"}, f"<img alt='a > b' src=\"{'x' * 9_000}\">caf&eacute;", "café"),
        ({"ignore": "markup"}, "<style>p{}</style><script>a<b</SCRIPT >&#x41;&#156;", "aœ"),
        ({"ignore": "markup"}, "a <b and c=1 <me@a.example> R&D", "a b and c 1 me a example r d"),
        ({"ignore": "markup"}, "<?xml v='1'?><t><![CDATA[x]]></t>&lt;y&gt;", "x y"),
        ({"keep_symbols": True}, "if (a<=b && !ok) x−7;", "if a < = b & & ! ok x - 7"),
        ({"keep_symbols": True}, "Hi, you! It's €9, or $9?", "hi you it s € 9 or $ 9"),
        ({"keep_symbols": True}, "2³ C# 👍🏽❤️★", "2 ^ 3 c # 👍 ❤ ★"),
        (ALL, '<a href="x">@bo</a> Rе&shy;\nnée 2x http://a.example +', "renee +"),
    ],
)
def test_tokens(forms, text, tokens):
    assert tokens_of(text, **forms) == tokens


def check_against_the_reference(cases):
    for _, text, forms in cases:
        assert tokenize(text, Settings(**forms)) == naive_forms.tokens(text, **forms), (text, forms)


@pytest.mark.slow
def test_the_kernels_agree_with_the_reference():
    check_against_the_reference(awkward_cases(1, 600))


@pytest.mark.slow
def test_texts_of_many_blocks_agree_with_the_reference():
    texts = ((rng, text * 40, forms) for rng, text, forms in awkward_cases(2, 150))
    # A longer run of marks is normalised in parts.
    check_against_the_reference(case for case in texts if "a" in case[1] or " " in case[1])


@pytest.mark.slow
@pytest.mark.skipif(unicodedata.unidata_version > "15.1.0", reason="knows newer characters")
@pytest.mark.parametrize("forms", [ALL, {"fold": ("lookalikes",)}, {"fold": ("accents",)}])
def test_the_tables_agree_with_the_reference(forms):
    codes = [*range(0x3400), *range(0xA000, 0xAC10), *range(0xF900, 0x1FB00)]
    chars = [chr(code) for code in codes if unicodedata.category(chr(code)) != "Cn"]
    for start in range(0, len(chars), 100):
        text = " ".join(f"{char} x{char}" for char in chars[start : start + 100])
        assert tokenize(text, Settings(**forms)) == naive_forms.tokens(text, **forms)


def test_any_cutting_gives_the_whole_texts_sketch():
    for rng, text, forms in awkward_cases(3, 600):
        options = {"shingle": rng.choice(["word:2", "char:3"]), **forms}
        cuts = sorted(rng.sample(range(len(text)), min(len(text), rng.choice([1, 5, 500]))))
        cut = MinHash(**options)
        for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True):
            cut.update(text[start:end])
        assert cut._sketch.tobytes() == MinHash(text, **options)._sketch.tobytes(), (text, forms)


def test_the_sketch_is_that_of_the_references_tokens():
    for _, text, forms in awkward_cases(4, 200):
        if not forms["keep_symbols"]:
            tokens = naive_forms.tokens(text, **forms)
            sketch = MinHash(text, shingle="word:2", **forms)
            if naive.tokens(" ".join(tokens)) == tokens:
                plain = MinHash(" ".join(tokens), shingle="word:2")
                assert sketch.signature.tolist() == plain.signature.tolist()


@pytest.mark.parametrize("unit", ["ﷺ", "+", "&nGt;", "<a-", "я", "a-", "x", "<b " + "ﷺ" * 30])
def test_an_endless_run_fits_the_scratch_space_and_keeps_a_small_tail(unit):
    text = unit * (2_400 // len(unit.encode()))
    assert tokenize(text, Settings(**ALL)) == naive_forms.tokens(text, **ALL)
    assert MinHash(text, shingle="char:3", **ALL)._sketch.nbytes < 3_000


def alerted(texts, **options):
    batch = [Document(str(number), text) for number, text in enumerate(texts)]
    return [int(alert.id) for alert in Detector(**options).add_batch(batch).alerts]


@pytest.mark.parametrize("shingle", ["word:5", "char:3"])
def test_a_text_under_min_words_matches_nothing(shingle):
    texts = ["Editorial note", "Editorial note", "Editorial note 2", "Editorial note 2"]
    assert alerted(texts, shingle=shingle, threshold=0.5, min_words=3) == [3]
    assert alerted(texts, shingle=shingle, min_words=3, ignore="numbers") == []


def test_words_are_counted_across_pieces():
    detector = Detector(min_words=3)
    for name in "ab":
        assert not detector.add(Document(name, "one t"))
        assert not detector.add(Document(name, "wo ", op="append"))
    assert not detector.add(Document("a", "three", op="append"))
    assert detector.add(Document("b", "three", op="append"))[0].duplicate_of == "a"


def test_a_text_under_min_words_shares_no_passage():
    texts = [prose(1, 60), prose(1, 60) + prose(2, 300), prose(1, 60)]
    assert alerted(texts, passages=True) == [1, 2, 2]
    assert alerted(texts, passages=True, min_words=100) == []


def test_a_text_that_is_left_with_no_token_matches_nothing():
    assert alerted(["http://a.example/1", "@bo 77", "@bo 77", "<hr>"], ignore=IGNORABLE) == []


def test_an_index_takes_its_forms_from_the_first_sketch():
    index = LSHIndex()
    index.insert("a", MinHash("un café noir", fold="accents"))
    assert index.query(MinHash("un cafe noir", fold=["accents"])) == [("a", 1.0)]
    with pytest.raises(SettingsError, match="fold"):
        index.query(MinHash("un cafe noir"))


@pytest.mark.parametrize(
    "options",
    [{"fold": "accent"}, {"fold": True}, {"ignore": "none,urls"}, {"min_words": -1}],
)
def test_a_bad_form_is_refused(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        Detector(**options)
