from pathlib import Path

import pytest

from stream_dedup.formats.files.saved_pages import SavedSites, looks_like_page
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401


def page_url(root, file):
    address = SavedSites().address(root, file)
    return address and address.url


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


PAGE = "<!doctype html><html><body><p>Hello there</p></body></html>"


def urls(*files):
    for file in files:
        save(file, PAGE)
    return [document.url for document in read(files[0].partition("/")[0]).documents]


@pytest.mark.parametrize("above", ["john.doe", "ann.li", "crawl/my.data", "john.doe/saved"])
def test_a_dotted_folder_above_the_sites_is_no_host(above, caplog):
    found = urls(f"{above}/one.example/a.html", f"{above}/two.example/a.html")
    assert (found, caplog.text) == (
        ["https://one.example/a.html", "https://two.example/a.html"],
        "",
    )


@pytest.mark.parametrize("own", ["index.html", "about/a.html"])
def test_a_site_with_pages_of_its_own_keeps_a_folder_named_like_a_host(own):
    found = urls(f"one.example/{own}", "one.example/two.example/p.html")
    assert found[1] == "https://one.example/two.example/p.html"


def test_an_unusual_host_is_said_once(caplog):
    assert urls("john.doe/a.html", "john.doe/b.html")[0] == "https://john.doe/a.html"
    assert ["taken as the host" in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize("folder", ["My page_files", "My page-Dateien", "My page.files"])
def test_a_page_that_a_browser_saved_is_one_document(folder):
    save("in/My page.htm", "<!-- saved from url=(0021)https://one.example/a -->\n" + PAGE)
    for name in ("lib.js.download", "css2", "saved_resource.html", "frame_data/a.css"):
        save(f"in/{folder}/{name}", PAGE)
    save("in/other_files/notes.txt", "kept")
    found = read("in")
    assert [(document.id, document.url) for document in found.documents] == [
        ("in/My page.htm", "https://one.example/a"),
        ("in/other_files/notes.txt", None),
    ]
    assert sum(found.skipped.values()) == 4
