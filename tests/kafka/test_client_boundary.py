import ast

from tests.support import ROOT


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_only_the_client_package_imports_kafka_python():
    sources = (ROOT / "stream_dedup").rglob("*.py")
    importers = {path.parent for path in sources if "kafka" in imported_packages(path)}
    assert importers == {ROOT / "stream_dedup" / "kafka" / "client"}
