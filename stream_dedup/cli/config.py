"""`--config FILE`: top-level keys serve every subcommand that has them, a table serves one."""

from pathlib import Path
from typing import Any

import click

from stream_dedup.errors import SettingsError

# Options that take a list as one value.
_COMMA_SEPARATED = ("bootstrap-servers", "columns")


def long_name(option: click.Option) -> str:
    """`max-docs` for `--max-docs`."""
    return max(option.opts, key=len).lstrip("-")


def load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make the file's values the running subcommand's defaults."""
    if path is None:
        return
    sections = _options_by_subcommand(ctx)
    config = _read(path)
    tables = {name: config.pop(name) for name in sections if isinstance(config.get(name), dict)}
    _check_keys(config, {key for options in sections.values() for key in options}, str(path))
    for name, table in tables.items():
        _check_keys(table, set(sections[name]), f"{path}, table [{name}]")

    own = sections[str(ctx.command.name)]
    ctx.default_map = {
        str(option.name): _as_typed(value, option, f"{path}: {key}")
        for key, value in [*config.items(), *tables.get(str(ctx.command.name), {}).items()]
        if (option := own.get(key.replace("_", "-")))
    }


def _read(path: Path) -> dict[str, Any]:
    import tomllib

    from stream_dedup.formats.encodings import marked_encoding

    content = path.read_bytes()
    encoding, mark = marked_encoding(content)
    try:
        return tomllib.loads(content[len(mark) :].decode(encoding))
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None


def _options_by_subcommand(ctx: click.Context) -> dict[str, dict[str, click.Option]]:
    commands = {str(ctx.command.name): ctx.command}
    if isinstance(group := ctx.find_root().command, click.Group):
        for name in group.list_commands(ctx):
            if command := group.get_command(ctx, name):
                commands[name] = command
    return {
        name: {
            long_name(option): option
            for option in command.params
            if isinstance(option, click.Option) and not option.is_eager
        }
        for name, command in commands.items()
    }


def _check_keys(table: dict[str, Any], known: set[str], where: str) -> None:
    import difflib

    for key in table:
        if key.replace("_", "-") not in known:
            close = difflib.get_close_matches(key.lower(), sorted(known), n=1)
            hint = f"did you mean {close[0]!r}?" if close else "keys are the options in --help"
            raise SettingsError(f"{where}: unknown key {key!r}; {hint}")


def _as_typed(value: Any, option: click.Option, where: str) -> str | list[str]:
    """The value as the command line would give it, so that it meets the same checks."""
    if option.multiple and isinstance(value, dict):
        return _assignments(value, "", where)
    if option.multiple:
        return [_scalar(item, where) for item in (value if isinstance(value, list) else [value])]
    if isinstance(value, list) and long_name(option) in _COMMA_SEPARATED:
        return ",".join(_scalar(item, where) for item in value)
    return _scalar(value, where)


def _assignments(table: dict[str, Any], prefix: str, where: str) -> list[str]:
    found = []
    for key, value in table.items():
        if isinstance(value, dict):  # TOML nests a dotted key
            found += _assignments(value, f"{prefix}{key}.", where)
        else:
            found.append(f"{prefix}{key}={_scalar(value, where)}")
    return found


def _scalar(value: Any, where: str) -> str:
    if isinstance(value, list | dict):
        raise SettingsError(f"{where} takes one value, not a list or a table")
    return str(value).lower() if isinstance(value, bool) else str(value)
