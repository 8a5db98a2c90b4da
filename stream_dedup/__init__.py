"""Streaming near-duplicate detection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_dedup.detector import Detector
    from stream_dedup.index.lsh import LSHIndex
    from stream_dedup.records import Document
    from stream_dedup.sketch.minhash import MinHash

__all__ = ["Detector", "Document", "LSHIndex", "MinHash"]

# Loaded on first use, so that the command line starts without Numba.
_HOMES = {
    "Detector": "detector",
    "Document": "records",
    "LSHIndex": "index.lsh",
    "MinHash": "sketch.minhash",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
