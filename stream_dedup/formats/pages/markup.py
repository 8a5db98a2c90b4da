"""Markup that would stall an HTML parser, and a way to its text in linear time.

Building a tree takes time, and at worst memory, that is quadratic in the depth of nesting, in
unclosed formatting tags, in one tag's attributes and in a list's options. The limits count markup
and not seconds, so that a page gives the same text on every machine.
"""

import html
import re

from xxhash import xxh3_128_digest

_MOST_TAGS = 500_000
_DEEPEST = 1_000
_MOST_DEPTH_IN_ALL = 20_000_000
_MOST_REOPENED = 1_000_000
_MOST_ATTRIBUTES = 500
_MOST_OPTIONS = 10_000
_MOST_ROOTS = 100
# What looks like a comment or a script here can be markup to the parser.
_MOST_UNEXAMINED = 10_000
# Below both of these no markup is slow.
_FEW_TAGS, _FEW_CHARACTERS = 1_000, 50_000
# An end tag is looked for this far down the open elements.
_REACH = 16
_MOST_REMEMBERED = 10_000
_tractable: set[bytes] = set()


def _names(names: str) -> frozenset[str]:
    return frozenset(names.split())


_FORMATTING = _names("b big code em font i nobr s small strike strong tt u")
_CELL_ENDS = _names("td th tr /td /th /tr /table")
# Void elements, and those that the next of their kind closes. In a drawing these nest too.
_NEVER_NESTED = _names(
    "a area base body br col colgroup embed head hr html img input link meta option p param "
    "source tbody td tfoot th thead tr track wbr"
)
_ITEMS = {"li": "li", "dd": "dd", "dt": "dd"}
_DRAWINGS = _names("svg math")
_SHAPES = _names("circle ellipse g line path polygon polyline rect stop svg use")
# An end tag does not reach past these.
_SHIELDS = _names("applet marquee object table template")

_COMMENT = r"!--(?:-?>|.*?(?:--!?>|\Z))"
_ATTRIBUTES = r"""[^>=]*+(?:=\s*+(?:"[^"]*+"|'[^']*+'|)[^>=]*+)*+"""
_FLAGS = re.IGNORECASE | re.DOTALL | re.ASCII
_TAG = re.compile(
    rf"<(?:(?:script|style)[\s>](?:[^<]++|<(?!/script|/style))*+"
    rf"|(/?[a-z][^\s/>]*+)({_ATTRIBUTES})|{_COMMENT})",
    _FLAGS,
)
_ATTRIBUTE = re.compile(r"""[^\s/=]++(?:\s*+=\s*+(?:"[^"]*+"|'[^']*+'|\S*+))?""")
_UNSEEN = re.compile(
    rf"<(?:{_COMMENT}|(script|style|template|select|title|noscript)[\s>].*?(?:</\1[^>]*+>?|\Z))",
    _FLAGS,
)
_INLINE_TAG = re.compile(
    rf"</?(?:a|span|sub|sup|{'|'.join(sorted(_FORMATTING))})(?=[\s/>]){_ATTRIBUTES}>?", _FLAGS
)
_OTHER_TAG = re.compile(rf"<[a-z/!?]{_ATTRIBUTES}>?", _FLAGS)
# Python refuses to convert a number of thousands of digits.
_ENDLESS_REFERENCE = re.compile(r"&#[0-9]{100,}")


def is_tractable(page: str) -> bool:
    """Whether a parser can build this page's tree within seconds. Errs towards no."""
    tags = page.count("<")
    if tags <= _FEW_TAGS and len(page) <= _FEW_CHARACTERS:
        return True
    if tags > _MOST_TAGS:
        return False
    # A page is asked about again when its links are read, and following its tags is slow.
    digest = xxh3_128_digest(page.encode(errors="surrogatepass"))
    if digest in _tractable:
        return True
    if len(_tractable) >= _MOST_REMEMBERED:
        _tractable.clear()
    if is_shallow := _stays_shallow(page, tags):
        _tractable.add(digest)
    return is_shallow


def _stays_shallow(page: str, tags: int) -> bool:
    """Whether a page that has `tags` tags keeps within all the limits above."""
    found = _TAG.findall(page)
    if tags - len(found) > _MOST_UNEXAMINED:
        return False
    elements = _OpenElements()
    names = []
    reopened = depth_in_all = 0
    for name, attributes in found:
        if len(attributes) > 2 * _MOST_ATTRIBUTES and _has_too_many(attributes):
            return False
        names.append(name := name.lower())
        if name and not (name in _SHAPES and attributes.endswith("/")):
            elements.follow(name)
        depth = len(elements.names)
        depth_in_all += depth
        reopened += elements.formatting
        if depth > _DEEPEST or depth_in_all > _MOST_DEPTH_IN_ALL or reopened > _MOST_REOPENED:
            return False
    # The attributes of a repeated <html> or <body> are added to those of the first.
    roots = names.count("html") + names.count("body")
    return roots <= _MOST_ROOTS and names.count("option") <= _MOST_OPTIONS


def _has_too_many(attributes: str) -> bool:
    return _ATTRIBUTE.subn("", attributes, count=_MOST_ATTRIBUTES)[1] == _MOST_ATTRIBUTES


class _OpenElements:
    """The parser's stack, roughly: when in doubt an element stays open."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.formatting = 0
        self._drawings = 0

    def follow(self, tag: str) -> None:
        """Open or close elements for one tag: its name, with a / in front if it is an end tag."""
        if self.formatting and tag in _CELL_ENDS:
            self._end_cell()
        if tag[0] == "/":
            name = tag[1:]
            if self._drawings or name not in _NEVER_NESTED:
                self._close(_ITEMS.get(name, name))
        elif tag in _ITEMS:
            if not self.names or self.names[-1] != _ITEMS[tag]:
                self.names.append(_ITEMS[tag])
        elif self._drawings or tag not in _NEVER_NESTED:
            self.names.append(tag)
            self.formatting += tag in _FORMATTING
            self._drawings += tag in _DRAWINGS

    def _close(self, name: str) -> None:
        names = self.names
        depth = len(names) - 1
        while depth >= 0 and names[depth] != name:
            if names[depth] in _SHIELDS or len(names) - depth > _REACH:
                return
            depth -= 1
        if depth < 0:
            return
        if name in _DRAWINGS:
            self._drawings -= 1
        elif name in _FORMATTING:
            self.formatting -= 1
        elif name in ("ul", "ol", "dl") and names[-1] in _ITEMS:
            names.pop()
        del names[depth]

    def _end_cell(self) -> None:
        depth = len(self.names)
        while depth and self.names[depth - 1] in _FORMATTING:
            depth -= 1
        if depth and self.names[depth - 1] == "table":
            self.formatting -= len(self.names) - depth
            del self.names[depth:]


def strip_tags(page: str) -> str:
    """Roughly a page's visible text, found in linear time without building a tree."""
    text = _OTHER_TAG.sub(" ", _INLINE_TAG.sub("", _UNSEEN.sub(" ", page)))
    return html.unescape(_ENDLESS_REFERENCE.sub("\ufffd", text))
