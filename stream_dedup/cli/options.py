"""How subcommands declare options, and turn groups of them into finished objects."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from stream_dedup.cli.config import load_config, long_name

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]


def subcommand(name: str, **attributes: Any) -> Callable[[Callback], click.Command]:
    """`click.command`, with every option also read from the environment and `--config`."""

    def decorate(callback: Callback) -> click.Command:
        attributes.setdefault(
            "epilog",
            "Each option can also be set by STREAM_DEDUP_<NAME> or by a key in the --config file.",
        )
        command: click.Command = click.command(name, click.Command, **attributes)(callback)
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
