"""The `stream-dedup` command: finds a subcommand, and turns errors into exit statuses."""

import importlib
import logging
from typing import Any

import click

from stream_dedup.cli.terminal import discard_stdout, printable
from stream_dedup.errors import SettingsError, StreamDedupError

SUBCOMMANDS = ("scan", "run", "send", "status", "compare", "tune", "report")


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(record.getMessage())


class _Subcommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        command: click.Command = importlib.import_module(f"stream_dedup.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            discard_stdout()
            ctx.exit(0)
        except (StreamDedupError, OSError) as error:
            failure = click.ClickException(printable(_describe(error)))
            failure.exit_code = 2 if isinstance(error, SettingsError) else 1  # type: ignore[misc]
            raise failure from error


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _print_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if not wanted:
        return
    from importlib import metadata

    try:
        version = metadata.version("stream-dedup")
    except metadata.PackageNotFoundError:
        version = "(not installed)"
    click.echo(f"stream-dedup {version}")
    ctx.exit()


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and exit.",
)
def main() -> None:
    """Find near-duplicate documents and mirror sites, in files or on Kafka."""
    # The last resort prints warnings only until a command sets up logging of its own.
    if logging.lastResort:
        logging.lastResort.setFormatter(_PrintableFormatter())
