"""Bytes to text, and to JSON values, with errors in a user's words."""

import codecs
import json
from typing import Any

import msgspec

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import marked_encoding

NOT_JSON = "not valid JSON"


def parse_json(value: bytes) -> Any:
    """JSON, with what Python and JavaScript also write: NaN, lone surrogates, a leading mark."""
    try:
        return msgspec.json.decode(value)
    except (ValueError, RecursionError):
        text = parse_text(value)
    try:
        return json.loads(text, parse_int=_integer)
    except RecursionError:
        raise RecordError("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        problem = error.msg.removesuffix(" at").lower()
        raise RecordError(f"{NOT_JSON}: {problem} at character {error.pos + 1}") from None


def parse_text(value: bytes) -> str:
    """UTF-8, or the encoding that a byte order mark names."""
    encoding, mark = marked_encoding(value)
    try:
        return codecs.decode(value[len(mark) :], encoding)
    except UnicodeDecodeError as error:
        raise RecordError(f"not valid {encoding.upper()} at byte {error.start + 1}") from None


def encode_json(value: Any) -> bytes:
    """Compact JSON. What JSON has no type for becomes a string."""
    try:
        return msgspec.json.encode(value, enc_hook=str)
    except (ValueError, TypeError):  # a lone surrogate, in a field that is only carried along
        return json.dumps(value, default=str, skipkeys=True).encode()


def _integer(digits: str) -> int | float:
    # Python refuses to convert more digits, which would take quadratic time.
    return int(digits) if len(digits) <= 4300 else float(digits)
