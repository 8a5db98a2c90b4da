import subprocess
import sys

import pytest

from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.formats.pages import content
from stream_dedup.formats.pages.content import EXTRACTORS, main_text
from stream_dedup.formats.pages.markup import is_tractable, strip_tags
from tests.support import ROOT, prose

MENU = "<nav><ul>" + "".join(f"<li><a href=/{n}>menu{n}</a>" for n in range(200)) + "</ul></nav>"
TEXT = prose(1)


@pytest.fixture(params=EXTRACTORS)
def extractor(request):
    pytest.importorskip(request.param)
    return request.param


def test_menus_scripts_and_footers_are_left_out(extractor):
    page = f"<html><body>{MENU}<script>code()</script><main><p>{TEXT}</p></main><footer>legal"
    assert main_text(page, extractor).split() == TEXT.split()


BOX = prose(3, 30)


@pytest.mark.parametrize(
    "box",
    [
        "<ul><li>{}</ul>",
        "<aside class=note><p>{}</p></aside>",
        "<aside class=footnotes><aside>{}</aside></aside>",
        "<figure class=highlight><pre>{}</pre></figure>",
        "<figure><table><tr><td>{}</table></figure>",
        "<blockquote class=twitter-tweet><p>{}</p></blockquote>",
    ],
)
def test_a_box_inside_an_article_is_part_of_it(box):
    page = f"{MENU}<article><p>{TEXT}</p>{box.format(BOX)}<p>end</p></article>"
    assert main_text(page).split() == f"{TEXT} {BOX} end".split()


@pytest.mark.parametrize(
    "box",
    [
        "<ul><li><a href=/next>{}</a></ul>",
        "<aside>Advertisement</aside>",
        "<aside>Advertisement<script>{}</script></aside>",
        "<aside class=newsletter>{}</aside>",
        "<aside hidden>{}</aside>",
        "<figure><img src=a.png><figcaption>{}</figcaption></figure>",
        "</article><aside><p>{}</p></aside>",
    ],
)
def test_links_advertisements_captions_and_sidebars_stay_out(box):
    page = f"<div><div><article><p>{TEXT}</p>{box.format(BOX)}"
    assert main_text(page).split() == TEXT.split()


@pytest.mark.parametrize(("outer", "kept"), [("setting-up", True), ("content", False)])
def test_a_section_of_an_outline_may_have_any_title(outer, kept):
    inner = f"<section id=related-paths><h2>2.1. Related paths</h2><p>{BOX}</p></section>"
    page = f"<section id={outer}><h1>2. Setting up</h1><p>{TEXT}</p>{inner}</section>"
    assert (BOX in main_text(page)) == kept


def test_blocks_part_words_and_inline_tags_do_not():
    page = "<p>a</p><p>b<br>c</p><table><tr><td>d<td>e</table><h2>f</h2>g<b>h</b> &eacute;"
    assert main_text(page).split() == strip_tags(page).split() == [*"abcdef", "gh", "é"]


def test_visible_text_stands_in_when_no_main_content_is_found():
    assert main_text(f"{MENU}<div class=sidebar>a short note</div>") == "a short note"
    assert main_text("<nav>only this</nav><script>code()</script>") == "only this"


@pytest.mark.parametrize("page", ["", " ", "<html></html>", "<script>code()</script>"])
def test_a_page_without_text_gives_none(page, extractor):
    assert main_text(page, extractor).strip() == ""


def test_xhtml_may_close_a_script_in_its_start_tag(extractor):
    page = f'<?xml version="1.0"?><html><head><script src="a"/></head><body><p>{TEXT}</p></body>'
    assert TEXT in main_text(page, extractor)


def test_half_a_surrogate_pair_and_nul_do_no_harm(extractor):
    assert TEXT in main_text(f"<p>\ud800 \0 {TEXT}</p>", extractor)


PATHOLOGICAL = {
    "deep": lambda: "<div>" * 100_000,
    "deep and closed": lambda: "<div>" * 50_000 + "x" + "</div>" * 50_000,
    "deep behind stray end tags": lambda: "<div></span>" * 50_000,
    "deep behind tables": lambda: "<div><table></div></table>" * 30_000,
    "deep behind a false comment": lambda: "<title><!--</title>" + "<div>" * 50_000 + "-->",
    "deep lists of terms": lambda: "<dd><li>" * 50_000,
    "deep links in a drawing": lambda: "<svg>" + "<a>" * 100_000 + "</svg>",
    "reopened formatting": lambda: (
        "<p>" + "".join(f"<b id={n}>" for n in range(900)) + "<p>x" * 9_000
    ),
    "attributes": lambda: "<p " + " ".join(f"a{n}" for n in range(200_000)) + ">",
    "attributes of the body": lambda: "".join(f"<body a{n}>" for n in range(100_000)),
    "options": lambda: "<select>" + "<option>a" * 100_000 + "</select>",
    "brackets": lambda: "< " * 600_000,
    "long reference": lambda: "<div>" * 2_000 + "&#" + "1" * 10_000 + ";",
}


@pytest.mark.parametrize("name", PATHOLOGICAL)
def test_markup_that_would_stall_a_parser_still_gives_its_text(name):
    page = f"{PATHOLOGICAL[name]()}<p>{TEXT}"
    assert not is_tractable(page)
    assert TEXT in main_text(page)


@pytest.mark.parametrize("piece", ["<!--", "<a ", '<a b="', "<script>", "<a", "<script ", "</"])
def test_endless_unfinished_markup_ends(piece):
    page = f'<?xml version="1.0"?><p>{TEXT}</p>{piece * 200_000}'
    assert TEXT in main_text(page)


def test_a_long_or_untidy_page_keeps_its_main_content():
    rows = "<tr><td><font size=2>cell<td><a name=x>cell" * 100
    page = f"{MENU}<table>{rows}</table>" + "<p><b><i>a</b></i><img src=x><br>" * 3_000
    assert "menu1" not in main_text(page)


def test_a_page_of_twenty_megabytes_is_read_whole(extractor):
    paragraph = f"<p>{prose(2, 1_000)}</p>"
    page = f"{MENU}<main>{paragraph * (20_000_000 // len(paragraph))}<p>{TEXT}</p></main>"
    text = main_text(page, extractor)
    assert len(text) > 19_000_000 and text.endswith(TEXT) and "menu1" not in text


def test_a_missing_extractor_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(content, "find_spec", lambda name: None)
    with pytest.raises(StreamDedupError, match="pip install trafilatura"):
        main_text("<p>a", "trafilatura")
    with pytest.raises(SettingsError, match="resiliparse or trafilatura"):
        main_text("<p>a", "other")


def test_addresses_and_the_tracker_import_no_heavy_library():
    modules = "stream_dedup.mirrors.tracker, stream_dedup.formats.pages.content"
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numpy", "numba", "resiliparse", "trafilatura", "idna"} & set(loaded)
