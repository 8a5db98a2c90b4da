"""Which pages a page copies."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stream_dedup.mirrors.overlaps import Page, Site


class Original(NamedTuple):
    """A page that another copies. `whole` says that the two are duplicates."""

    id: str
    url: str
    site: str
    whole: bool


def originals_of(page: Page, sites: Iterable[Site]) -> Iterator[Original]:
    """What a page copies on these sites, which carry its text. A site's best match comes first."""
    measured = {serial for _, serial, _ in page.measured}
    for site in sites:
        same_text = page.text.pages[site] if page.text else ()
        for other in sorted(same_text, key=lambda each: (each.serial not in measured, each.url)):
            yield Original(other.id, other.url, site.name, whole=True)
