"""Reads files in-process, as `scan` does."""

from pathlib import Path
from typing import NamedTuple

import pytest

from stream_dedup.formats.events import STANDARD
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.kafka.publish import prepare_reader, records_of


class Read(NamedTuple):
    documents: list
    locations: list
    rejects: list
    skipped: dict

    @property
    def pairs(self):
        return [(document.id, document.text) for document in self.documents]

    @property
    def texts(self):
        return [document.text for document in self.documents]


def read(
    *paths,
    fields=STANDARD,
    file_format="auto",
    encoding=None,
    columns=None,
    events_before=0,
    **options,
):
    reader = FileReader(Decoder(fields, **options), file_format, encoding, columns)
    batches = list(reader.read(paths, events_before=events_before))
    return Read(
        [document for batch in batches for document in batch.documents],
        [batch.location(n) for batch in batches for n in range(len(batch.documents))],
        [reject for batch in batches for reject in batch.rejects],
        dict(reader.skipped),
    )


def save(name, content):
    """Into the working folder, which the `in_tmp_path` fixture makes a fresh one."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def published(reader, path):
    """The key, the value and the location of each record that `send` makes."""
    prepare_reader(reader)
    return [
        (record.key, record.value, batch.location(n))
        for batch in reader.read([path])
        for n, record in enumerate(records_of(batch))
    ]
