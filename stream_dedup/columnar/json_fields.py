"""Finds the fields of one JSON value, in a kernel. See `json_syntax` for what the text needs."""

import numpy as np

from stream_dedup.columnar import field_tree as roles
from stream_dedup.columnar.field_tree import EVERY_ITEM, NO_ITEM, ROOT, FieldTree
from stream_dedup.columnar.json_syntax import (
    CLOSE_LIST,
    CLOSE_OBJECT,
    COMMA,
    FALSE,
    NULL,
    OPEN_LIST,
    OPEN_OBJECT,
    QUOTE,
    TRUE,
    UNSURE,
    as_word,
    read_name,
    read_string,
    skip_value,
    skip_whitespace,
    skip_whole_number,
    word_at,
)
from stream_dedup.columnar.json_times import read_time
from stream_dedup.engine.columns import APPEND, DELETE, HAS_SEQ, MORE, QUERY, Event
from stream_dedup.sketch.compiled import Array, Bytes, Struct, inlined, routine, signed

# One string of a document's text.
PIECE = np.dtype([(name, "<i8") for name in ("text_number", "start", "end")])
_NO_NODE = -1
_PUT, _APPEND, _DELETE, _QUERY = map(as_word, (b'"put"', b'"append"', b'"delete"', b'"query"'))
_MOST_DIGITS = 18
# A URL this short may be a way to write "none".
_LONGEST_NO_VALUE = 4


@routine
def read_fields(data: Bytes, tree: FieldTree, event: Event, pieces: Array) -> tuple[int, int]:
    """Read the object at the start of `data` into a blank event, and its text into `pieces`.

    Its scope goes in the place of the event's content. Returns where the object ends, or UNSURE,
    and how many pieces there are.
    """
    nodes, at, count = tree.nodes, skip_whitespace(data, 0), 0
    if data[at] != OPEN_OBJECT:
        return UNSURE, 0
    # The node of the list or object that is open, and that of the value at `at`.
    inside = node = ROOT
    visit = nodes[ROOT].visit
    while True:
        is_open = False
        if node == _NO_NODE:
            at = skip_value(data, at)
        elif word_at(data, at, 4) == NULL and nodes[node].roles != roles.SHADOW:
            at += 4
        elif _opens(data[at], nodes[node]):
            is_object = data[at] == OPEN_OBJECT
            if is_object and nodes[nodes[node].first_child].item == EVERY_ITEM and node != ROOT:
                return UNSURE, 0
            nodes[node].items = NO_ITEM if is_object else 0
            at, inside, is_open = at + 1, node, True
        elif nodes[node].roles:
            at, count = _read_field(data, at, nodes[node], event, pieces, count)
        else:
            at = skip_value(data, at)
        if at == UNSURE:
            return UNSURE, 0
        at = skip_whitespace(data, at)
        while data[at] == (CLOSE_OBJECT if nodes[inside].items == NO_ITEM else CLOSE_LIST):
            at, is_open = skip_whitespace(data, at + 1), False
            if inside == ROOT:
                return at, count
            inside = nodes[inside].parent
        if not is_open:
            if data[at] != COMMA:
                return UNSURE, 0
            at = skip_whitespace(data, at + 1)
        at, node = _next_member(data, at, tree, nodes[inside])
        if at == UNSURE:
            return UNSURE, 0
        if node != _NO_NODE:
            # Of two members with one name the last counts, and the first has been read.
            if nodes[node].visit > nodes[inside].visit and nodes[inside].items == NO_ITEM:
                return UNSURE, 0
            nodes[node].visit = visit = visit + 1


@inlined
def _opens(first: int, node: Struct) -> bool:
    """Whether a value that starts with this byte may hold a field."""
    return signed(first) in (OPEN_OBJECT, OPEN_LIST) and node.children_end > node.first_child


@inlined
def are_equal(data: Bytes, start: int, end: int, other: Bytes, at: int, other_end: int) -> bool:
    if end - start != other_end - at:
        return False
    while start < end and data[start] == other[at]:
        start, at = start + 1, at + 1
    return start == end


@inlined
def _next_member(data: Bytes, at: int, tree: FieldTree, inside: Struct) -> tuple[int, int]:
    """Where the next value of a list or an object starts, or UNSURE, and its node."""
    if inside.items != NO_ITEM:
        inside.items += 1
        for node in range(inside.first_child, inside.children_end):
            if tree.nodes[node].item in (EVERY_ITEM, inside.items - 1):
                return at, node
        return at, _NO_NODE
    value_at, name_end = read_name(data, at)
    for node in range(inside.first_child, inside.children_end):
        named = tree.nodes[node]
        if are_equal(data, at + 1, name_end, tree.names, named.name_start, named.name_end):
            return value_at, node
    return value_at, _NO_NODE


@routine
def _read_field(
    data: Bytes, start: int, node: Struct, event: Event, pieces: Array, count: int
) -> tuple[int, int]:
    """Returns where the value ends, or UNSURE, and how many `pieces` there are now."""
    if node.roles >= roles.TIME:
        return _read_detail(data, start, node.roles, event), count
    if data[start] == QUOTE:
        at, end = read_string(data, start)
        start += 1
    else:
        at = end = skip_whole_number(data, start)
        if node.roles & (roles.TEXT | roles.URL) or end - start > _MOST_DIGITS:
            return UNSURE, count
    if node.roles & roles.SCOPE:
        event.content_start, event.content_end = start, end
    if node.roles & roles.ID:
        event.id_start, event.id_end = start, end
    if node.roles & roles.URL:
        event.url_start, event.url_end = start, end
        at = UNSURE if 0 < end - start <= _LONGEST_NO_VALUE else at
    if not (node.roles & roles.TEXT and end > start):
        return at, count
    if count == len(pieces):
        return UNSURE, count
    piece = pieces[count]
    piece.text_number, piece.start, piece.end = node.text_number, start, end
    return at, count + 1


@routine
def _read_detail(data: Bytes, start: int, role: int, event: Event) -> int:
    """The time, `op`, `more` or `seq`."""
    if role == roles.TIME:
        at, event.timestamp = read_time(data, start)
        return at
    if role == roles.SEQ:
        at = skip_whole_number(data, start)
        if at - start > _MOST_DIGITS:
            return UNSURE
        for digit in range(start, at):
            event.seq = 10 * event.seq + (data[digit] & 0x0F)
        event.flags |= HAS_SEQ
        return at
    word, short_word = word_at(data, start, 8), word_at(data, start, 5)
    if role == roles.OP and word in (_APPEND, _DELETE):
        event.op = APPEND if word == _APPEND else DELETE
        return start + 8
    if role == roles.OP and word_at(data, start, 7) == _QUERY:
        event.op = QUERY
        return start + 7
    if role == roles.MORE and word_at(data, start, 4) == TRUE:
        event.flags |= MORE
        return start + 4
    is_default = (role == roles.OP and short_word == _PUT) or (
        role == roles.MORE and short_word == FALSE
    )
    return start + 5 if is_default else UNSURE
