"""CSV cells that a spreadsheet shows as text, and does not run."""

import re

# Where commas are decimal points, a spreadsheet starts a cell after a semicolon.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*+[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def without_formula(cell: str) -> str:
    """With an apostrophe before whatever would start a formula."""
    return _FORMULA.sub("'", cell)
