"""Copies of a real site as scrapers make them, and sites that only look like copies. All seeded."""

import random
import re
from html import escape
from typing import NamedTuple

from resiliparse.extract.html2text import extract_plain_text
from resiliparse.parse.html import HTMLTree

from tests.benchmarks.workloads import generated

LOOKALIKES = str.maketrans("aceopxyABCEHKMOPTX", "асеорхуАВСЕНКМОРТХ")
WORD = re.compile(r"[^\W\d_]+")
# A shorter page, cut to a third, would be thin.
LEAST_WORDS = 150


class Article(NamedTuple):
    """A real page, with the paragraphs that a scraper would take from it."""

    url: str
    html: str
    paragraphs: list[str]
    code: frozenset[str] = frozenset()

    @property
    def words(self):
        return " ".join(self.paragraphs).split()


class Page(NamedTuple):
    """`originals` has the URLs of what it copies."""

    path: str
    html: str
    originals: tuple[str, ...] = ()


def read_article(page):
    """All the text of the main element, boxes included: the product's extractor has no say."""
    if "article_body" in page:
        return Article(page["url"], page["html"], lines(page["article_body"]))
    body = HTMLTree.parse(re.sub(r"<script[^<>]*/>", "", page["html"])).body
    main = body.query_selector("[role=main]") or body
    text = extract_plain_text(
        main.html, list_bullets=False, alt_texts=False, skip_elements=["nav", ".toctree-wrapper"]
    )
    code = (line for block in main.query_selector_all("pre").values() for line in lines(block.text))
    return Article(page["url"], page["html"], lines(text), frozenset(code))


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def template(paragraphs):
    menu = "".join(f"<li><a href=/topic/{n}>Topic number {n}</a>" for n in range(12))
    text = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
    return (
        f"<!DOCTYPE html><title>Best guides</title><nav><ul>{menu}</ul></nav>"
        f"<div id=page><article>{text}</article></div><footer>All rights reserved.</footer>"
    )


class Scraper:
    """Each public method gives the pages of one site."""

    def __init__(self, articles, brand, seed):
        self.articles = [each for each in articles if len(each.words) >= LEAST_WORDS]
        self._brand, self._rng = re.compile(brand, re.IGNORECASE), random.Random(seed)
        self._own_texts = generated(10**9, 150, seed)

    def brand_replaced(self):
        return self._each(lambda a: [self._brand.sub("Acme", line) for line in a.paragraphs])

    def another_template(self):
        return self._each(lambda article: article.paragraphs)

    def spam_added(self):
        def with_spam(article):
            paragraphs = list(article.paragraphs)
            for _ in range(max(1, round(0.3 * len(article.words) / 45))):
                paragraphs.insert(self._rng.randint(0, len(paragraphs)), self._own(45))
            return paragraphs

        return self._each(with_spam)

    def synonyms(self):
        def spin(word):
            return _other_word(word) if self._rng.random() < 0.1 else word[0]

        return self._each(lambda article: [WORD.sub(spin, line) for line in article.paragraphs])

    def lookalikes(self):
        def disguise(letter):
            return letter.translate(LOOKALIKES) if self._rng.random() < 0.5 else letter

        return self._each(lambda a: ["".join(map(disguise, line)) for line in a.paragraphs])

    def first_third(self):
        return self._each(lambda a: [" ".join(a.words[: len(a.words) // 3]), "Read more"])

    def three_on_a_page(self):
        return [
            Page(
                f"digest/{number}",
                template(line for article in group for line in article.paragraphs),
                tuple(article.url for article in group),
            )
            for number, group in enumerate(self._groups(3))
        ]

    def aggregator(self):
        pages = self.another_template() + self._own_pages(9 * len(self.articles))
        return self._rng.sample(pages, len(pages))

    def translation(self):
        """Every word is another, but code and numbers stay."""
        pages = self._each(
            lambda a: [p if p in a.code else WORD.sub(_other_word, p) for p in a.paragraphs]
        )
        return [page._replace(originals=()) for page in pages]

    def tag_pages(self):
        """Each article's opening, under three tags."""
        groups = [group for size in (2, 5, 10) for group in self._groups(size)]
        return [
            Page(f"tag/{number}", template(" ".join(each.words[:45]) + " …" for each in group))
            for number, group in enumerate(groups)
        ]

    def legal_pages(self):
        """Ten pages for two sites to share, at addresses that do not give them away."""
        return [Page(f"about/{number}", template([self._own(400)])) for number in range(10)]

    def unrelated(self):
        return self._own_pages(40)

    def _each(self, rewrite):
        return [
            Page(f"post/{number}", template(rewrite(article)), (article.url,))
            for number, article in enumerate(self.articles)
        ]

    def _groups(self, size):
        mixed = self._rng.sample(self.articles, len(self.articles))
        return [mixed[start : start + size] for start in range(0, len(mixed), size)]

    def _own_pages(self, count):
        return [Page(f"own/{number}", template([self._own(120)])) for number in range(count)]

    def _own(self, count):
        words = []
        while len(words) < count:
            words += next(self._own_texts).split()
        return " ".join(words[:count])


def _other_word(word):
    return word[0][::-1] + "en"
