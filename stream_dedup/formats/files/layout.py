"""What a table's rows look like, for telling a row from a line of some cell."""

import itertools
import re
from collections.abc import Collection

# A quote with text on both sides, which a writer that quotes its cells never leaves.
_BARE_QUOTE = re.compile(rb'"(?<=[^\t\r\n"\\]")(?<!\t ")[^\t\r\n"]')
# Like 17, a17 or a UUID.
_KEY = re.compile(r"(?=\S*[0-9])\S{1,200}")
_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,18})")


class Layout:
    """A table's delimiter and width, and the habits of its writer as far as they have shown.

    Its key column is the id's, or else the first that holds no content.
    """

    def __init__(
        self,
        delimiter: str,
        bare_cr: bool,
        width: int,
        id_column: int | None,
        content_columns: Collection[int],
    ) -> None:
        self.delimiter = delimiter
        self.bare_cr = bare_cr
        self.width = width
        self.escapes_with_backslash = False
        self.never_quotes = False
        # The cells of the latest row that filled the columns.
        self.last_row: list[str] = []
        others = (column for column in range(width) if column not in content_columns)
        key = next(others, None) if id_column is None else id_column
        # A column after the text is counted from the right, since the text may hold delimiters.
        self._key_column = key - width if key and key > min(content_columns) else key
        # Where quotes are doubled, one that follows a backslash is doubled too or ends its cell.
        self._escaped_quote = re.compile(rb'\\"(?: *+[^" \r\n\x1a%s])' % delimiter.encode())

    def observe(self, block: bytes) -> None:
        """Learn from the next bytes of the file how it treats quotes."""
        if not self.escapes_with_backslash and b"\\" in block:
            self.escapes_with_backslash = bool(self._escaped_quote.search(block))
        if not self.never_quotes and self.delimiter == "\t":
            self.never_quotes = bool(_BARE_QUOTE.search(block))

    def fits(self, cells: list[str]) -> bool:
        """Whether there is a cell for each column, and any further ones are empty."""
        return len(cells) == self.width or (
            len(cells) > self.width and not any(map(str.strip, cells[self.width :]))
        )

    def has_keys(self, first_line: str) -> bool:
        """Whether the key column holds something like an id, in the last row or else this line."""
        return bool(_KEY.fullmatch(self._key(self.last_row or first_line.split(self.delimiter))))

    def looks_like_row(self, line: str, has_keys: bool) -> bool:
        """Whether a line could be a row, or the first line of one, if quotes meant nothing."""
        cells = line.split(self.delimiter)
        if self.width == 1 or (self.delimiter == "\t" and len(cells) == self.width):
            return True  # text seldom holds a tab, let alone the right number of them
        if not has_keys:
            return self.fits(cells)
        return len(cells) >= self.width and bool(_KEY.fullmatch(self._key(cells)))

    def counts_up(self, lines: list[str]) -> bool:
        """Whether the lines' keys run 7, 8, 9 or a7, a8, a9."""
        found = [_NUMBERED.fullmatch(self._key(line.split(self.delimiter))) for line in lines]
        return all(
            one and other and one[1] == other[1] and int(one[2]) + 1 == int(other[2])
            for one, other in itertools.pairwise(found)
        )

    def _key(self, cells: list[str]) -> str:
        if self._key_column is None or not -len(cells) <= self._key_column < len(cells):
            return ""
        return cells[self._key_column].strip(' "')
