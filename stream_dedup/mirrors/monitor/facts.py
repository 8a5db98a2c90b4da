"""What tells a faithful copy from a tampered one, and a sketch does not keep."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from urllib.parse import unquote

import msgspec
from xxhash import xxh3_64_intdigest

from stream_dedup.formats.pages.content import main_text
from stream_dedup.formats.pages.links import (
    ExtractedPage,
    LinkKind,
    links_in_markup,
    links_in_text,
)
from stream_dedup.formats.pages.markup import is_tractable
from stream_dedup.formats.pages.urls import parse_address, site_of_page
from stream_dedup.records import Document

MOST_LINKS = 2_000
_LONGEST_TARGET = 300
_DATE_OR_NUMBER = re.compile(
    r"\b(?:\d\w*|(?:mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun"
    r"|january|february|march|april|may|june|july|august|september|october|november|december"
    r"|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec|[ap]m)\b",
    re.IGNORECASE,
)
# Browsers ignore these within an address.
_BLANKS = re.compile(r"^[\0- ]+|[\t\r\n]")
_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*:|[/\\]{2}", re.IGNORECASE)
_CACHE_BUSTER = re.compile(r"(?<=[?&])((?:v|ver|version|rev|t|ts|cb|_)=)?[0-9.]+(?=&|$)")
# After the mark that `_without_sites` leaves, in a query.
_OWN_PATH = re.compile(r"(?<==)\0[^&]*")
_HOST_IN_CODE = re.compile(r"(?<=/)\\?/[\w-]++(?:\.[\w-]++)+")
_WITH_DIGIT = re.compile(r"(?<![\w+/=-])(?:[^\W\d]|[+/=-])*+\d[\w+/=-]*")


class Link(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """An outside link or a script. `key` is the same in a page and in its faithful copy."""

    kind: LinkKind
    target: str
    key: int


class PageFacts(msgspec.Struct, array_like=True, frozen=True):
    """A page's exact text, as hashes, and its links. One that came as tokens or pieces has none."""

    # Of the text as it is written but for spacing, and of that without its numbers and dates.
    text_hash: int | None = None
    wording_hash: int | None = None
    is_markup: bool = False
    links: tuple[Link, ...] = ()


def facts_of(documents: Sequence[Document], watched: frozenset[str]) -> dict[int, PageFacts]:
    """The facts of each document that is a whole page, by position. The engine rejects bad ones."""
    found = {}
    for position, document in enumerate(documents):
        if not isinstance(document, Document) or not isinstance(document.url, str):
            continue
        is_put = isinstance(document.op, str) and document.op == "put"
        site = site_of_page(document.url) if is_put else None
        if site and (facts := _describe(document, watched | {site})):
            found[position] = facts
    return found


def _describe(document: Document, own_sites: frozenset[str]) -> PageFacts | None:
    """None if it has neither HTML nor text. Links to `own_sites` are no outside links."""
    markup = _valid(document.markup) if isinstance(document, ExtractedPage) else None
    if isinstance(document.html, str):
        markup = _valid(document.html)
        text = main_text(markup)
    elif isinstance(document.text, str):
        text = _valid(document.text)
    else:
        return None
    written: Iterable[tuple[LinkKind, str]]
    if markup is None:
        written = links_in_text(text)
    elif is_tractable(markup):
        written = links_in_markup(markup)
    else:  # anything could hide in it, so all of it must agree
        written = [("inline script", f"(markup too tangled to examine) {markup}")]
    links = filter(None, (_link(kind, value, own_sites) for kind, value in written))
    text = unicodedata.normalize("NFC", text)
    wording = _DATE_OR_NUMBER.sub("", text)
    return PageFacts(_hash(text), _hash(wording), markup is not None, _bounded(links))


def _valid(text: str) -> str:
    """Without lone surrogates, which cannot be encoded."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _hash(text: str) -> int:
    return xxh3_64_intdigest("".join(text.split()).encode())


def _bounded(links: Iterable[Link]) -> tuple[Link, ...]:
    """Each once. Past MOST_LINKS one stands for the rest, so that none can hide behind many."""
    distinct = iter({link.key: link for link in links}.values())
    kept = tuple(islice(distinct, MOST_LINKS))
    if rest := sorted(link.key for link in distinct):
        return (*kept, Link("link", f"(some of {len(rest):,} further links)", _hash(str(rest))))
    return kept


def _link(kind: LinkKind, value: str, own_sites: frozenset[str]) -> Link | None:
    """None for a link that stays on the page's own site, or leads to a watched one."""
    if kind != "inline script":
        value = _BLANKS.sub("", value).rstrip()
        if value[:11].lower() != "javascript:":
            return _address(kind, value, own_sites)
    code = _without_sites(value, own_sites)
    # Nonces, tokens and times differ with every request. The hosts that it calls must not.
    essence = _WITH_DIGIT.sub("", code) + "".join(_HOST_IN_CODE.findall(code))
    shown = " ".join(value[: 10 * _LONGEST_TARGET].split())
    return Link("inline script", _shortened(shown), _hash(f"code:{essence}")) if shown else None


@lru_cache(maxsize=4_096)  # menus repeat their links on every page
def _address(kind: LinkKind, url: str, own_sites: frozenset[str]) -> Link | None:
    """As `_link`, for a URL. A script on the site itself is known by its file name alone."""
    is_absolute = _SCHEME.match(url) is not None
    address = parse_address(f"https:{url}" if url[0] in "/\\" else url) if is_absolute else None
    if not is_absolute or (address and address.site in own_sites):
        if kind != "script" or not url:
            return None
        # Tools that copy a site move its files, and write `app.js?v=3` as `app.js@v=3`.
        essence = "own " + re.split(r"[?@#]", unquote(url).partition("?")[0].rpartition("/")[2])[0]
    else:
        essence = address.site + address.path if address else url
        # A share button names the page that it is on.
        essence = _OWN_PATH.sub("\0", _without_sites(unquote(essence), own_sites))
        if kind == "script":
            essence = _CACHE_BUSTER.sub("", essence)
    return Link(kind, _shortened(url), _hash(f"{kind}:{essence}"))


def _without_sites(text: str, sites: frozenset[str]) -> str:
    """With a NUL in place of each mention of one of these sites."""
    return _any_of(sites).sub("\0", text) if any(site in text for site in sites) else text


@lru_cache(maxsize=256)
def _any_of(sites: frozenset[str]) -> re.Pattern[str]:
    names = "|".join(map(re.escape, sorted(sites, key=lambda site: (-len(site), site))))
    return re.compile(rf"(?:https?:\\?/\\?/)?(?:www\.)?(?:{names})")


def _shortened(target: str) -> str:
    return target if len(target) <= _LONGEST_TARGET else target[: _LONGEST_TARGET - 1] + "…"
