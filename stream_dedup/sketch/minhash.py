"""One document's sketch, for use without a detector."""

import threading
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.sealing import Seal
from stream_dedup.settings import DEFAULT_NUM_HASHES, FOLDS, IGNORABLE, Settings, parse_list
from stream_dedup.sketch import layout, sketcher
from stream_dedup.sketch.compiled import Array, Bytes, Words, kernel
from stream_dedup.sketch.signature import own_signature
from stream_dedup.sketch.similarity import set_probe, similarity
from stream_dedup.sketch.tokens import hash_tokens, padded
from stream_dedup.sketch.workspace import new_workspace

_NOTHING = np.empty(0, np.uint64)
# The settings that a MinHash has.
SKETCH_FIELDS = ("shingle", "num_hashes", "sketch", "fold", "ignore", "keep_symbols")
_SEAL = Seal(b"SDMH", 1, RecordError, "the MinHash", "Give from_bytes all that to_bytes gave")


class _Stored(msgspec.Struct, array_like=True):
    settings: dict[str, Any]
    text: bytes
    merged: bytes | None


@kernel
def _extend(
    workspace: Array, previous: Words, data: Bytes, end: int, text: bool, out: Words
) -> int:
    if text:
        return sketcher.sketch_text(workspace[0], previous, data, 0, end, out)
    return sketcher.sketch_tokens(workspace[0], previous, data, 0, end, out)


@kernel
def _merge(workspace: Array, left: Words, right: Words, out: Words) -> int:
    return sketcher.merge(workspace[0], left, right, out)


@kernel
def _jaccard(workspace: Array, left: Words, right: Words) -> float:
    set_probe(workspace[0], left)
    return similarity(workspace[0], left, right, 0.0)


@kernel
def _expand(workspace: Array, sketch: Words) -> None:
    layout.expand(workspace[0], sketch, own_signature(workspace[0]), True)


class _Scratch(threading.local):
    """Shared by all sketches of the same settings on one thread."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.workspace = new_workspace(settings)
        self.out = np.empty(layout.MAX_SKETCH_WORDS, np.uint64)

    def extended(self, previous: Words, data: bytes, *, text: bool) -> Words:
        size = _extend(self.workspace, previous, padded(data), len(data), text, self.out)
        return self.out[:size].copy()

    def merged(self, left: Words, right: Words) -> Words:
        return self.out[: _merge(self.workspace, left, right, self.out)].copy()


@cache
def _scratch(*values: Any) -> _Scratch:
    return _Scratch(Settings(**dict(zip(SKETCH_FIELDS, values, strict=True))))


def require_same_settings(ours: Settings, theirs: Settings) -> None:
    for name in SKETCH_FIELDS:
        if getattr(ours, name) != getattr(theirs, name):
            raise SettingsError(
                f"these sketches cannot meet: {name} is {getattr(ours, name)} in one and "
                f"{getattr(theirs, name)} in the other. Make both with the same settings"
            )


class MinHash:
    """An appendable, mergeable sketch of a text or a set."""

    def __init__(
        self,
        text: str | None = None,
        *,
        shingle: str = "word:5",
        num_hashes: int = DEFAULT_NUM_HASHES,
        sketch: str = Settings.sketch,
        fold: str | Iterable[str] = (),
        ignore: str | Iterable[str] = (),
        keep_symbols: bool = False,
    ) -> None:
        lists = parse_list("fold", fold, FOLDS), parse_list("ignore", ignore, IGNORABLE)
        self._scratch = _scratch(shingle, num_hashes, sketch, *lists, keep_symbols)
        # The text under way, the set that it was merged with or None, and the union of the two.
        self._text = self._sketch = _NOTHING
        self._merged: Words | None = None
        self.update("" if text is None else text)

    def update(self, piece: str | bytes) -> None:
        """Continue the text, even mid-word. After a merge or tokens, this starts a new text.

        Bytes are one token, as in datasketch.
        """
        if isinstance(piece, bytes):
            self.update_tokens([piece])
            return
        if not isinstance(piece, str):
            raise TypeError(
                f"update takes text or bytes, not {type(piece).__name__}; see update_tokens"
            )
        data = piece.encode(errors="surrogatepass")
        self._text = self._scratch.extended(self._text, data, text=True)
        self._join()

    def _join(self) -> None:
        if self._merged is None or not len(self._text):
            self._sketch = self._text if self._merged is None else self._merged
        else:
            self._sketch = self._scratch.merged(self._merged, self._text)

    def update_tokens(self, tokens: Collection[str | int | bytes]) -> None:
        """Add the members of a ready-made set, as they are."""
        self._absorb(self._scratch.extended(_NOTHING, hash_tokens(tokens), text=False))

    def merge(self, other: "MinHash") -> None:
        """Become the sketch of the union."""
        require_same_settings(self._scratch.settings, settings_of(other))
        self._absorb(other._sketch)

    def _absorb(self, sketch: Words) -> None:
        self._merged = self._sketch = self._scratch.merged(self._sketch, sketch)
        self._text = _NOTHING

    def jaccard(self, other: "MinHash") -> float:
        """Exact while both have at most `num_hashes / 4` shingles, and an estimate past that."""
        require_same_settings(self._scratch.settings, settings_of(other))
        return _jaccard(self._scratch.workspace, self._sketch, other._sketch)

    def copy(self) -> "MinHash":
        # Sketches are replaced, never changed in place, so two can share one.
        twin = MinHash.__new__(MinHash)
        vars(twin).update(vars(self))
        return twin

    def to_bytes(self) -> bytes:
        """The sketch and its settings, in a form that every later release can read."""
        merged = None if self._merged is None else self._merged.tobytes()
        return _SEAL.encode(_Stored(self._scratch.settings.given, self._text.tobytes(), merged))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The sketch that gave these bytes. Raises RecordError if they are damaged."""
        sketch = cls.__new__(cls)
        sketch.__setstate__(data)
        return sketch

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"from_bytes takes bytes, not {type(data).__name__}")
        stored = _SEAL.decode(bytes(data), _Stored)
        settings = Settings(**stored.settings)
        self._scratch = _scratch(*(getattr(settings, name) for name in SKETCH_FIELDS))
        self._text = np.frombuffer(bytearray(stored.text), np.uint64)
        self._merged = np.frombuffer(bytearray(stored.merged), np.uint64) if stored.merged else None
        self._join()

    @property
    def signature(self) -> NDArray[np.uint16]:
        """One minimum per slot. 65,535 marks a slot that no shingle reached."""
        workspace = self._scratch.workspace
        _expand(workspace, self._sketch)
        return np.array(workspace["signature"][0, : self._scratch.settings.signature_length])


def settings_of(sketch: MinHash) -> Settings:
    """Raises TypeError for anything else than a MinHash."""
    if not isinstance(sketch, MinHash):
        hint = ": make one with MinHash(text)" if isinstance(sketch, str) else ""
        raise TypeError(f"expected a stream_dedup.MinHash, not {type(sketch).__name__}{hint}")
    return sketch._scratch.settings


def sketch_with(settings: Settings, text: str | None = None) -> MinHash:
    """A sketch such as a detector with these settings would make."""
    options = {name: getattr(settings, name) for name in SKETCH_FIELDS}
    options["num_hashes"] = settings.signature_length
    return MinHash(text, **options)


def unit_count(sketch: MinHash) -> int:
    """The words or characters of its text, if it has shingles of one unit."""
    head = sketch._sketch[: layout.HEADER_WORDS].view(layout.HEADER)[0]
    return int(head["units"]) + int(head["provisional"])
