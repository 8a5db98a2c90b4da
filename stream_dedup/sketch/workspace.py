"""A thread's sketch settings, tables and scratch space, as one struct that kernels share."""

from functools import cache
from typing import TypeAlias

import numpy as np

from stream_dedup.limits import EXACT_LIMIT, MAX_NUM_HASHES, MAX_SHINGLE_SIZE
from stream_dedup.settings import Settings, parse_shingle
from stream_dedup.sketch import form_layout, passage_layout
from stream_dedup.sketch.compiled import Array, Struct
from stream_dedup.sketch.growable import Growable
from stream_dedup.sketch.hashing import PRIME_2, fixed_random
from stream_dedup.sketch.simd import PADDING
from stream_dedup.sketch.unicode import CHARACTER, FORM_TABLES_PATH, TABLES_PATH

# Text is folded this many bytes at a time, so scratch space is small and stays in cache.
BLOCK = 4_096
# A run of characters that normalise together is cut at this length, so a sketch's tail is bounded.
MAX_SEGMENT = 32
# No byte of UTF-8 folds to more than 16.
_FOLDED = 16 * (BLOCK + 4 * MAX_SEGMENT) + PADDING
_UNITS = _FOLDED + MAX_SHINGLE_SIZE
_SLOTS = MAX_NUM_HASHES + PADDING

with np.load(TABLES_PATH) as _archive:
    _TABLES = dict(_archive)
_TABLES["characters"] = _TABLES["characters"].view(np.uint8).view(CHARACTER)
_TABLES["hash_factors"] = (fixed_random(_SLOTS, 1) | 1).astype(np.uint32)
_TABLES["hash_offsets"] = fixed_random(_SLOTS, 2).astype(np.uint32)
_TABLES["rank_factors"] = (fixed_random(_SLOTS, 3) | 1).astype(np.uint16)
# Odd numbers modulo 2**16 have an order that divides 2**14.
_TABLES["rank_inverses"] = _TABLES["rank_factors"] ** np.uint16(2**14 - 1)

# The forms' tables, which are read only when needed. Some take the place of smaller plain ones.
_FORM_TABLE_ROOM = {
    "characters": (CHARACTER, 1 << 16),
    "expansions": ("<i4", 1 << 14),
    "entity_keys": ("<i8", 2_125),
    "entity_codes": ("<i4", 2 * 2_125),
    "windows_codes": ("<i4", 32),
}
_TABLE_ROOM = {name: (table.dtype, len(table)) for name, table in _TABLES.items()}

WORKSPACE = np.dtype(
    [
        ("slots", "i8"),
        ("shingle_size", "i8"),
        ("oldest_weight", "u8"),
        ("recent_count", "i8"),  # units that a sketch must remember for the next piece
        ("list_limit", "i8"),
        ("by_char", "?"),
        ("k_hash", "?"),
        ("exact", "?"),
        # Folding and tokenising, between two blocks.
        ("held", "i8"),
        ("partial", "u8"),
        ("partial_state", "i8"),
        ("segment", "i4", MAX_SEGMENT),
        ("decomposed", "i4", 18 * MAX_SEGMENT),
        # The shingle set.
        ("listed", "i8"),
        ("table_size", "i8"),
        ("overflowed", "?"),
        ("cutoff", "u8"),
        ("signature", "u2", _SLOTS),
        ("other_signature", "u2", _SLOTS),
        ("filled_slots", "u2", _SLOTS),
        ("donors", "u2", _SLOTS),
        ("minima", "u4", _SLOTS),
        ("folded", "u1", _FOLDED),
        ("units", "u8", _UNITS),
        ("hashes", "u8", _UNITS),
        ("shingles", "u8", 2 * EXACT_LIMIT + 1),
        ("table", "u8", 8 * EXACT_LIMIT),
        ("passages", passage_layout.SCRATCH),
        ("forms", form_layout.SCRATCH),
        *((name, *room) for name, room in (_TABLE_ROOM | _FORM_TABLE_ROOM).items()),
    ],
    align=True,
)
Workspace: TypeAlias = Struct  # one WORKSPACE


@cache
def _form_tables() -> dict[str, Array]:
    with np.load(FORM_TABLES_PATH) as archive:
        return dict(archive)


def _turn_on_forms(workspace: Array, settings: Settings) -> dict[str, Array]:
    """Returns the tables that they need."""
    forms, tables = workspace["forms"], _form_tables()
    forms["wanted"], forms["min_words"] = True, settings.min_words
    for name in form_layout.SWITCHES:
        forms[name] = name in settings.fold + settings.ignore
    forms["symbols"] = symbols = bool(settings.keep_symbols)
    variant = "accents" in settings.fold, "lookalikes" in settings.fold, symbols
    return tables | {"pages": tables["pages"][tuple(map(int, variant))]}


def new_workspace(settings: Settings) -> Array:
    """An array of one WORKSPACE. Pages that a setting never touches take no memory."""
    unit, size = parse_shingle(settings.shingle)
    exact = settings.verify == "exact"
    workspace = Growable(WORKSPACE, 1).array
    values = {
        "slots": settings.signature_length,
        "shingle_size": size,
        "oldest_weight": pow(int(PRIME_2), size - 1, 2**64),
        "recent_count": max(size - 1, 3),
        # A list of this length takes the room of a signature, and gives exact answers.
        "list_limit": EXACT_LIMIT if exact else settings.signature_length // 4,
        "by_char": unit == "char",
        "k_hash": settings.sketch == "k-hash",
        "exact": exact,
    }
    for name, value in values.items():
        workspace[name] = value
    workspace["passages"]["wanted"] = settings.passages
    tables = _TABLES | (_turn_on_forms(workspace, settings) if settings.forms else {})
    for name, table in tables.items():
        # As bytes, since NumPy copies structs a field at a time.
        workspace[name][0].view(np.uint8)[: table.nbytes] = table.view(np.uint8)
    return workspace
