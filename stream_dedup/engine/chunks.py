"""The unit of stored state, on disk and on Kafka alike. docs/state-format.md has the format."""

from typing import Any

import msgspec

from stream_dedup.errors import StateError
from stream_dedup.sealing import Seal
from stream_dedup.settings import OFF_WORDS, Settings, as_option, parse_shingle

FORMAT_VERSION = 2
SEAL = Seal(
    b"SDUP",
    FORMAT_VERSION,
    StateError,
    "the stored state",
    "Restore it from a backup, or remove it to start with an empty index",
)
encode, unwrap, damaged = SEAL.encode, SEAL.unwrap, SEAL.damaged

# Keys with their new values. None removes a key.
TableChanges = list[tuple[bytes, bytes | None]]


class Chunk(msgspec.Struct):
    sketch_settings: dict[str, str]
    # The event count and the clock when the chunk was made.
    progress: bytes
    slots: memoryview
    # State that is no part of an entry, by feature. One that is missing was off, and has none.
    tables: dict[str, TableChanges]


def sketch_settings(settings: Settings) -> dict[str, str]:
    """The settings without which stored entries mean nothing, by option name."""
    return {
        "shingle": "{}:{}".format(*parse_shingle(settings.shingle)),
        "num-hashes": str(settings.signature_length),
        "sketch": settings.sketch,
        "verify": settings.verify,
        **settings.extras,
    }


class _Opening(msgspec.Struct):
    """What the chunks of every format have."""

    sketch_settings: dict[str, str]


def settings_of_chunk(data: bytes) -> dict[str, Any]:
    """The fields of Settings under which a chunk can be read. Undoes `sketch_settings`."""
    stored = SEAL.decode(data, _Opening).sketch_settings
    return {
        name.replace("-", "_"): int(value) if value.isdecimal() else value or True
        for name, value in stored.items()
    }


def check_settings(stored: dict[str, str], settings: Settings) -> None:
    """Raises StateError, with a remedy, if entries made with `stored` are of no use here."""
    ours = sketch_settings(settings)
    for name in stored.keys() - ours.keys() - OFF_WORDS.keys():
        raise StateError(
            f"the stored state was made with --{name}, which this release lacks. "
            "Upgrade stream-dedup"
        )
    if differing := [name for name in ours | stored if stored.get(name) != ours.get(name)]:
        then, now = (" ".join(as_option(name, of) for name in differing) for of in (stored, ours))
        hashes = stored.get("num-hashes", "")
        more = _bands_that_fit(settings, int(hashes)) if hashes.isdecimal() else ""
        raise StateError(
            f"the stored state was made with {then}, not {now}. "
            f"Run with {then}{more}, or start with new state"
        )


def _bands_that_fit(settings: Settings, hashes: int) -> str:
    """More advice, if the user's own bands and rows need more than so many hashes."""
    if (settings.bands or 1) * (settings.rows or 1) <= hashes:
        return ""
    rows = min(settings.rows or 1, hashes)
    return f" --bands {hashes // rows} --rows {rows}, since bands times rows cannot exceed that"
