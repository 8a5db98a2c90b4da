"""Made-up sites, as paths to articles, and an engine that is given their crawls day by day."""

from msgspec.structs import astuple

from stream_dedup import Document
from stream_dedup.engine import tables
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.mirrors.monitor.overview import read_overview
from stream_dedup.settings import Settings
from tests.support import prose

ONE, TWO = "one.example", "two.example"
SCRIPT = '<script src="https://evil.example/x.js"></script>'


def articles(count=30, first=0):
    return {f"p{n}": prose(n, 120) for n in range(first, first + count)}


def changed(pages, numbers, change):
    """`change` is added to those articles. None rewrites them."""
    paths = [f"p{n}" for n in numbers]
    return pages | {p: pages[p] + change if change else prose(pages[p], 120) for p in paths}


def without(pages, numbers):
    return {path: text for path, text in pages.items() if path not in {f"p{n}" for n in numbers}}


def page_html(host, path, article):
    return (
        f'<!DOCTYPE html><title>{host}</title><script src="//{host}/app.js?v=2"></script>'
        f'<nav><a href="https://{host}/">Home</a><a href="/about">About</a>'
        f'<a href="https://share.example/?u=https%3A%2F%2F{host}%2F{path}">Share</a></nav>'
        f"<main><p>{article}</p></main>"
    )


def puts(host, pages, **fields):
    urls = {path: f"https://{host}/{path}" for path in pages}
    return [
        Document(url, url=url, html=page_html(host, path, pages[path]), **fields)
        for path, url in urls.items()
    ]


def end(host, **fields):
    return [Document(f"https://{host}/", url=f"https://{host}/", op="crawled", **fields)]


def crawl(host, pages, **fields):
    return puts(host, pages, **fields) + end(host, **fields)


def statuses(alerts):
    return [(a.status, astuple(a.pages)) for a in alerts if a.type == "site"]


def settings(**options):
    return Settings(**{"monitor": True, "watch": (ONE,)} | options)


class Watcher:
    """An engine that is restored from its journal after every batch."""

    def __init__(self, **options):
        self.settings, self.log = settings(**options), []
        self.engine = Engine(self.settings)

    def add(self, documents):
        journal = Journal(self.engine)
        result = self.engine.add_batch(documents)
        assert not result.rejected
        self.log += journal.changes()
        self.engine = restore(self.settings, self.log)
        return result.alerts

    def day(self, original, copy):
        """The statuses that a crawl of each gives."""
        return statuses(self.add(crawl(ONE, original) + crawl(TWO, copy)))

    def overview(self):
        return read_overview(tables.by_scope(tables.read_table(self.log, tables.MONITOR)), True)

    def concerns(self):
        return [(each.kind, each.site) for each in self.overview().concerns]
