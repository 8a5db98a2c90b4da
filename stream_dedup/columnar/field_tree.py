"""The paths of the field options as a tree, which a kernel follows as it reads a JSON value."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_dedup.formats.events import Fields
from stream_dedup.sketch.compiled import Array, Bytes

# Bits of a node's `roles`. SHADOW is a member that has a whole dotted path as its name.
TEXT, ID, SCOPE, URL, TIME, OP, MORE, SEQ, SHADOW = (1 << bit for bit in range(9))
# One string can have several of these roles.
_STRINGS = TEXT | ID | SCOPE | URL
# A node's `item`, if its step is no place in a list.
NO_ITEM, EVERY_ITEM = -1, -2
ROOT = 0
_MOST_STEPS, _MOST_ITEM_DIGITS = 8, 9

NODE = np.dtype(
    [
        (name, "<i8")
        for name in (
            *("name_start", "name_end", "item", "parent", "first_child", "children_end", "roles"),
            "text_number",  # which of the text fields it is
            # The kernel's own: which value it last met here, and that list's items so far.
            *("visit", "items"),
        )
    ]
)


class FieldTree(NamedTuple):
    nodes: Array  # NODE; the children of each stand side by side
    names: Bytes
    text_fields: int
    has_scope: bool


@dataclass
class _Step:
    name: str = ""
    roles: int = 0
    text_number: int = 0
    children: dict[str, "_Step"] = field(default_factory=dict)

    def child(self, name: str) -> "_Step":
        return self.children.setdefault(name, _Step(name))


def field_tree(fields: Fields) -> FieldTree | None:
    """None if the content is no text, or if paths cross in a way that needs the careful decoder."""
    texts = fields.content.texts
    if not texts or fields.html or len(set(texts)) < len(texts):
        return None
    paths = [(path, TEXT) for path in texts]
    paths += [(fields.id, ID), (fields.scope, SCOPE), (fields.url, URL), (fields.time, TIME)]
    paths += [(fields.op, OP), ("more", MORE), ("seq", SEQ)] if fields.op else []
    root = _Step()
    for number, (path, role) in enumerate(paths):
        if not path:
            continue
        names, step = path.split("."), root
        if len(names) > _MOST_STEPS or names[0] == "*" or ("*" in names and role != TEXT):
            return None
        if len(names) > 1:
            root.child(path).roles = SHADOW
        for name in names:
            step = step.child(name)
        step.roles |= role
        if role == TEXT:
            step.text_number = number
    return FieldTree(*_flatten(root), len(texts), bool(fields.scope)) if _is_simple(root) else None


def _is_simple(step: _Step) -> bool:
    """Whether each value in a record is reached by one step at most, and read in one way."""
    items = [item for name in step.children if (item := _item(name)) != NO_ITEM]
    if len(set(items)) < len(items) or (EVERY_ITEM in items and len(step.children) > 1):
        return False
    if step.roles:
        return not step.children and (step.roles.bit_count() == 1 or not step.roles & ~_STRINGS)
    return all(map(_is_simple, step.children.values()))


def _item(name: str) -> int:
    if name.isdecimal():
        return min(int(name), 10**_MOST_ITEM_DIGITS)
    return EVERY_ITEM if name == "*" else NO_ITEM


def _flatten(root: _Step) -> tuple[Array, Bytes]:
    steps, nodes, names = [(root, ROOT)], [], bytearray()
    for number, (step, parent) in enumerate(steps):
        children = list(step.children.values())
        if step.roles == TEXT and steps[parent][0].roles != TEXT:
            children = [_Step("*", TEXT, step.text_number)]  # for a list of strings
        name_start, first_child = len(names), len(steps)
        names += step.name.encode(errors="surrogatepass")
        steps += [(child, number) for child in children]
        place = (_item(step.name), parent, first_child, len(steps))
        nodes.append((name_start, len(names), *place, step.roles, step.text_number, 0, 0))
    return np.array(nodes, NODE), np.frombuffer(names, np.uint8)
