from pathlib import Path

import pytest

from stream_dedup.formats.files.saved_pages import looks_like_page, page_url


@pytest.mark.parametrize(
    ("root", "file", "url"),
    [
        ("crawl", "one.example/a/b.html", "https://one.example/a/b.html"),
        ("crawl", "2026.03.01/one.example/a/index.html", "https://one.example/a/"),
        ("crawl/one.example", "index.html", "https://one.example/"),
        ("crawl/one.example", "two.example/p", "https://one.example/two.example/p"),
        ("crawl", "one.example/p.php?id=1&q=a b", "https://one.example/p.php?id=1&q=a%20b"),
        ("crawl", "one.example/ü#1.html", "https://one.example/%C3%BC%231.html"),
        ("crawl", "one.example/\udcfc.html", "https://one.example/%FC.html"),
        ("crawl", "one.example+8443/p", "https://one.example:8443/p"),
        ("crawl", "127.0.0.1:8001/p", "http://127.0.0.1:8001/p"),
        ("pages.bak", "v1.2/p.html", None),
        ("pages", "one.example", None),
    ],
)
def test_a_wget_tree_gives_the_address(root, file, url):
    assert page_url(Path("/", root), Path("/", root, file)) == url


def test_the_current_folder_can_be_the_site(tmp_path, monkeypatch):
    (tmp_path / "one.example").mkdir()
    monkeypatch.chdir(tmp_path / "one.example")
    assert page_url(Path("."), Path("p.html")) == "https://one.example/p.html"


@pytest.mark.parametrize(
    ("name", "head", "is_page"),
    [
        ("a.HTML", b"bare words", True),
        ("a.html?x=1.css", b"", True),
        ("about", b"\xef\xbb\xbf\n<!-- saved --> <!DOCTYPE html>", True),
        ("p.php?id=1", b"<html lang=en>", True),
        ("about", b"bare words", False),
        ("feed", b'<?xml version="1.0"?><rss>', False),
        ("notes.md", b"<p>words", False),
        ("a.html.orig", b"<html>", False),
    ],
)
def test_a_page_is_known_by_name_or_first_bytes(name, head, is_page):
    assert looks_like_page(Path(name), head) == is_page
