"""`save` and `load`, `pickle` and `copy`, and the bytes of a MinHash."""

import copy
import multiprocessing
import pickle
import pickletools
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

from stream_dedup import Detector, Document, LSHIndex, MinHash
from stream_dedup.engine.snapshot import StateDirectory
from stream_dedup.errors import StateError
from tests.cli.scanning import event, pairs, scan  # noqa: F401
from tests.engine.streams import quoting_stream
from tests.engine.test_released_formats import VARIANTS, story
from tests.support import prose

A, B = prose(1), prose(2)


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


COPIERS = [pickled, copy.copy, copy.deepcopy]


def test_a_detector_carries_on_through_every_kind_of_copy(tmp_path):
    def saved(detector):
        detector.save(tmp_path / "new" / "folder")
        return Detector.load(tmp_path / "new" / "folder")

    options = {"preset": "web", "window": 150, "watch": "One.example", "mirrors": True}
    unbroken, detector = Detector(0.6, **options), Detector(0.6, **options)
    documents = list(quoting_stream(0, 240))
    for n, document in enumerate(documents):
        document.url = f"https://{'one' if n % 9 == 0 else 'two'}.example/{document.id}"
    for start, copier in zip(range(0, 240, 60), [*COPIERS, saved], strict=True):
        earlier, detector = detector, copier(detector)
        earlier.add(Document("only in the original", A))
        expected = unbroken.add_batch(documents[start : start + 60])
        assert detector.add_batch(documents[start : start + 60]) == expected
    assert expected.alerts and detector.settings == unbroken.settings
    assert len(pickled(Detector(threads=2))._engine.preparers) == 2


def test_scan_and_python_share_a_folder(scan, tmp_path):  # noqa: F811
    options = ("--state", tmp_path, "--shingle", "char:9", "--threshold", 0.5)
    scan("-", *options, stdin=event("a", A))
    detector = Detector.load(tmp_path)
    assert (detector.settings.threshold, detector.query(A[:450])[0].id) == (0.5, "a")
    assert Detector.load(tmp_path, threshold=0.9).query(A[:450]) == []
    detector.add(Document("b", B))
    detector.save(tmp_path)
    assert pairs(scan("-", *options, stdin=event("c", B)).stdout) == [("c", "b")]


@pytest.mark.parametrize("variant", VARIANTS)
def test_format_1_is_loaded_with_the_settings_that_it_knew(variant, tmp_path):
    shutil.copy(Path(__file__).with_name("format-1") / variant, tmp_path / "snapshot")
    assert [match.id for match in Detector.load(tmp_path).query(story(5))] == ["one5"]
    assert [path.name for path in tmp_path.iterdir()] == ["snapshot"]


def test_what_cannot_be_loaded_or_saved_is_named(tmp_path):
    with pytest.raises(StateError, match="typo is no folder with saved state"):
        Detector.load(tmp_path / "typo")
    Detector(window="1h").save(tmp_path)
    assert Detector.load(tmp_path, window=None).settings.window is None
    with pytest.raises(StateError, match="made with --shingle word:5, not --shingle word:2"):
        Detector.load(tmp_path, shingle="word:2")
    with pytest.raises(TypeError, match="treshold"):
        Detector.load(tmp_path, treshold=0.5)
    with StateDirectory(tmp_path), pytest.raises(StateError, match="in use"):
        Detector().save(tmp_path)
    (tmp_path / "snapshot").write_bytes(pickle.dumps(Detector()))
    with pytest.raises(StateError, match="damaged"):
        Detector.load(tmp_path)


@pytest.mark.parametrize("copier", [*COPIERS, lambda each: MinHash.from_bytes(each.to_bytes())])
def test_a_sketch_goes_on_mid_word_and_after_a_merge(copier):
    options = {"shingle": "char:4", "num_hashes": 70, "fold": "accents", "keep_symbols": True}
    unbroken, sketch = MinHash(**options), MinHash(**options)
    steps = [("update", "Ça + v"), ("update", "a"), ("update_tokens", [1]), ("update", A)]
    for call, argument in [*steps, ("update", "x")]:
        sketch = copier(sketch)
        assert sketch.to_bytes() == unbroken.to_bytes()
        getattr(sketch, call)(argument), getattr(unbroken, call)(argument)
    assert (copier(sketch).signature == unbroken.signature).all()
    assert copier(sketch).jaccard(unbroken) == 1


def test_the_bytes_of_a_sketch_are_versioned_and_checked():
    stored = Path(__file__).with_name("minhash-1").read_bytes()
    assert MinHash.from_bytes(bytearray(stored)).jaccard(MinHash(story(1), num_hashes=64)) == 1
    for data, cause in [
        (stored[:-1], "checksum"),
        (pickle.dumps(MinHash()), "not stream-dedup"),
        (stored[:4] + b"\2" + stored[5:], "format version 2"),
    ]:
        with pytest.raises(ValueError, match=cause):
            MinHash.from_bytes(data)


@pytest.mark.parametrize("copier", COPIERS)
def test_an_index_keeps_its_keys_and_their_order(copier):
    original = copier(LSHIndex(0.5))
    for key in ["gone", (1, "a"), None, frozenset([2])]:
        original.insert(key, MinHash(B if key is None else A, shingle="word:2"))
    original.remove("gone")
    index, probe = copier(original), MinHash(A, shingle="word:2")
    index.insert("new", probe)
    index.remove(None)
    assert index.candidates(probe) == [(1, "a"), frozenset([2]), "new"]
    assert (len(original), None in original, "new" in original) == (3, True, False)


def test_a_pickle_names_only_the_public_class():
    index = LSHIndex()
    index.insert(1, MinHash(A))
    for thing in (Detector(), MinHash(A), index):
        steps = pickletools.genops(pickle.dumps(thing))
        assert sum(step.name == "STACK_GLOBAL" for step, _, _ in steps) == 1


@pytest.mark.slow
def test_they_cross_to_a_spawned_process_and_back():
    detector = Detector()
    detector.add(Document("a", A))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(MinHash, A).result().jaccard(MinHash(A)) == 1
        assert pool.submit(detector.add, Document("b", A)).result()[0].duplicate_of == "a"
