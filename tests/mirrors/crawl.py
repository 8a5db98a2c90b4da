"""Made-up crawls for the tracker alone: a page's content is a label, and equal labels match."""

import random
from collections import defaultdict

from stream_dedup.formats.pages.urls import site_of
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import Match


def labels(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def site(name, contents):
    return [(f"https://{name}.example/{content}", content) for content in contents]


def shuffled(pages, seed):
    return random.Random(seed).sample(pages, len(pages))


def verdicts(alerts):
    return {(a.site.removesuffix(".example"), a.mirror_of.removesuffix(".example")) for a in alerts}


class Crawl:
    """Gives the tracker the matches that the detector would, crowded buckets included."""

    def __init__(self, *watch):
        self.watch = frozenset(f"{name}.example" for name in watch)
        self.tracker = MirrorTracker(self.watch)
        self.contents = {}
        self.holders = defaultdict(list)

    def add(self, pages, size=200):
        return [alert for url, content in pages for alert in self._put(url, content, size)]

    def delete(self, pages):
        for url, _ in pages:
            self._drop(url)
            self.tracker.forget(url)

    def _put(self, url, content, size):
        self._drop(url)
        others = self.holders[content]
        if self.watch:
            here = site_of(url)
            others = [o for o in others if site_of(o) != here and {here, site_of(o)} & self.watch]
        matches = [Match(other, other, 1.0, True) for other in others[:1] + others[1:][-64:]]
        self.contents[url] = content
        self.holders[content].append(url)
        return self.tracker.observe(url, url, None, size, matches)

    def _drop(self, url):
        if url in self.contents:
            self.holders[self.contents.pop(url)].remove(url)
