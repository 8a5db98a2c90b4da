"""Where a page sends its readers, and what it makes their browsers run."""

import re
from collections.abc import Iterator
from typing import Any, Literal

from stream_dedup.records import Document

LinkKind = Literal["link", "frame", "script", "inline script"]

_ADDRESSES: dict[str, tuple[LinkKind, tuple[str, ...]]] = {
    "a": ("link", ("href", "xlink:href")),
    "area": ("link", ("href",)),
    "base": ("link", ("href",)),
    "form": ("link", ("action",)),
    "iframe": ("frame", ("src",)),
    "frame": ("frame", ("src",)),
    "embed": ("frame", ("src",)),
    "object": ("frame", ("data",)),
    "script": ("script", ("src", "href", "xlink:href")),
}
_SELECTOR = ",".join([*_ADDRESSES, "meta[http-equiv]"])
_HANDLER = re.compile(r"""[\s"'/]on[a-z]{1,40}+\s*+=""", re.IGNORECASE)
# A script element of any other type holds data, such as JSON or a template.
_RUNS = re.compile(r"\s*(?:module|importmap|.*script.*)?\s*", re.IGNORECASE | re.DOTALL)
_BEFORE_REFRESH_URL = re.compile(r"""^[\s0-9.]*+[;,]?\s*+(?:url\s*=)?[\s"']*""", re.IGNORECASE)
_URL_IN_TEXT = re.compile(r"""https?://[^\s<>"]*[^\s<>".,;:!?')\]]""", re.IGNORECASE)


class ExtractedPage(Document):
    """A page whose `text` has been extracted, with the markup that it came from."""

    markup: str = ""


def links_in_markup(html: str) -> Iterator[tuple[LinkKind, str]]:
    """Each address as it is written, and the code of each inline script and event handler.

    The page must be valid Unicode, and `markup.is_tractable`.
    """
    from resiliparse.parse.html import HTMLTree

    tree = HTMLTree.parse(html)
    document: Any = tree.document
    # Only a page with handlers needs a visit to every element.
    found = document.query_selector_all("*" if _HANDLER.search(html) else _SELECTOR)
    # Iterating over the collection itself would take quadratic time.
    for element in found.values():
        yield from _links_of(element)


def links_in_text(text: str) -> Iterator[tuple[LinkKind, str]]:
    """The web addresses that a plain text spells out."""
    return (("link", url) for url in _URL_IN_TEXT.findall(text))


def _links_of(element: Any) -> Iterator[tuple[LinkKind, str]]:
    tag = element.tag
    kind, addresses = _ADDRESSES.get(tag, ("link", ()))
    if tag == "script":
        if not _RUNS.fullmatch(element.getattr("type", "")[:100]):
            return
        if code := element.text.strip():
            yield "inline script", code
    elif tag == "meta" and element.getattr("http-equiv", "").lower() == "refresh":
        yield "link", _BEFORE_REFRESH_URL.sub("", element.getattr("content", "")).rstrip("'\"")
    for name in element.attrs:
        if name in addresses:
            yield kind, element.getattr(name)
        elif name.startswith("on") or name == "srcdoc":
            yield "inline script", element.getattr(name)
