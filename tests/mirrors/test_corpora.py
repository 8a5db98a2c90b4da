"""Real pages through the real `scan`. `pytest -rP` shows the figures."""

import re
import tarfile
from collections import Counter

import pytest

from stream_dedup.formats.files.reader import FileReader
from tests.mirrors.crawl import labels, shuffled
from tests.mirrors.scanning import pairs, scan
from tests.support import corpus_path, read_corpus

pytestmark = pytest.mark.slow

MIRRORS = [
    {"python-3-11-2-debian", "python-3-11-0-septatrix"},
    {"sicp-html5", "sicp-mitpress-copy"},
]
SUPERSETS = {"iso-8859-1": "cp1252", "gb2312": "gbk"}


@pytest.fixture(scope="module")
def sites():
    files = sorted(corpus_path("sites").iterdir())
    return [page for file in files for page in read_corpus(f"sites/{file.name}")]


def site_name(url):
    return url.split("/")[2].removesuffix(".example")


@pytest.mark.parametrize("seed", [None, 0])
def test_the_two_mirrors_are_found_and_shared_themes_are_not(sites, seed):
    events = sites if seed is None else shuffled(sites, seed)
    pages, verdicts, _ = scan("--mirrors", events=events)
    seen = [site_name(event["url"]) for event in events]
    assert pairs(verdicts) == {tuple(sorted(pair, key=seen.index)[::-1]) for pair in MIRRORS}
    within = Counter(
        site_name(alert["url"])
        for alert in pages
        if any(site_name(each["url"]) == site_name(alert["url"]) for each in alert["matches"])
    )
    print([(a["site"], a["pages"], a["share"], a["same_paths"]) for a in verdicts], within)
    assert within["python-2016-rtd-theme"] <= 2 and within["flask-2016-rtd-theme"] <= 2
    for alert in verdicts:
        assert alert["same_paths"] == (1 if alert["site"].startswith("python") else 0)


@pytest.mark.parametrize(("extractor", "least"), [("resiliparse", 120), ("trafilatura", 155)])
def test_news_pages_match_their_own_articles(extractor, least):
    pytest.importorskip(extractor)
    news = read_corpus("news_pages.jsonl.gz")
    events = [{"id": f"text {n}", "text": page["article_body"]} for n, page in enumerate(news)]
    events += [{"id": f"page {n}", "html": page["html"]} for n, page in enumerate(news)]
    pages, _, _ = scan("--extractor", extractor, events=events)
    matched = sum(
        each["id"] == alert["id"].replace("page", "text")
        for alert in pages
        for each in alert["matches"]
    )
    print(f"{matched} of {len(news)}")
    assert matched >= least


def test_every_warc_file_reads():
    found = {}
    for file in sorted(corpus_path("warc").iterdir()):
        batches = list(FileReader().read([str(file)]))
        texts = [document.text for batch in batches for document in batch.documents]
        assert all(len(text) > 100 for text in texts), file.name
        found[file.name] = len(texts)
    print(found, scan(corpus_path("warc"))[2])
    # Two of them hold a page and a revisit of it.
    assert found["example.warc"] == found["dupes.warc.gz"] == 2
    assert found["iana.warc.gz"] == 16 and min(found.values()) == 1


def test_legacy_encoded_pages_match_their_utf8_twins(tmp_path):
    with tarfile.open(corpus_path("legacy_encoded_pages.tar.gz")) as archive:
        members = [member for member in archive if member.isfile()]
        for number, member in enumerate(members):
            body = archive.extractfile(member).read()
            codec = member.name.split("/")[-2]
            if codec == "utf-8-invalid":
                # Half of these declare another encoding, after a script that names UTF-8.
                codec = re.search(rb'(?i)<meta[^>]*charset="?([\w-]+)', body)[1].decode().lower()
            twin = body.decode(SUPERSETS.get(codec, codec), "replace")
            twin = re.sub(r"""(?i)(charset=["']?)[\w-]+""", r"\1utf-8", twin)
            (tmp_path / f"{number}-served.html").write_bytes(body)
            (tmp_path / f"{number}-twin.html").write_bytes(twin.encode())
    pages, _, _ = scan(tmp_path)
    identical = [
        each["id"].replace("served", "twin") == alert["id"] and each["identical"]
        for alert in pages
        for each in alert["matches"]
    ]
    assert sum(identical) == len(members) == 27


def test_twenty_mirrors_of_a_watched_site_all_name_it():
    original = read_corpus("sites/click-debian.jsonl.gz")
    events = original + [
        {"url": page["url"].replace("click-debian", name), "html": page["html"]}
        for name in labels("m", 20)
        for page in original
    ]
    _, verdicts, _ = scan(
        "--mirrors", "--watch", "click-debian.example", events=shuffled(events, 0)
    )
    print(len(verdicts), "alerts")
    assert pairs(verdicts) == {(name, "click-debian") for name in labels("m", 20)}
