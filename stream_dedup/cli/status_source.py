"""Where `status` and `report` find the sites' status: a state folder, or a group's state topic."""

import functools
import os
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from stream_dedup.cli.options import Callback
from stream_dedup.errors import SettingsError, StateError, StreamDedupError
from stream_dedup.kafka.options import default_group, default_state_topic

if TYPE_CHECKING:
    from stream_dedup.kafka.client.connection import Connection
    from stream_dedup.mirrors.monitor.results import Overview

_OPTIONS = (
    click.option(
        "--state",
        type=click.Path(file_okay=False),
        metavar="DIR",
        help="The folder of `scan --monitor`.",
    ),
    click.option("--group", metavar="NAME", help="The group of `run --monitor`."),
    click.option(
        "--input-topic",
        multiple=True,
        metavar="TOPIC",
        help="Its input, if it has the default group.",
    ),
    click.option("--state-topic", metavar="TOPIC", help="[default: GROUP.state]"),
)


class StatusSource(NamedTuple):
    """A state folder, or a state topic. The folder wins, as the environment may name a topic."""

    folder: str | None
    connection: "Connection | None"
    topic: str | None

    @property
    def is_given(self) -> bool:
        return bool(self.folder or (self.connection and self.topic))

    def read(self, pages: bool = True) -> "Overview":
        """The status as last stored, with each site's `pages` or without. Takes no lock."""
        from stream_dedup.engine import tables
        from stream_dedup.mirrors.monitor.overview import read_overview

        if self.folder:
            from stream_dedup.engine.snapshot_file import peek_at_table

            if not os.path.isdir(self.folder):
                raise SettingsError(f"--state {self.folder} does not exist")
            where, entries = self.folder, peek_at_table(self.folder, tables.MONITOR)
        elif self.connection and self.topic:
            from stream_dedup.kafka.client.topics import check_topic_name
            from stream_dedup.kafka.state.peek import peek_at_monitor

            check_topic_name(self.topic, "--state-topic")
            where, entries = f"topic {self.topic}", peek_at_monitor(self.connection, self.topic)
        else:
            raise SettingsError("give --state, or --bootstrap-servers and --group")
        if not entries:
            command = "scan" if self.folder else "run"
            raise StateError(
                f"{where} holds no status of sites: `{command} --monitor --watch HOST` stores it"
            )
        return read_overview(tables.by_scope(entries), pages)


def keep_only(host: str, overview: "Overview") -> None:
    """Cut an overview down to one copying site and its warnings. Raises if it has no status."""
    from stream_dedup.mirrors.addresses import named_site

    name = named_site(host, "--site")
    overview.mirrors = [each for each in overview.mirrors if each.site == name]
    if not overview.mirrors:
        if name in overview.watched:
            reason = "it is a watched site, so name one of its copies"
        elif any(each.site == name and each.crawled for each in overview.sites):
            reason = "it was not found to copy a watched site"
        else:
            reason = "no crawl of it has ended"
        raise StreamDedupError(f"{name} has no status: {reason}")
    involved = {name, *(each.mirror_of for each in overview.mirrors)}
    overview.concerns = [each for each in overview.concerns if each.site in involved]


def status_source_options(callback: Callback) -> Callback:
    """Add these options to a command, as its `source`. Put it below `connection_options`."""

    @functools.wraps(callback)
    def with_source(*arguments: Any, **values: Any) -> Any:
        group, inputs = values.pop("group"), values.pop("input_topic")
        if not group and len(set(inputs)) == 1:
            group = default_group(inputs[0])
        topic = values.pop("state_topic") or (default_state_topic(group) if group else None)
        source = StatusSource(values.pop("state"), values["connection"], topic)
        return callback(*arguments, source=source, **values)

    decorated: Callback = with_source
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
