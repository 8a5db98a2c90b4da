"""What two texts have in common, exactly, in time that is linear in their length."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# Fewer words in a row are shared by chance.
RUN_WORDS = 5

_Shingle = tuple[str, ...]


class Run(NamedTuple):
    """So many `words` in a row that two texts share, from these word numbers on."""

    original: int
    copy: int
    words: int

    @property
    def original_end(self) -> int:
        return self.original + self.words

    @property
    def copy_end(self) -> int:
        return self.copy + self.words


def shared_runs(original: Sequence[str], copy: Sequence[str]) -> list[Run]:
    """Runs that cover, once and in order, every word of the copy that is in a shared shingle.

    A shingle is RUN_WORDS words in a row. A run that overlaps the one before loses its start.
    """
    places: defaultdict[_Shingle, deque[int]] = defaultdict(deque)
    theirs = list(_shingles(original))
    for place, shingle in enumerate(theirs):
        places[shingle].append(place)
    runs: list[Run] = []
    # Where in the original the copy's last shared shingle was, and where in the copy.
    place, last = -1, -2
    for at, shingle in enumerate(_shingles(copy)):
        if last == at - 1 and place + 1 < len(theirs) and theirs[place + 1] == shingle:
            place += 1
            runs[-1] = Run(runs[-1].original, runs[-1].copy, runs[-1].words + 1)
        elif candidates := places.get(shingle):
            # Of a phrase that is repeated, the next occurrence is most likely the one copied.
            while len(candidates) > 1 and candidates[0] <= place:
                candidates.popleft()
            place, overlap = candidates[0], max(0, runs[-1].copy_end - at) if runs else 0
            runs.append(Run(place + overlap, at + overlap, RUN_WORDS - overlap))
        else:
            continue
        last = at
    return runs


def _shingles(words: Sequence[str]) -> Iterator[_Shingle]:
    return zip(*(words[start:] for start in range(RUN_WORDS)), strict=False)
