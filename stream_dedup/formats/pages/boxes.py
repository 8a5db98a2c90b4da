"""Parts of an article that the extractor would take for menus, sidebars and buttons.

It drops every aside and figure, every list near the top of the tree, and whatever has a word such
as "twitter" or "related" in its name. A copy in another template has the same words as plain
paragraphs, and would then differ from its original.
"""

import re
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from resiliparse.parse.html import ElementNode, HTMLTree

_BOX = ":is(ul, aside, figure)"
_BOXES_IN_TEXT = f":is(p, pre, blockquote, dl, h1, h2, h3, h4) + {_BOX}, :is(main, article) > ul"
# A figure is part of the text if it holds one of these. Copies seldom keep a picture's caption.
_FIGURE_TEXT = "pre, table, blockquote"
# A box of text is longer than a label such as "Advertisement", and is not mainly links or scripts.
_LEAST_CHARACTERS = 40
_NOT_PROSE = "a[href], script, style"
_MOST_NOT_PROSE = 1 / 3

_SECTION = ":is(section, .section)[id]"
_TITLES = f"{_SECTION} > :is(h1, h2, h3, h4, h5, h6)"
_LONGEST_TITLE = 200
_NOT_LETTERS = re.compile(r"[\W\d_]+")


def open_boxes(tree: "HTMLTree") -> None:
    """Make plain blocks of the boxes, embedded posts and sections of an article, in place."""
    if (body := tree.body) is None:
        return
    for box in [box for box in _select(body, _BOXES_IN_TEXT) if _is_text(box)]:
        for element in (*_select(box, "aside"), box):
            _make_plain(tree, element)
    for post in _select(body, "blockquote.twitter-tweet"):
        post.delattr("class")
    for section in _subsections_of_an_outline(body):
        section.delattr("id")


def _select(root: "ElementNode", selector: str) -> "list[ElementNode]":
    # Iterating over the selection itself takes quadratic time.
    return root.query_selector_all(selector).values()


def _is_text(box: "ElementNode") -> bool:
    # Only the outermost box is measured, so that no text is read twice.
    if (parent := box.parent_element) is None or parent.closest(_BOX) is not None:
        return False
    if box.tag == "figure" and box.query_selector(_FIGURE_TEXT) is None:
        return False
    characters = _length(box)
    not_prose = sum(map(_length, _select(box, _NOT_PROSE)))
    return characters >= _LEAST_CHARACTERS and not_prose < _MOST_NOT_PROSE * characters


def _length(element: "ElementNode") -> int:
    return len(" ".join((element.text or "").split()))


def _make_plain(tree: "HTMLTree", box: "ElementNode") -> None:
    """Replace a box with a div. Its attributes stay: they may hide it or mark an advertisement."""
    plain = cast("ElementNode", tree.create_element("div"))
    for name in box.attrs:
        plain.setattr(name, box.getattr(name) or "")
    plain.append(*box.child_nodes.values())
    box.replace_with(plain)


def _subsections_of_an_outline(body: "ElementNode") -> "list[ElementNode]":
    """The sections whose id, like their parent's, only repeats a title, and so names no role."""
    titled = {}
    for title in _select(body, _TITLES):
        section, text = title.parent_element, title.text or ""
        if section and len(text) <= _LONGEST_TITLE and _letters(text) == _letters(section.id):
            titled[section.id] = section
    return [each for each in titled.values() if (up := each.parent_element) and up.id in titled]


def _letters(text: str | None) -> str:
    return _NOT_LETTERS.sub("", text or "").lower()
