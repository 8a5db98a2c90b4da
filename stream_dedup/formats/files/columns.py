"""Which of a table's columns holds which field, and what a cell of text means there."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import LEAST_INEXACT, NO_VALUE, Fields, listed
from stream_dedup.formats.files.sources import UnreadableFile
from stream_dedup.formats.values.json_text import parse_json

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# A whole number that has been a float: 17.0 from pandas, 1e+05 from R, 1.23457E+17 from Excel.
_FLOAT = re.compile(r"-?[0-9]+\.0|-?[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{2}|[0-9]\.[0-9]+E[0-9]{1,2}")


def plain_name(name: str) -> str:
    """A column name in the form that `Post Body`, ` post_body ` and `POST-BODY` share."""
    return re.sub(r"[\s_\-\ufeff]+", "", name).casefold()


@cache
def content_fields(fields: Fields) -> tuple[str, ...]:
    """`fields.content.paths`, cached, since it is asked for with every cell."""
    return fields.content.paths


def match_columns(names: Sequence[str], fields: Fields, nested: bool = False) -> dict[str, int]:
    """The column of each field that the table has, by the name that an event gives it.

    In a `nested` table a dotted path may start at a column. Raises UnreadableFile.
    """
    columns: dict[str, int] = {}
    matched = set()
    for field in fields.paths:
        for name in (field, field.partition(".")[0]) if nested else (field,):
            if (column := _find(names, name)) is not None:
                columns[name] = column
                matched.add(field)
                break
    if matched.isdisjoint(content_fields(fields)):
        raise UnreadableFile(no_content_column(names, fields))
    for option, field in fields.named:
        if field not in matched:
            raise UnreadableFile(_no_column(field, option, names))
    return columns


def no_content_column(names: Sequence[str], fields: Fields) -> str:
    """The message for a table whose columns, `names`, do not include the content."""
    if fields.html:
        return _no_column(fields.html, "--html-field", names)
    return _no_column(fields.texts[0], "--text-field", names)


def _no_column(field: str, option: str, names: Sequence[str]) -> str:
    return f"no {field!r} column; found {listed(names) or 'none'}: name the right one with {option}"


def _find(names: Sequence[str], field: str) -> int | None:
    found = [column for column, name in enumerate(names) if name == field] or [
        column for column, name in enumerate(names) if plain_name(name) == plain_name(field)
    ]
    if len(found) > 1:
        raise UnreadableFile(
            f"columns {found[0] + 1} and {found[1] + 1} are both named {field!r}: rename one"
        )
    return found[0] if found else None


def typed_cell(field: str, cell: str, fields: Fields) -> Any:
    """A cell of a field's column as the type that JSON would give it. What does not fit stays text.

    Raises RecordError for an id that has lost digits.
    """
    if field in content_fields(fields):
        if field == "tokens" and cell.lstrip().startswith("["):
            with suppress(RecordError):
                return parse_json(cell.encode())
        return cell
    if field == fields.scope:
        return cell.strip()  # NA may be a region or a country
    if (cell := cell.strip()) in NO_VALUE:
        return None
    if field == fields.id:
        return _whole_number(cell) if _FLOAT.fullmatch(cell) else cell
    if field == fields.op:
        return cell.lower()
    if fields.op and field == "more":
        return _BOOLEANS.get(cell.lower(), cell)
    if fields.op and field == "seq" and (found := re.fullmatch(r"([0-9]{1,19})(?:\.0)?", cell)):
        return int(found[1])
    return cell


def _whole_number(cell: str) -> str:
    """An id that was written as a float, in the digits that it had before."""
    if "E+" in cell:
        raise RecordError(f"the id {cell} was rounded by a spreadsheet: save its column as text")
    number = float(cell.replace(",", "."))
    if abs(number) >= LEAST_INEXACT:
        raise RecordError(
            f"the id {cell:.40} is a float that has lost digits, so others may equal it: "
            "export its column as text, or set --id-field ''"
        )
    if cell.endswith(".0"):
        return cell[:-2]
    return str(int(number)) if number.is_integer() else cell
