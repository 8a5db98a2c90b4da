import click
import pytest
from click.testing import CliRunner

from stream_dedup.cli.input_options import decoder_options
from stream_dedup.cli.main import SUBCOMMANDS, main
from stream_dedup.cli.options import option, subcommand
from stream_dedup.formats.events import STANDARD, Fields
from tests.formats.reading import in_tmp_path, save  # noqa: F401


@subcommand("own")
@option("--window", "")
@click.option("--colour/--no-colour")
@decoder_options
@click.pass_obj
def command(made, decoder, **_):
    made.append(decoder)


def decoder_from(*arguments, config=None, **env):
    arguments += ("--config", save("c.toml", config)) if config else ()
    env = {f"STREAM_DEDUP_{name}": value for name, value in env.items()}
    CliRunner().invoke(command, arguments, env=env, obj=(made := []), catch_exceptions=False)
    return made[0]


def test_text_fields_from_each_source():
    both = Fields(text=("title", "Post Body"))
    assert decoder_from().fields == STANDARD
    assert decoder_from("--text-field", "title", "--text-field", "Post Body").fields == both
    assert decoder_from(TEXT_FIELD="title, Post Body").fields == both
    assert decoder_from(config='text-field = ["title", "Post Body"]').fields == both
    assert decoder_from(TEXT_FIELD="Post Body").fields == Fields(text="Post Body")
    assert decoder_from(config='text-field = "a,b"').fields == Fields(text="a,b")
    assert decoder_from("--text-field", "a", TEXT_FIELD="b,c").fields == Fields(text="a")


def test_the_op_field_is_switched_off_from_each_source():
    assert decoder_from("--op-field", "").fields == Fields(op="")
    assert decoder_from(OP_FIELD="").fields == Fields(op="")
    assert decoder_from(config='op-field = ""').fields == Fields(op="")


def test_a_text_is_joined_with_a_page_only_if_both_are_named():
    value = b'{"text": "a", "page": "<p>b</p>"}'
    assert decoder_from("--html-field", "page").decode(value, position="").text == "b"
    both = decoder_from("--html-field", "page", "--text-field", "text")
    assert both.decode(value, position="").text == "a\nb"


def test_a_window_without_times_is_said(caplog):
    decoder_from().decode(b'{"text": "a"}', position="")
    assert not caplog.messages
    decoder_from("--window", "1h").decode(b'{"text": "a"}', position="")
    assert "--time-field" in caplog.text


@pytest.mark.parametrize("name", ["scan", "run"])
def test_the_commands_call_their_window_what_the_decoder_looks_for(name):
    assert "window" in {each.name for each in main.get_command(None, name).params}


def test_an_option_given_twice_names_the_value_that_counts(caplog):
    decoder_from("--id-field=a", "--id-field", "a", "--text-field", "a", "--text-field", "b")
    assert not caplog.messages
    assert (
        decoder_from("--id-field=a", "--id-field", "b", "--colour", "--no-colour").fields.id == "b"
    )
    assert sorted(caplog.messages) == [
        "--colour takes one value, and was given 2: using the last, False.",
        "--id-field takes one value, and was given 2: using the last, 'b'.",
    ]


def test_a_login_that_is_given_twice_is_not_shown(caplog):
    decoder_from(*(f"--schema-registry=http://me:s3cret{n}@127.0.0.1" for n in (1, 2)))
    assert caplog.messages == [
        "--schema-registry takes one value, and was given 2: using the last."
    ]


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_every_command_says_so(name, caplog):
    subcommand = main.get_command(None, name)
    arguments = ["--config", save("a.toml", ""), "--config", save("b.toml", "")]
    for each in subcommand.params:
        if each.required:
            arguments += ["a.toml"] if isinstance(each, click.Argument) else [each.opts[0], "a"]
    subcommand.make_context(name, arguments)
    assert "--config takes one value, and was given 2: using the last, 'b.toml'" in caplog.text
