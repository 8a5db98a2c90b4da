"""The benchmark's kinds of copy, made of a small generated site, through the real detector."""

import pytest

from tests.benchmarks.scrapers import MINE, SCRAPED, documents, host_of, in_order, path_of, scan
from tests.benchmarks.scraping import Article, Page, Scraper, template
from tests.benchmarks.workloads import generated

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def crawls():
    articles = []
    for number, text in enumerate(text for text in generated(30, 300) if text.count(" ") > 180):
        paragraphs = [f"Brand {number}", text]
        articles.append(Article(f"https://{MINE}/{number}", template(paragraphs), paragraphs))
    scraper = Scraper(articles, "brand", seed=1)
    legal = scraper.legal_pages()
    sites = {kind: getattr(scraper, kind)() for kind in (*SCRAPED, "translation", "tag_pages")}
    sites["legal_pages"] = legal + scraper.unrelated()
    mine = legal + [Page(path_of(each), each.html) for each in articles]
    others = [documents(host_of(kind), pages) for kind, pages in sites.items()]
    return documents(MINE, mine), others, sites


@pytest.mark.parametrize("order", ["mine first", "mine last", "side by side"])
def test_the_web_preset_finds_each_kind_of_copy_and_nothing_else(crawls, order):
    mine, others, sites = crawls
    verdicts, originals_of = scan(in_order(order, mine, others, seed=0), watch=True)
    assert verdicts == {(host_of(kind), MINE) for kind in SCRAPED}
    for kind in (*SCRAPED, "translation"):
        for page in sites[kind]:
            found = originals_of(f"https://{host_of(kind)}/{page.path}")
            assert {each.url for each in found} == set(page.originals), kind
