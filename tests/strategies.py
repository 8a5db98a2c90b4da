"""Hypothesis strategies for text that is hard to cut."""

import unicodedata

from hypothesis import strategies as st

AWKWARD = (
    "aeAE09 .\n=<ßİǆﬁ½Ⅳ㌀ﷺ™ΣςᾳΐЖ"  # folding and expansions
    "\u0301\u0323\u0338\u0345\u0344\u3099\uff9e\u0f73\u0b3e\u0b47"  # marks that compose or reorder
    "\u1100\u1161\u11a8가각ㄱㅏ"  # Hangul
    "\u200b\u200d\u00ad\ufe0f\ufeff"  # invisible
    "日本かカｶกำ้ខက𠀀𝐀😀"
)
# Characters that Unicode 15.1, the product's version, and this Python both know.
_KNOWN = st.characters(exclude_categories=["Cn", "Cs"]).filter(
    lambda char: (
        unicodedata.unidata_version <= "15.1.0" or unicodedata.ucd_3_2_0.category(char) != "Cn"
    )
)
_WORDS = st.text("abcdefgh", min_size=1, max_size=40).map(lambda word: word + " ")
texts = st.lists(st.sampled_from(AWKWARD) | _KNOWN | _WORDS, max_size=120).map("".join)
shingles = st.sampled_from(["word:1", "word:2", "word:5", "char:1", "char:3", "char:9"])


@st.composite
def cuttings(draw, of=texts):
    text = draw(of)
    cuts = sorted(draw(st.lists(st.integers(0, len(text)), max_size=12)))
    return [text[start:end] for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True)]
