"""`scan --groups`: a row for each document, with the kept document that stands for it."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from functools import partial

import msgspec

from stream_dedup.errors import SettingsError
from stream_dedup.formats.files.detect import named_format, suffix_of
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.output_names import is_binary_name
from stream_dedup.formats.spreadsheets import without_formula
from stream_dedup.records import BatchResult, Document

_NEGATIVE_NUMBER = re.compile(r"-[0-9]+")
_encode_lines = msgspec.json.Encoder().encode_lines


def groups_format(name: str) -> str:
    """`csv`, unless the name asks for `tsv` or `jsonl`. Raises SettingsError for any other."""
    named = named_format(name)
    if is_binary_name(name) or named in ("json", "html"):
        raise SettingsError(
            f"--groups cannot write {suffix_of(name)}: end the name with .csv, .tsv or .jsonl"
        )
    return named if named in ("tsv", "jsonl") else "csv"


class GroupsWriter:
    """With `has_scopes` each row has a fourth column. Warnings go to `say`."""

    def __init__(self, output: OutputFile, has_scopes: bool, say: Callable[[str], None]) -> None:
        self._output, self._say = output, say
        self._format = groups_format(output.name)
        self._header = ("id", "group", "kept", "scope")[: 3 + has_scopes]
        self._has_warned = False
        if self._format != "jsonl" and not output.start:
            self._write_cells([self._header])

    def write(self, documents: Sequence[Document], result: BatchResult) -> None:
        """Add the rows of a batch. A delete, a later piece, a repeat or a query has none."""
        from stream_dedup.columnar.documents import ids_of, ops_of, scopes_of

        originals = result.originals
        left_out = (result.dropped - originals.keys()).union(result.rejected)
        ids = list(map(bytes.decode, ids_of(documents)))
        positions = [
            at
            for at, op in enumerate(ops_of(documents))
            if (op == "put" and at not in left_out) or at in result.begun
        ]
        own = [ids[at] for at in positions]
        groups = list(map(originals.get, positions, own))
        kept = [at not in originals for at in positions]
        scopes = scopes_of(documents) if "scope" in self._header else None
        more = [[scopes[at] for at in positions]] if scopes else []
        if self._format == "jsonl":
            named = partial(zip, self._header)
            rows = zip(own, groups, kept, *more, strict=True)
            self._output.write(_encode_lines([dict(named(row)) for row in rows]))
        else:
            own, groups, *more = map(self._as_cells, (own, groups, *more))
            words = ["true" if each else "false" for each in kept]
            self._write_cells(list(zip(own, groups, words, *more, strict=True)))
        self._output.flush()

    def _as_cells(self, names: list[str]) -> list[str]:
        cells = [
            name if name.isalnum() or _NEGATIVE_NUMBER.fullmatch(name) else without_formula(name)
            for name in names
        ]
        if not self._has_warned and cells != names:
            self._has_warned = True
            name = next(name for name, cell in zip(names, cells, strict=True) if name != cell)
            self._say(
                f"{self._output.name} has an apostrophe in {name!r:.80} and the like, which a "
                "spreadsheet would run as formulas. For ids as they are, name a .jsonl file."
            )
        return cells

    def _write_cells(self, rows: Sequence[Sequence[str]]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter="\t" if self._format == "tsv" else ",").writerows(rows)
        self._output.write(text.getvalue().encode())
