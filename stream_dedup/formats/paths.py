"""Dotted paths into a record, such as `post.body`, `parts.0.text` and `messages.*.content`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def lookup(record: Mapping[str, Any], path: str) -> Any:
    """The value at a path, or None. `*` gives a list. A name that itself holds dots wins."""
    if not path:
        return None
    if "." not in path or path in record:
        return record.get(path)
    return _follow(record, path.split("."))


def _follow(value: Any, steps: Sequence[str]) -> Any:
    for taken, step in enumerate(steps, 1):
        if step == "*" and isinstance(value, list | dict):
            items = value.values() if isinstance(value, dict) else value
            found = [_follow(item, steps[taken:]) for item in items]
            # Items that all lack the rest of the path mean a wrong path, not an empty text.
            return None if found and all(each is None for each in found) else found
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def paths_in(record: Mapping[str, Any], depth: int = 3) -> Iterator[str]:
    """The paths that a user could name in this record, for messages."""
    for name, value in record.items():
        path = str(name)
        if isinstance(value, list) and value and isinstance(value[0], dict):
            path, value = f"{path}.*", value[0]
        if isinstance(value, dict) and value and depth > 1 and not _is_extended_json(value):
            yield from (f"{path}.{inner}" for inner in paths_in(value, depth - 1))
        else:
            yield str(name)


def _is_extended_json(value: Mapping[str, Any]) -> bool:
    return str(next(iter(value))).startswith("$")
