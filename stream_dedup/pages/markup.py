"""Markup that would stall an HTML parser, and a way to its text in linear time.

Building a tree takes time, and at worst memory, that is quadratic in the depth of nesting, in
unclosed formatting tags, in one tag's attributes and in a list's options. The limits count markup
and not seconds, so that a page gives the same text on every machine.
"""

import html
import re

MOST_TAGS = 500_000
_DEEPEST = 1_000
_MOST_DEPTH_IN_ALL = 20_000_000
_MOST_REOPENED = 1_000_000
_MOST_ATTRIBUTES = 500
_MOST_OPTIONS = 10_000
# What looks like a comment or a script here can be markup to the parser.
_MOST_UNEXAMINED = 10_000
# Below both of these no markup is slow.
_FEW_TAGS, _FEW_CHARACTERS = 1_000, 50_000
# An end tag is looked for this far down the open elements.
_REACH = 16

_FORMATTING = frozenset("b big code em font i nobr s small strike strong tt u".split())  # noqa: SIM905
# Void elements, and those that the next of their kind closes.
_NEVER_NESTED = frozenset(
    "a area base body br col colgroup dd dt embed head hr html img input li link meta "  # noqa: SIM905
    "p param source tbody td tfoot th thead tr track wbr".split()
)
_SELF_CLOSING = frozenset(
    "circle ellipse line path polygon polyline rect stop use".split()  # noqa: SIM905
)
_SHIELDS = frozenset(("table", "object", "template", "marquee", "applet"))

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
    if tags > MOST_TAGS:
        return False
    found = _TAG.findall(page)
    if tags - len(found) > _MOST_UNEXAMINED:
        return False
    opened: list[str] = []
    formatting = reopened = depth_in_all = options = 0
    for name, attributes in found:
        if len(attributes) > 2 * _MOST_ATTRIBUTES and _has_too_many(attributes):
            return False
        name = name.lower()
        depth_in_all += len(opened)
        reopened += formatting
        if not name or name in _NEVER_NESTED:
            continue
        if name[0] == "/":
            name = name[1:]
            if name not in _NEVER_NESTED and _close(opened, name) and name in _FORMATTING:
                formatting -= 1
        elif name == "option":
            options += 1
        elif not (name in _SELF_CLOSING and attributes.endswith("/")):
            opened.append(name)
            formatting += name in _FORMATTING
            if len(opened) > _DEEPEST:
                return False
    return (
        depth_in_all <= _MOST_DEPTH_IN_ALL
        and reopened <= _MOST_REOPENED
        and options <= _MOST_OPTIONS
    )


def _has_too_many(attributes: str) -> bool:
    return _ATTRIBUTE.subn("", attributes, count=_MOST_ATTRIBUTES)[1] == _MOST_ATTRIBUTES


def _close(opened: list[str], name: str) -> bool:
    if opened and opened[-1] == name:
        opened.pop()
        return True
    for depth in range(len(opened) - 1, max(len(opened) - _REACH, 0) - 1, -1):
        if opened[depth] == name:
            del opened[depth]
            return True
        if opened[depth] in _SHIELDS:
            break
    return False


def strip_tags(page: str) -> str:
    """Close to the visible text, without building a tree."""
    text = _OTHER_TAG.sub(" ", _INLINE_TAG.sub("", _UNSEEN.sub(" ", page)))
    return html.unescape(_ENDLESS_REFERENCE.sub("\ufffd", text))
