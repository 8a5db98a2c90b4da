"""`stream-dedup send`: files to a Kafka topic."""

from typing import TYPE_CHECKING

import click

from stream_dedup.cli.input_options import INPUT_PATH, input_options
from stream_dedup.cli.kafka_options import connection_options
from stream_dedup.cli.options import subcommand
from stream_dedup.cli.terminal import printable

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader
    from stream_dedup.kafka.client.connection import Connection

_SOME_REJECTED = 3
_REJECTS_SHOWN = 100


@subcommand("send")
@click.argument("paths", nargs=-1, required=True, type=INPUT_PATH, metavar="PATH...")
@click.option("--topic", required=True, metavar="TOPIC", help="Created if it is missing.")
@connection_options
@input_options
def command(
    paths: tuple[str, ...], topic: str, connection: "Connection", reader: "FileReader"
) -> None:
    """Publish files, folders or standard input to a Kafka topic, keyed by id."""
    from stream_dedup.kafka.client.topics import check_topic_name
    from stream_dedup.kafka.publish import Publisher, prepare_reader, records_of

    check_topic_name(topic, "--topic")
    prepare_reader(reader)
    rejected = 0
    with Publisher(connection, topic) as publisher:
        for batch in reader.read(paths, events_before=publisher.earlier_records):
            unreadable = [(reject.location, reject.reason) for reject in batch.rejects]
            # A pipe may be silent for hours, so what it gives is sent at once.
            may_hold = reader.total_bytes is not None
            refused = publisher.publish(records_of(batch), batch.location, may_hold=may_hold)
            for location, reason in unreadable + refused:
                if (rejected := rejected + 1) <= _REJECTS_SHOWN:
                    click.echo(printable(f"Rejected {location}: {reason}"), err=True)
    summary = [f"Sent {publisher.confirmed:,} records to {topic}"]
    summary += [f"rejected {rejected:,}"] if rejected else []
    summary += [f"skipped {count:,} ({reason})" for reason, count in reader.skipped.items()]
    click.echo(printable(", ".join(summary)), err=True)
    if rejected:
        click.get_current_context().exit(_SOME_REJECTED)
