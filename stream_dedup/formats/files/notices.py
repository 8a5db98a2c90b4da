"""Warnings about what a reader guessed or passed over, without a flood from a large folder."""

import logging
from collections import defaultdict

_MOST_FILES_NAMED = 5

logger = logging.getLogger("stream_dedup")


class Notices:
    """Logs each topic once for a file, and for the first few files only."""

    def __init__(self) -> None:
        self._files: defaultdict[str, set[str]] = defaultdict(set)

    def warn(self, topic: str, file: str, message: str, line: int | None = None) -> None:
        """Say `message` of a file, or of one of its lines, unless enough was said on `topic`."""
        named = self._files[topic]
        if file in named or len(named) > _MOST_FILES_NAMED:
            return
        named.add(file)
        more = " Further files like it are not named." if len(named) > _MOST_FILES_NAMED else ""
        logger.warning("%s: %s.%s", f"{file}:{line}" if line else file, message, more)
