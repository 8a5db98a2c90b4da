"""A page's main content, without the menus that it shares with its neighbours."""

import re
import warnings
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.formats.pages.boxes import open_boxes
from stream_dedup.formats.pages.markup import is_tractable, strip_tags

EXTRACTORS = ("resiliparse", "trafilatura")
# Past these trafilatura can take minutes, so resiliparse stands in, and opens no boxes.
_MOST_TAGS, _MOST_CHARACTERS = 50_000, 5_000_000
_NAVIGATION = (
    *("nav", "aside", "footer", "body > header"),
    *(f"[role={role}]" for role in ("navigation", "banner", "contentinfo", "complementary")),
)
# XHTML may write <script/>, which to an HTML parser hides the rest of the page.
_EMPTY_ELEMENT = re.compile(r"<(script|style|title|textarea|iframe)\b([^<>]*)/>")
_WORD = re.compile(r"[^\W_]")


def check_extractor(extractor: str) -> None:
    """Raise if the extractor is unknown or not installed."""
    if extractor not in EXTRACTORS:
        raise SettingsError(f"extractor must be {' or '.join(EXTRACTORS)}, not {extractor!r}")
    if extractor == "trafilatura" and find_spec("trafilatura") is None:
        raise StreamDedupError(
            "the trafilatura extractor is not installed: pip install trafilatura"
        )


def main_text(html: str, extractor: str = "resiliparse") -> str:
    """The main content, or the visible text where none is found."""
    check_extractor(extractor)
    html = _without_surrogates(html)
    if html.startswith("<?xml") or "/1999/xhtml" in html[:1_024]:
        html = _EMPTY_ELEMENT.sub(r"<\1\2></\1>", html)
    if not is_tractable(html):
        return strip_tags(html)
    if extractor == "trafilatura" and _WORD.search(text := _trafilatura_text(html)):
        return text
    return _resiliparse_text(html)


def _is_huge(html: str) -> bool:
    return len(html) > _MOST_CHARACTERS or html.count("<") > _MOST_TAGS


def _resiliparse_text(html: str) -> str:
    from resiliparse.extract.html2text import extract_plain_text
    from resiliparse.parse.html import HTMLTree

    tree = HTMLTree.parse(html)
    if not _is_huge(html):
        open_boxes(tree)
    extract = partial(
        extract_plain_text,
        tree,
        preserve_formatting=False,
        list_bullets=False,
        alt_texts=False,
    )
    # Comments, bylines and dates change between crawls, and copies seldom keep them.
    if _WORD.search(text := extract(main_content=True, comments=False, post_meta=False)):
        return text
    # On a page with little content, the menus would swamp it.
    if _WORD.search(text := extract(skip_elements=_NAVIGATION)):
        return text
    return extract()


def _trafilatura_text(html: str) -> str:
    if _is_huge(html):
        return ""
    try:
        return _trafilatura().extract(html, include_comments=False) or ""
    except RecursionError:
        return ""


@cache
def _trafilatura() -> ModuleType:
    # On import it warns of proxy support, which only its downloader would use.
    with warnings.catch_warnings(action="ignore"):
        return import_module("trafilatura")


def _without_surrogates(html: str) -> str:
    try:
        html.isascii() or html.encode()
    except UnicodeEncodeError:
        return html.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return html
