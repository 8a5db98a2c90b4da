"""Which of a table's columns holds which field, whatever the header's case and spacing."""

import re
from collections.abc import Sequence

from stream_dedup.formats.events import FIXED_FIELDS, STANDARD, Fields, missing_field
from stream_dedup.formats.files.sources import UnreadableFile


def plain_name(name: str) -> str:
    """What `Post Body`, ` post_body ` and `POST-BODY` share."""
    return re.sub(r"[\s_\-\ufeff]+", "", name).casefold()


def content_fields(fields: Fields) -> tuple[str, ...]:
    """The fields of which a table needs one."""
    return ("text", "html", "tokens") if fields.text == STANDARD.text else (fields.text,)


def match_columns(names: Sequence[str], fields: Fields, nested: bool = False) -> dict[str, int]:
    """The column of each field that the table has, by the name that an event gives it.

    In a `nested` table a dotted path may start at a column. Raises UnreadableFile.
    """
    columns: dict[str, int] = {}
    matched = set()
    for field in filter(None, (*fields, *FIXED_FIELDS)):
        for name in (field, field.partition(".")[0]) if nested else (field,):
            if (column := _find(names, name)) is not None:
                columns[name] = column
                matched.add(field)
                break
    if matched.isdisjoint(content_fields(fields)):
        raise UnreadableFile(missing_field(fields.text, "--text-field", names))
    for role, field, standard in zip(Fields._fields, fields, STANDARD, strict=True):
        if field not in (standard, "", *matched):
            raise UnreadableFile(missing_field(field, f"--{role}-field", names))
    return columns


def _find(names: Sequence[str], field: str) -> int | None:
    found = [column for column, name in enumerate(names) if name == field] or [
        column for column, name in enumerate(names) if plain_name(name) == plain_name(field)
    ]
    if len(found) > 1:
        raise UnreadableFile(
            f"columns {found[0] + 1} and {found[1] + 1} are both named {field!r}: rename one"
        )
    return found[0] if found else None
