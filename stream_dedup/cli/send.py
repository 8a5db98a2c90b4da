"""`stream-dedup send`: files to a Kafka topic."""

from typing import TYPE_CHECKING

import click

from stream_dedup.cli.crawl_options import expect_option, follow_crawls, may_end_crawls
from stream_dedup.cli.input_options import INPUT_PATH, input_options
from stream_dedup.cli.kafka_options import connection_options
from stream_dedup.cli.options import subcommand
from stream_dedup.cli.terminal import SOME_REJECTED, printable

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader
    from stream_dedup.kafka.client.connection import Connection

_REJECTS_SHOWN = 100


@subcommand("send")
@click.argument("paths", nargs=-1, required=True, type=INPUT_PATH, metavar="PATH...")
@click.option("--topic", required=True, metavar="TOPIC", help="Created if it is missing.")
@click.option(
    "--crawled", is_flag=True, help="Then end the crawl of each site read, for `run --monitor`."
)
@expect_option
@connection_options
@input_options
def command(
    paths: tuple[str, ...],
    topic: str,
    crawled: bool,
    expect: tuple[str, ...],
    connection: "Connection",
    reader: "FileReader",
) -> None:
    """Publish files, folders or standard input to a Kafka topic, keyed by id."""
    from stream_dedup.kafka.client.topics import check_topic_name
    from stream_dedup.kafka.publish import Publisher, prepare_reader, records_of
    from stream_dedup.kafka.publish_crawls import partition_by_site, publish_ends

    check_topic_name(topic, "--topic")
    crawls = follow_crawls(reader, expect, "--crawled", crawled)
    prepare_reader(reader)
    accepted = rejected = 0

    def reject(reasons: list[tuple[str, str]]) -> None:
        nonlocal rejected
        for location, reason in reasons:
            if (rejected := rejected + 1) <= _REJECTS_SHOWN:
                _say(f"Rejected {location}: {reason}")

    with Publisher(connection, topic) as publisher:
        for batch in reader.read(paths, events_before=publisher.earlier_records):
            records = records_of(batch)
            if crawls:
                documents = list(batch.documents)
                crawls.note(documents)
                partition_by_site(records, documents, publisher.partitions)
            # A pipe may be silent for hours, so what it gives is sent at once.
            may_hold = reader.total_bytes is not None
            refused = publisher.publish(records, batch.location, may_hold=may_hold)
            accepted += len(records) - len(refused)
            reject([(each.location, each.reason) for each in batch.rejects] + refused)
        if crawls and may_end_crawls(reader, accepted, rejected, _say):
            reject(publish_ends(publisher, crawls.events(), reader.decoder.fields.scope))
    summary = [f"Sent {publisher.confirmed:,} records to {topic}"]
    summary += [f"rejected {rejected:,}"] if rejected else []
    summary += [f"skipped {count:,} ({reason})" for reason, count in reader.skipped.items()]
    _say(", ".join(summary))
    if rejected:
        click.get_current_context().exit(SOME_REJECTED)


def _say(message: str) -> None:
    click.echo(printable(message), err=True)
