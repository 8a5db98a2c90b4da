import random
import sys
import unicodedata

import pytest
from hypothesis import given, settings

from stream_dedup.sketch.tokens import tokenize
from tests import naive, strategies


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("Hello, WORLD! 3.14 snake_case", ["hello", "world", "3", "14", "snake", "case"]),
        ("Straße ﬁn Ｗｉｄｅ", ["strasse", "fin", "wide"]),
        ("cafe\u0301 co\u00adop\u200berate", ["café", "cooperate"]),
        ("东京2020年 カナ", ["东", "京", "2020", "年", "カ", "ナ"]),
        ("ไทย 한국어 हिन्दी", ["ไ", "ท", "ย", "한국어", "हिन्दी"]),
        ("?! ❤️ \ud83d", []),
    ],
)
def test_tokens(text, tokens):
    assert tokenize(text) == tokens


@pytest.mark.slow
@settings(max_examples=500)
@given(strategies.texts)
def test_agrees_with_the_standard_library(text):
    assert tokenize(text) == naive.tokens(text)


@pytest.mark.slow
@pytest.mark.skipif(unicodedata.unidata_version > "15.1.0", reason="knows newer characters")
def test_every_character_alone_decomposed_and_shuffled():
    assigned = (chr(code) for code in range(sys.maxunicode + 1))
    chars = [char for char in assigned if unicodedata.category(char) not in ("Cn", "Cs", "Co")]
    spaced = " ".join(chars)
    active = [
        char for char in chars if unicodedata.decomposition(char) or unicodedata.combining(char)
    ]
    shuffled = "".join(random.Random(1).choices(active, k=100_000))
    for text in (spaced, unicodedata.normalize("NFD", spaced), shuffled):
        assert tokenize(text) == naive.tokens(text)


def test_the_character_that_grows_most_fits_the_scratch_space():
    for char in "ﷺ㌖":
        assert tokenize(char * 5_000) == naive.tokens(char * 5_000)
