"""A comparison as text for a terminal."""

import re
from collections.abc import Iterator

from click import style

from stream_dedup.tuning.comparison import Comparison, Passage
from stream_dedup.tuning.output import counted, heading, in_colour, inert, one_line

# Characters shown at each end of a long stretch that is shared, or is not.
_SHARED_ENDS, _OTHER_ENDS = 1_000, 200


def comparison_lines(comparison: Comparison, texts: list[str]) -> Iterator[str]:
    """The figures, then both `texts`. Shared passages are in colour, or between [[ and ]]."""
    low, high = comparison.interval
    spread = (
        "exact at this length"
        if low == high
        else (f"{comparison.confidence:.0%} interval {low:.3f} to {high:.3f}")
    )
    unit = f"{comparison.shingle} shingles" if comparison.shingle else "tokens"
    shared, a, b = comparison.shared_shingles, comparison.a, comparison.b
    union = a.shingles + b.shingles - shared
    identical = "; identical" if comparison.identical else ""
    yield f"Jaccard   {comparison.jaccard:.3f}  {shared:,} of {union:,} {unit}{identical}"
    yield f"Estimate  {comparison.estimate:.3f}  {spread}, {comparison.num_hashes:,} hashes"
    yield f"A in B    {a.containment:.3f}  {shared:,} of A's {a.shingles:,}"
    yield f"B in A    {b.containment:.3f}  {shared:,} of B's {b.shingles:,}"
    for letter, side, text in zip("AB", (a, b), texts, strict=True):
        note = f" ({counted(len(side.passages), 'shared passage')})" if comparison.shingle else ""
        if not side.shingles:
            note = " (no token, so it matches nothing)"
        elif side.too_short:
            note = " (under --min-words, so it matches nothing)"
        yield "\n" + heading(f"{letter}: {one_line(side.path)}") + note
        if side.passages:
            yield "".join(_highlighted(text, side.passages)).strip("\n")


def _highlighted(text: str, passages: list[Passage]) -> Iterator[str]:
    at = 0
    for passage in passages:
        yield _excerpt(text[at : passage.start], _OTHER_ENDS)
        shared = _excerpt(passage.text, _SHARED_ENDS)
        if in_colour():
            # Styled by the line, or the background would run to the terminal's edge.
            yield "\n".join(style(line, fg="black", bg="yellow") for line in shared.split("\n"))
        else:
            yield f"[[{shared}]]"
        at = passage.end
    yield _excerpt(text[at:], _OTHER_ENDS)


def _excerpt(text: str, ends: int) -> str:
    if len(text) > 3 * ends:
        text = f"{text[:ends]} [... {len(text) - 2 * ends:,} characters ...] {text[-ends:]}"
    return inert(re.sub(r"\r\n?|\f", "\n", text))
