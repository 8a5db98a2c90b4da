"""What the monitor remembers of pages and sites. These are stored as they are: add at the end."""

from operator import attrgetter

import msgspec

from stream_dedup.mirrors.monitor.facts import MOST_LINKS, PageFacts
from stream_dedup.mirrors.monitor.results import Change
from stream_dedup.mirrors.rules import LEAST_TOKENS
from stream_dedup.records import PageCounts

MOST_VERSIONS = 32


class Version(msgspec.Struct, array_like=True, gc=False):
    """A text that a page has, or once had."""

    # The engine's hash of the folded tokens, and `PageFacts.text_hash`.
    fingerprint: int
    text_hash: int | None
    # The number of the page's last event at which it had this text, or a copy of it did.
    used: int

    def has_text_of(self, other: "Version") -> bool:
        hashes = self.text_hash, other.text_hash
        return self.fingerprint == other.fingerprint and (None in hashes or hashes[0] == hashes[1])


class Page(msgspec.Struct, array_like=True):
    """A page of any site, live or gone. Times are epoch seconds."""

    id: str
    url: str
    site: str
    present: Version
    facts: PageFacts
    words: int
    first_event: int
    first_seen: float
    last_seen: float
    # How many crawls of its site had ended when it last came.
    crawl: int
    is_gone: bool = False
    is_indexed: bool = True

    # Of a watched page: what it was before, and how often it came again and had changed.
    earlier: list[Version] = []
    former_links: list[int] = []
    recrawls: int = 0
    changes: int = 0
    only_numbers_changed: bool = False
    # The sites that have had a faithful copy of it.
    mirrored_on: list[str] = []

    # Of any other: the ids of the pages that it was last known to copy. They may have changed.
    sources: list[str] = []
    has_alerted: bool = False
    was_faithful: bool = False

    @property
    def is_thin(self) -> bool:
        return self.words < LEAST_TOKENS

    def differs_from(self, version: Version, facts: PageFacts) -> bool:
        """Whether these have another text than the page, or other outside links and scripts."""
        return not self.present.has_text_of(version) or _keys(self.facts) != _keys(facts)

    def has_wording_of(self, facts: PageFacts) -> bool:
        """Whether the two texts differ at most in numbers and dates."""
        return facts.wording_hash is not None and facts.wording_hash == self.facts.wording_hash

    def remember_before(self, version: Version, facts: PageFacts) -> None:
        """Keep what a watched page is now, as it is about to change to these."""
        self.changes += 1
        has_new_text = not self.present.has_text_of(version)
        self.only_numbers_changed = has_new_text and self.has_wording_of(facts)
        if has_new_text:
            self.earlier = [each for each in self.earlier if not each.has_text_of(version)]
            if len(self.earlier) >= MOST_VERSIONS:
                self.earlier.remove(min(self.earlier, key=attrgetter("used")))
            self.earlier.append(self.present)
        dropped = sorted(_keys(self.facts) - _keys(facts))
        self.former_links = list(dict.fromkeys(dropped + self.former_links))[:MOST_LINKS]


class Site(msgspec.Struct, array_like=True):
    """A host and its crawls."""

    name: str
    crawls: int = 0
    # When its last crawl ended, and how many pages that brought.
    ended: float | None = None
    brought: int = 0
    is_being_crawled: bool = False
    # Whether a page of it has ever matched a watched one.
    is_suspect: bool = False
    # How many crawls the watched sites had had in all when its last one ended.
    watched_crawls: int = 0


class Standing(msgspec.Struct, array_like=True):
    """How a copying site stood to its original when the two were last compared."""

    site: str
    original: str
    # The `first_event` of the original's newest page at the first comparison.
    newest_page: int
    checked: float = 0.0
    counts: PageCounts = PageCounts()
    history: list[Change] = []
    # The original's `crawls` then.
    original_crawls: int = -1
    # Its crawl came before the original's, whose end therefore calls for a new comparison.
    is_ahead: bool = True
    # Its last crawl was not compared, because the original's was about to end.
    is_postponed: bool = False


def _keys(facts: PageFacts) -> set[int]:
    return {link.key for link in facts.links}
