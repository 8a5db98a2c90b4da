"""How many scraped pages `--preset web` finds, and whether its site verdicts are right.

python -m tests.benchmarks.scrapers [ORIGINAL...]

It needs sites/ and news_pages.jsonl.gz in the folder that TEST_CORPORA names.
"""

import random
import sys
from collections import Counter, defaultdict
from functools import cache
from itertools import chain, zip_longest

from stream_dedup import Detector, Document
from stream_dedup.formats.pages.content import main_text
from stream_dedup.records import MirrorAlert
from tests.benchmarks.scraping import LEAST_WORDS, WORD, Page, Scraper, read_article
from tests.support import CORPORA, read_corpus

MINE = "mine.example"
# Each original's file and brand name, an older version of it, and another site with its theme.
ORIGINALS = {
    "python": ("sites/python-3.11.2-debian", "python", "sites/python-2016-rtd-theme", None),
    "flask": ("sites/flask-debian", "flask", "sites/flask-2016-rtd-theme", "sites/click-debian"),
    "click": ("sites/click-debian", "click", None, "sites/flask-debian"),
    "sicp": ("sites/sicp-html5", "scheme|lisp", None, None),
    "news": ("news_pages", "google|apple|trump", None, None),
}
SCRAPED = (
    *("brand_replaced", "another_template", "spam_added", "synonyms", "lookalikes"),
    *("first_third", "three_on_a_page", "aggregator"),
)
COPIES = (*SCRAPED, "old_version")
# Without --watch the site seen first is the original, so that one must be.
RUNS = (
    *((True, order) for order in ("mine first", "mine last", "side by side", "shuffled")),
    *((False, order) for order in ("mine first", "side by side", "shuffled")),
)


@cache
def real_site(file):
    return [read_article(page) for page in read_corpus(f"{file}.jsonl.gz")]


def path_of(article):
    return article.url.split("/", 3)[3]


def old_version(articles, present):
    """A page is a copy of the present one at its path, unless it is short or was written anew."""

    def shingles(article):
        words = WORD.findall(" ".join(article.paragraphs).lower())
        return set(zip(*(words[start:] for start in range(5)), strict=False))

    def originals(old):
        new = by_path.get(path_of(old))
        if new is None or len(old.words) < LEAST_WORDS:
            return ()
        then, now = shingles(old), shingles(new)
        return (new.url,) if len(then & now) >= min(len(then), len(now)) / 10 else ()

    by_path = {path_of(each): each for each in present}
    return [Page(path_of(each), each.html, originals(each)) for each in articles]


def make_sites(original, seed):
    """The pages of the original, and those of each other site by its kind."""
    file, brand, older, same_theme = ORIGINALS[original]
    articles = [a._replace(url=f"https://{MINE}/{path_of(a)}") for a in real_site(file)]
    scraper = Scraper(articles, brand, seed)
    legal = scraper.legal_pages()
    sites = {kind: getattr(scraper, kind)() for kind in SCRAPED}
    if older:
        sites["old_version"] = old_version(real_site(older), scraper.articles)
    sites["translation"], sites["tag_pages"] = scraper.translation(), scraper.tag_pages()
    sites["legal_pages"] = legal + scraper.unrelated()
    if same_theme:
        sites["same_theme"] = [Page(path_of(each), each.html) for each in real_site(same_theme)]
    return legal + [Page(path_of(each), each.html) for each in articles], sites


def documents(host, pages):
    """Extracted once, for all the runs."""
    urls = (f"https://{host}/{page.path}" for page in pages)
    return [Document(url, main_text(page.html), url) for url, page in zip(urls, pages, strict=True)]


def in_order(order, mine, others, seed):
    if order == "mine first":
        return [*mine, *chain(*others)]
    if order == "mine last":
        return [*chain(*others), *mine]
    if order == "side by side":
        return list(filter(None, chain(*zip_longest(mine, *others))))
    rest = [*mine[1:], *chain(*others)]
    return [mine[0], *random.Random(seed).sample(rest, len(rest))]


def scan(crawl, watch):
    """The pairs of sites that got a verdict, and a function from a page to its originals."""
    detector = Detector(preset="web", mirrors=True, watch=[MINE] if watch else [])
    alerts = detector.add_batch(crawl).alerts
    verdicts = {(each.site, each.mirror_of) for each in alerts if isinstance(each, MirrorAlert)}
    return verdicts, detector._engine.tracking._trackers[None].originals


def host_of(kind):
    return kind.replace("_", "-") + ".example"


def measure(originals=tuple(ORIGINALS), seed=0):
    if not (CORPORA / "sites").exists():
        return print("Scrapers: skipped. Set TEST_CORPORA to a folder that holds sites/.")
    counts = defaultdict(Counter)
    for original in originals:
        my_pages, sites = make_sites(original, seed)
        mine = documents(MINE, my_pages)
        others = {kind: documents(host_of(kind), pages) for kind, pages in sites.items()}
        for watch, order in RUNS:
            verdicts, originals_of = scan(in_order(order, mine, others.values(), seed), watch)
            for kind, pages in sites.items():
                named = {source for site, source in verdicts if site == host_of(kind)}
                # Only a watched site's aggregator is owed a verdict.
                is_owed = kind in COPIES and (watch or kind != "aggregator")
                is_right = named == ({MINE} if is_owed else set())
                if not is_right:
                    print(f"Wrong: {original}, {kind}, {order}, watch {watch}: {sorted(named)}")
                tally = counts[kind, watch]
                tally.update(sites=1, right=is_right)
                for page, document in zip(pages, others[kind], strict=True):
                    if page.originals:
                        found = {each.url for each in originals_of(document.id)}
                        tally.update(pages=1, found=not found.isdisjoint(page.originals))
    show(counts)


def show(counts):
    def cells(tally):
        pages = f"{tally['found'] / tally['pages']:.1%}" if tally["pages"] else ""
        return f"{pages} | {tally['right']} of {tally['sites']}"

    print("| Site | Pages found, watched | Verdicts right | Pages, unwatched | Verdicts right |")
    print("|---|---|---|---|---|")
    kinds = sorted(dict.fromkeys(kind for kind, _ in counts), key=lambda kind: kind not in COPIES)
    for name, summed in [*((kind, [kind]) for kind in kinds), ("all", kinds)]:
        both = (sum((counts[kind, watch] for kind in summed), Counter()) for watch in (True, False))
        print(f"| {name.replace('_', ' ')} | {' | '.join(map(cells, both))} |")


if __name__ == "__main__":
    measure(sys.argv[1:] or tuple(ORIGINALS))
