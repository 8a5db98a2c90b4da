"""The format of the unique output, so that it agrees with the output's name."""

from stream_dedup.errors import SettingsError
from stream_dedup.formats.files.detect import named_format, suffix_of
from stream_dedup.formats.files.sources import Source

TABLE_FORMATS = ("parquet", "arrow", "arrows")
JSON_FORMATS = ("jsonl", "json")
# A file that is one document cannot be followed by another, so its event is written instead.
DOCUMENT_FORMATS = ("text", "html", "warc")

_TABLES = {
    **dict.fromkeys([".parquet", ".parq", ".pq"], "parquet"),
    **dict.fromkeys([".arrow", ".feather", ".ipc"], "arrow"),
    ".arrows": "arrows",
}
_NEVER_WRITTEN = (".avro", ".orc", ".warc", ".wet", ".xls", ".xlsx", ".xml", ".zip", ".tar", ".lz4")


def own_format(source: Source) -> str:
    """The format in which a source's records are written where nothing asks for another."""
    if source.format in ("csv", "tsv"):
        return "tsv" if source.columns and source.columns[0] == "\t" else "csv"
    if source.format == "arrow" and source.columns.is_stream:
        return "arrows"
    return "jsonl" if source.format in DOCUMENT_FORMATS else source.format


def output_format(name: str, first: Source) -> str:
    """The format for an output of this name, given the `first` input. Raises SettingsError."""
    own, suffix = own_format(first), suffix_of(name)
    named = _TABLES.get(suffix) or named_format(name)
    # The output may be named as its input is: Spark's .json holds lines, and a .csv may hold tabs.
    if suffix == suffix_of(first.name) and first.format not in DOCUMENT_FORMATS:
        return own
    if named == "json" and own == "jsonl" and first.file and first.file.size is None:
        return own  # an array is not whole until it ends, and a pipe may not
    if named in JSON_FORMATS or (named in TABLE_FORMATS and own in TABLE_FORMATS):
        return own if suffix == ".arrow" and own == "arrows" else named
    is_free = named is None or (named == "text" and own not in TABLE_FORMATS)
    if named == own or (is_free and suffix not in _NEVER_WRITTEN):
        return own
    endings = dict.fromkeys([{"lines": ".txt", "arrows": ".arrow"}.get(own, f".{own}"), ".jsonl"])
    raise SettingsError(
        f"--unique {name}: the records of {first.name} cannot be written as {suffix}. "
        f"End the name with {' or '.join(endings)}"
    )


def is_binary_name(name: str) -> bool:
    """Whether it claims a format that is no plain text."""
    return suffix_of(name) in (*_TABLES, *_NEVER_WRITTEN)
