"""The contract with kafka-python's private parts. The broker tests cover how they behave."""

import ast

import pytest
from click.testing import CliRunner
from kafka.net.manager import KafkaConnectionManager

from stream_dedup.cli.main import main
from stream_dedup.kafka.client import internals
from stream_dedup.kafka.client.internals import REPLACED, TESTED_VERSION, USED, changes
from tests.support import ROOT


def test_the_installed_release_has_all_that_is_listed():
    assert list(changes()) == []


def test_the_release_that_the_error_advises_is_the_least_allowed():
    assert f"]>={TESTED_VERSION}," in (ROOT / "pyproject.toml").read_text()


def foreign_private_names(source):
    """Private attributes that a module uses, and does not define for itself."""
    used, own = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            on_self = isinstance(node.value, ast.Name) and node.value.id == "self"
            (own if on_self and isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
    return {name for name in used - own if name.startswith("_") and not name.endswith("__")}


def test_every_private_name_in_the_client_package_is_listed():
    listed = {*" ".join(USED.values()).split(), *(path.rpartition(".")[2] for path in REPLACED)}
    sources = (ROOT / "stream_dedup" / "kafka" / "client").glob("*.py")
    used = set().union(*(foreign_private_names(path.read_text("utf-8")) for path in sources))
    assert "_fetcher" in used and used - listed <= {"_asdict", "_replace"}


def test_a_class_or_an_attribute_that_is_gone_is_noticed(monkeypatch):
    gone = {"net.compat:KafkaNetClient": "_net _lost", "net.moved:Away": "name"}
    monkeypatch.setattr(internals, "USED", gone)
    assert list(changes()) == ["net.compat:KafkaNetClient._lost", "net.moved:Away.name"]


@pytest.mark.parametrize(
    ("method", "replacement"),
    [
        ("_do_bootstrap", None),
        ("_do_bootstrap", lambda self, timeout_ms: None),
        ("bootstrap_async", lambda self: self._start()),
    ],
    ids=["gone", "other parameters", "no longer called"],
)
def test_a_change_to_a_replaced_method_stops_the_start(monkeypatch, method, replacement):
    monkeypatch.setattr(KafkaConnectionManager, method, replacement)
    # No port, so that this would end before connecting even without the check.
    arguments = ["send", "-", "--topic", "news", "--bootstrap-servers", ":"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 1
    assert "KafkaConnectionManager._do_bootstrap" in result.stderr
    assert f"pip install kafka-python=={TESTED_VERSION}" in result.stderr
