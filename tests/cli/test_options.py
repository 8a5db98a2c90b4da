import json
import re
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from stream_dedup.cli.detector_options import detector_options
from stream_dedup.cli.help_topics import BY_TOPIC
from stream_dedup.cli.main import SUBCOMMANDS, main
from stream_dedup.cli.options import subcommand
from stream_dedup.settings import Settings
from tests.formats.reading import in_tmp_path, save  # noqa: F401
from tests.support import command_env


def settings_from(*arguments, config=None, env=None):
    """What `scan` would be given, under the real group."""
    found = []
    if config is not None:
        arguments += ("--config", save("c.toml", config))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stream_dedup.cli.scanning.scan", lambda *given: found.append(given[2]) or 0)
        result = CliRunner().invoke(main, ["scan", "-", *arguments], env=env)
    return found[0] if found else (result.exit_code, result.stderr)


def test_the_defaults_are_those_of_the_library():
    assert settings_from() == Settings()


def test_the_command_line_beats_the_environment_which_beats_the_file():
    config = 'threshold = 0.5\nmax_docs = 5\nmax-matches = 5\nwindow = "2m"\nmirrors = true\n'
    env = {"STREAM_DEDUP_THRESHOLD": "0.6", "STREAM_DEDUP_MAX_DOCS": "6"}
    assert settings_from("--threshold", "0.7", config=config, env=env) == Settings(
        threshold=0.7, max_docs=6, max_matches=5, window=120, mirrors=True
    )


def test_a_repeatable_option_from_each_source():
    watch = ("a.example", "b.example")
    assert settings_from("--watch", watch[0], "--watch", watch[1]).watch == watch
    assert settings_from(env={"STREAM_DEDUP_WATCH": ", ".join(watch)}).watch == watch
    assert settings_from(config=f"watch = {json.dumps(watch)}").watch == watch
    assert settings_from(config='watch = "a.example"').watch == watch[:1]


def test_one_file_serves_every_subcommand():
    config = 'bootstrap-servers = ["a:1"]\nrows = 2\n[scan]\nrows = 3\n[run]\nrows = 4\ngroup = "g"'
    assert settings_from(config=config).rows == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(encoding):
    save("c.toml", "# é\r\nrows = 2\r\n".encode(encoding))
    assert settings_from(env={"STREAM_DEDUP_CONFIG": "c.toml"}).rows == 2


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("treshold = 0.5", "unknown key 'treshold'; did you mean 'threshold'?"),
        ("[run]\nunique = 'a'", "table [run]: unknown key 'unique'"),
        ("[scna]\nrows = 2", "unknown key 'scna'"),
        ("threshold = ", "not valid TOML"),
        ("threshold = true", "not a valid float"),
        ("threshold = [0.5]", "takes one value"),
        ("threshold = nan", "threshold must be"),
        ("max-docs = 1.5", "not a valid integer"),
        ("window = 90", "90s"),
    ],
)
def test_a_bad_file_is_wrong_usage(config, message):
    status, stderr = settings_from(config=config)
    assert status == 2
    assert message in stderr


def test_a_table_gives_a_repeatable_option_assignments():
    @subcommand("own")
    @click.option("--set", multiple=True)
    @detector_options
    def command(**values):
        click.echo(values["set"])

    result = CliRunner().invoke(command, ["--config", save("c.toml", "[set]\na.b = true\nc = 1")])
    assert result.stdout == "('a.b=true', 'c=1')\n"


def test_version():
    assert CliRunner().invoke(main, ["--version"]).stdout.startswith("stream-dedup ")


@pytest.mark.parametrize("name", ["", *SUBCOMMANDS])
def test_help_imports_nothing_heavy(name):
    command = [sys.executable, "-X", "importtime", "-m", "stream_dedup", *name.split(), "--help"]
    done = subprocess.run(command, capture_output=True, text=True, env=command_env())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("Usage: stream-dedup")
    assert "click" in imported
    assert not imported & {"numba", "numpy", "kafka", "resiliparse", "trafilatura", "pyarrow"}


@pytest.mark.parametrize("name", BY_TOPIC)
def test_help_lists_every_option_under_a_topic(name):
    text = CliRunner().invoke(main, [name, "--help"]).output
    listed, other = text.split("Other options:")
    assert "\nFields:\n  --id-field" in listed
    assert re.findall(r"(?m)^  (?:-h, )?(--[a-z-]+)", other) == ["--config", "--help"]
