import random
import statistics

import numpy as np
import pytest
import xxhash
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_dedup import LSHIndex, MinHash
from stream_dedup.sketch import layout
from tests import naive, strategies
from tests.support import prose

SKETCHES = ["one-pass", "k-hash"]
MASK = 2**64 - 1


def of_tokens(tokens, **options):
    sketch = MinHash(**options)
    sketch.update_tokens(tokens)
    return sketch


def in_pieces(pieces, **options):
    sketch = MinHash(**options)
    for piece in pieces:
        sketch.update(piece)
    return sketch


def scramble(word):
    product = (word ^ 0x85EBCA77C2B2AE63) * 0x9E3779B185EBCA87
    return (product ^ product >> 64) & MASK


def token_hash(token):
    folded = b"".join(
        bytes([code] if code < 128 else [128 | code >> shift & 127 for shift in (0, 7, 14)])
        for code in map(ord, token)
    )
    state = 0x165667B19E3779F9
    for at in range(0, max(len(folded), 16), 8):
        state = scramble(state ^ int.from_bytes(folded[at : at + 8], "little"))
    return state


def reference(text, shingle):
    """The one-pass signature and the fingerprint, from their definitions."""
    number = token_hash if shingle.startswith("word") else ord
    signature = [0xFFFF] * 256
    for units in naive.shingles(text, shingle):
        rolling = 0
        for unit in units:
            rolling = (rolling * 0xC2B2AE3D27D4EB4F + number(unit)) & MASK
        high, low = divmod(scramble(scramble(rolling)), 2**32)
        value = (int(np.float32(low >> 1 | 1).view(np.uint32)) >> 12) - (127 << 11)
        signature[high >> 24] = min(signature[high >> 24], value)
    sequence = np.array([number(unit) for unit in naive.units(text, shingle)], "<u8")
    return signature, xxhash.xxh64_intdigest(sequence.tobytes())


@pytest.mark.slow
@settings(max_examples=300)
@given(strategies.texts, strategies.shingles)
def test_signature_and_fingerprint_follow_their_definitions(text, shingle):
    sketch = MinHash(text, shingle=shingle)
    fingerprint = sketch._sketch[: layout.HEADER_WORDS].view(layout.HEADER)["fingerprint"][0]
    assert (sketch.signature.tolist(), fingerprint) == reference(text, shingle)


@pytest.mark.slow
@pytest.mark.parametrize("shingle", ["word:5", "word:64", "char:4"])
def test_a_text_of_many_blocks_follows_the_definition(shingle):
    text = "".join(random.Random(2).choices([*strategies.AWKWARD, "word ", "x" * 50], k=9_000))
    assert MinHash(text, shingle=shingle).signature.tolist() == reference(text, shingle)[0]


@settings(max_examples=500)
@given(
    strategies.cuttings(), strategies.shingles, st.sampled_from(SKETCHES), st.sampled_from([7, 256])
)
def test_any_cutting_gives_the_whole_texts_sketch(pieces, shingle, sketch, num_hashes):
    options = {"shingle": shingle, "sketch": sketch, "num_hashes": num_hashes}
    whole, cut = MinHash("".join(pieces), **options), in_pieces(pieces, **options)
    assert cut.signature.tolist() == whole.signature.tolist()
    assert cut._sketch.tobytes() == whole._sketch.tobytes()


@pytest.mark.parametrize("text", ["a" + "\u0323\u0301" * 100, "ﷺ" + "\u0344" * 90, "x" * 10_000])
def test_an_endless_word_is_cut_anywhere_and_keeps_a_small_tail(text):
    whole = MinHash(text, shingle="char:3")
    assert in_pieces(text, shingle="char:3")._sketch.tobytes() == whole._sketch.tobytes()
    assert whole._sketch.nbytes < 512


@settings(max_examples=200)
@given(strategies.texts, strategies.texts, strategies.shingles)
def test_short_texts_compare_exactly(shared, extra, shingle):
    left, right = shared[:150], shared[:100] + extra[:50]
    sketches = [MinHash(text, shingle=shingle, num_hashes=4_096) for text in (left, right)]
    exact = naive.jaccard(naive.shingles(left, shingle), naive.shingles(right, shingle))
    assert sketches[0].jaccard(sketches[1]) == exact


@pytest.mark.parametrize("sketch", SKETCHES)
@pytest.mark.parametrize("union", [100, 400, 5_000])
def test_the_estimate_is_unbiased_and_no_noisier_than_theory(sketch, union):
    estimates = []
    for trial in range(200):
        words = [f"{trial}x{number}" for number in range(union)]
        left, right = words[union // 10 :], words[: -union // 10]
        options = {"shingle": "word:1", "sketch": sketch}
        estimates.append(
            MinHash(" ".join(left), **options).jaccard(MinHash(" ".join(right), **options))
        )
    deviation = (0.8 * 0.2 / 256) ** 0.5
    assert statistics.mean(estimates) == pytest.approx(0.8, abs=3.5 * deviation / 200**0.5)
    assert statistics.stdev(estimates) < 1.2 * deviation


@pytest.mark.parametrize("sketch", SKETCHES)
@pytest.mark.parametrize(("left", "right"), [(3, 4), (40, 50), (10, 500), (500, 10), (900, 900)])
def test_a_merge_is_the_sketch_of_the_union(sketch, left, right):
    merged = of_tokens(range(left), sketch=sketch)
    merged.merge(of_tokens(range(left // 2, left // 2 + right), sketch=sketch))
    union = of_tokens(range(max(left, left // 2 + right)), sketch=sketch)
    assert merged.signature.tolist() == union.signature.tolist()
    assert merged.jaccard(union) == 1.0


def test_merged_texts_keep_their_last_shingles():
    left, right = MinHash(prose(1)), MinHash("short one")
    expected = np.minimum(left.signature, right.signature)
    untouched = left.copy()
    left.merge(right)
    assert left.signature.tolist() == expected.tolist()
    assert untouched.signature.tolist() == MinHash(prose(1)).signature.tolist()


@pytest.mark.parametrize(
    "other", [{"shingle": "char:5"}, {"num_hashes": 128}, {"sketch": "k-hash"}]
)
def test_sketches_with_other_settings_refuse_to_meet(other):
    for meet in (MinHash.merge, MinHash.jaccard):
        with pytest.raises(ValueError, match=next(iter(other))):
            meet(MinHash("a"), MinHash("a", **other))


def test_textbook_values():
    assert of_tokens([0, 1, 2, 5, 6]).jaccard(of_tokens(["0", 2, 3, 5, 7, 9])) == 0.375
    assert MinHash("abcd", shingle="char:2").jaccard(MinHash("dbcd", shingle="char:2")) == 0.5


def test_nothing_resembles_nothing():
    assert MinHash().jaccard(MinHash("?!")) == 0.0


@pytest.mark.parametrize("words", [3, 20, 400])
@pytest.mark.parametrize("by_tokens", [False, True])
def test_a_text_that_follows_a_union_adds_only_its_own_shingles(words, by_tokens):
    first, text = MinHash(None if by_tokens else prose(1, words)), prose(2, words)
    first.update_tokens(range(words * by_tokens))
    stepwise, whole = MinHash(), MinHash(text)
    stepwise.merge(first)
    for at in range(0, len(text), 7):
        stepwise.copy().update("a twin's piece")
        stepwise.update(text[at : at + 7])
    whole.merge(first)
    assert stepwise.jaccard(whole) == 1.0


def test_bytes_are_tokens_as_in_datasketch():
    ported, native = MinHash(), MinHash()
    for word in ["red", "föx", "red", "owl"]:
        ported.update(word.encode())
    native.update_tokens(["red", "föx", b"hen"])
    assert ported.jaccard(native) == 0.5


def test_what_is_no_sketch_gets_a_type_error():
    for use in (MinHash().jaccard, MinHash().merge, LSHIndex().query, LSHIndex().candidates):
        with pytest.raises(TypeError, match=r"not str: make one with MinHash\(text\)"):
            use("a text")
    assert len(MinHash(num_hashes=np.int64(128)).signature) == 128
