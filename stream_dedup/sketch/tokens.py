"""Text and token sets as the kernels take them, and the tokens of a text for people to read."""

from collections.abc import Collection
from functools import lru_cache
from threading import Lock

import numpy as np
import xxhash

from stream_dedup.errors import RecordError
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array, Bytes, kernel
from stream_dedup.sketch.folding import read_folded
from stream_dedup.sketch.form_layout import load_carry
from stream_dedup.sketch.intrinsics import view_words
from stream_dedup.sketch.reading import read_block, read_rest
from stream_dedup.sketch.simd import PADDING
from stream_dedup.sketch.workspace import WORKSPACE, new_workspace

_lock = Lock()
_DEFAULTS = Settings()


def padded(data: bytes) -> Bytes:
    """Kernels read whole vectors, so they may read past the last byte."""
    return np.frombuffer(data + bytes(PADDING), np.uint8)


def hash_tokens(tokens: Collection[str | int | bytes]) -> bytes:
    """A ready-made set as distinct 64-bit shingle hashes.

    A number and its digits are one token, and so are a string and its UTF-8.
    """
    if isinstance(tokens, str | bytes | dict) or not hasattr(tokens, "__iter__"):
        raise RecordError(
            f"tokens must be a list of strings or numbers, not {type(tokens).__name__}"
        )
    hashes = set()
    for token in tokens:
        if isinstance(token, bool) or not isinstance(token, str | bytes | int | np.integer):
            raise RecordError(
                f"a token must be a string, bytes or a whole number, not {type(token).__name__}"
            )
        data = token if isinstance(token, bytes) else str(token).encode(errors="surrogatepass")
        hashes.add(xxhash.xxh3_64_intdigest(data) | 1)
    return np.array(sorted(hashes), "<u8").tobytes()


@kernel
def _fold_block(workspace: Array, text: Bytes, at: int, end: int, codes: Array) -> tuple[int, int]:
    """Returns how many code points it wrote, and where to go on: past `end` once all is done."""
    work = workspace[0]
    if at == 0:
        work.held = 0
        load_carry(work.forms, view_words(work.hashes, 0, 0), 0)
    length, at = read_block(work, text, at, end) if at < end else (read_rest(work), end + 1)
    count = read = 0
    while read < length:
        code, read = read_folded(work.folded, read)
        codes[count] = code or 32
        count += 1
    return count, at


@lru_cache(8)
def _scratch(settings: Settings) -> tuple[Array, Array]:
    return new_workspace(settings), np.empty(WORKSPACE["folded"].shape, "<u4")


def tokenize(text: str, settings: Settings = _DEFAULTS) -> list[str]:
    """The tokens that shingles are made of, under the text forms of `settings`."""
    data = text.encode(errors="surrogatepass")
    buffer, blocks, at = padded(data), [], 0
    with _lock:
        workspace, codes = _scratch(settings)
        while at <= len(data):
            count, at = _fold_block(workspace, buffer, at, len(data), codes)
            blocks.append(codes[:count].tobytes())
    return b"".join(blocks).decode("utf-32-le").split()
