"""How subcommands declare options, and turn groups of them into finished objects."""

import copy
import functools
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from stream_dedup.cli.config import load_config, long_name
from stream_dedup.cli.help_topics import BY_TOPIC, by_topic

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]

logger = logging.getLogger("stream_dedup")

# Values that may hold a login are not shown.
_SECRET = re.compile(r"://.*@", re.DOTALL)


class _Subcommand(click.Command):
    """Lists its options by topic, and says so when one that takes one value is given several."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            long_name(each): record
            for each in self.get_params(ctx)
            if isinstance(each, click.Option) and (record := each.get_help_record(ctx))
        }
        topics = by_topic(list(records)) if self.name in BY_TOPIC else {"Options": list(records)}
        for topic, names in topics.items():
            with formatter.section(topic):
                formatter.write_dl([records[name] for name in names])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = list(args)  # the parser uses its list up
        rest = super().parse_args(ctx, args)
        if not ctx.resilient_parsing:
            self._warn_of_repeats(ctx, given)
        return rest

    def _warn_of_repeats(self, ctx: click.Context, args: list[str]) -> None:
        # Click keeps only the last value, so parse again as if every option were repeatable.
        params = [copy.copy(param) for param in self.params]
        single = [each for each in params if isinstance(each, click.Option) and not each.multiple]
        for each in single:
            each.multiple = True
        found = click.Command(self.name, params=params).make_parser(ctx).parse_args(args)[0]
        for each in single:
            values = found.get(str(each.name))
            if isinstance(values, list) and len(set(values)) > 1:
                logger.warning(
                    "--%s takes one value, and was given %d: using the last%s.",
                    long_name(each),
                    len(values),
                    "" if _SECRET.search(str(values[-1])) else f", {values[-1]!r}",
                )


def subcommand(name: str, **attributes: Any) -> Callable[[Callback], click.Command]:
    """`click.command`, with every option also read from the environment and `--config`."""

    def decorate(callback: Callback) -> click.Command:
        attributes.setdefault(
            "epilog",
            "Each option can also be set by STREAM_DEDUP_<NAME> or by a key in the --config file.",
        )
        command: click.Command = click.command(name, _Subcommand, **attributes)(callback)
        command.params.append(
            click.Option(
                ["--config"],
                type=click.Path(exists=True, dir_okay=False, path_type=Path),
                is_eager=True,
                expose_value=False,
                callback=load_config,
                help="TOML file of options.",
            )
        )
        for each in command.params:
            if isinstance(each, click.Option) and not each.envvar:
                each.envvar = "STREAM_DEDUP_" + long_name(each).upper().replace("-", "_")
        return command

    return decorate


def option(name: str, text: str, **attributes: Any) -> Decorator:
    """`click.option` with a help text that shows the default."""
    return click.option(name, help=text, show_default=True, **attributes)


def option_group(
    options: Sequence[Decorator], build: Callable[[dict[str, Any]], None]
) -> Decorator:
    """Add the options, and let `build` swap their values for objects before the command runs."""

    def decorate(callback: Callback) -> Callback:
        @functools.wraps(callback)
        def with_objects(*arguments: Any, **values: Any) -> Any:
            build(values)
            return callback(*arguments, **values)

        decorated: Callback = with_objects
        for each in reversed(options):
            decorated = each(decorated)
        return decorated

    return decorate
