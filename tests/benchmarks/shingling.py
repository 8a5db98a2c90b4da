"""The quickest shingling we could write in Python, for the peers that have none of their own."""

import re
import unicodedata
from itertools import chain

import numpy as np

from tests.naive import UNSPACED_RANGES

SIZE = 5
_ASCII = bytes(ord(c.lower()) if c.isalnum() and c.isascii() else 32 for c in map(chr, range(256)))
_UNSPACED = "".join(f"{chr(low)}-{chr(high)}" for low, high in UNSPACED_RANGES)
_TOKEN = re.compile(rf"[^\W_{_UNSPACED}]+|[^\W_]")


def tokens(text):
    if text.isascii():
        return text.encode().translate(_ASCII).decode().split()
    return _TOKEN.findall(unicodedata.normalize("NFKC", text).casefold())


def shingles(text):
    words = tokens(text)
    if len(words) < SIZE:
        return [" ".join(words)]
    return list(map(" ".join, zip(words, words[1:], words[2:], words[3:], words[4:], strict=False)))


def hashed_shingles(texts):
    """A whole batch's shingle hashes and each text's offset, with no string made per shingle."""
    split = [
        words + [""] * (SIZE - len(words)) if len(words) < SIZE else words
        for words in map(tokens, texts)
    ]
    ends = np.cumsum(list(map(len, split)))
    hashes = np.fromiter(map(hash, chain.from_iterable(split)), np.int64, ends[-1]).view(np.uint64)
    rolled = hashes.copy()
    for step in range(1, SIZE):
        rolled *= np.uint64(0x9E3779B97F4A7C15)
        rolled[:-step] += hashes[step:]
    whole = np.ones(len(hashes), bool)
    for step in range(1, SIZE):
        whole[ends - step] = False
    offsets = np.concatenate([[0], ends - (SIZE - 1) * np.arange(1, len(ends) + 1)])
    return rolled[whole], offsets.astype(np.uint64)
