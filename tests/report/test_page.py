"""The page in a real browser."""

import pytest
from msgspec.structs import replace

from stream_dedup.mirrors.monitor.results import Addition, Concern
from tests.broker.fixtures import skip_or_fail_in_ci
from tests.report.browser import find_chromium, open_chromium
from tests.report.samples import (
    duplicate,
    mirror,
    overview,
    page_status,
    passage,
    write_evidence,
    write_report,
)

pytestmark = pytest.mark.slow

HOSTILE = [
    "<script>document.title='run'</script>",
    "</script></td></table></details><img src=x onerror=document.title='run'>",
    "\"'><svg onload=document.title='run'>",
    "javascript:document.title='run'",
    "JaVaScRiPt://one.example/%0Adocument.title='run'",
    "data:text/html,<b>bold</b>",
    "file:///report.html",
    "//one.example/path",
    "httpſ://one.example/",
    "{{ 7 * 7 }} &amp; <!--",
]


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        skip_or_fail_in_ci("install Chromium to test the report in a browser")
    with open_chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. Afterwards, checks that it raised no error and asked for nothing."""
    trouble, tabs = [], []

    def show(content, texts=None, **options):
        if isinstance(content, list):
            address = write_report(tmp_path, content).as_uri()
        else:
            address = write_evidence(tmp_path, content, texts).as_uri()
        tab = browser.new_page(offline=True, **options)
        tab.on("console", lambda message: trouble.append(message.text))
        tab.on("pageerror", lambda error: trouble.append(error))
        tab.on("request", lambda request: request.url == address or trouble.append(request.url))
        tab.goto(address)
        tabs.append(tab)
        return tab

    yield show
    for tab in tabs:
        tab.close()
    assert trouble == []


def news():
    return [
        duplicate("wire-2", "wire-1", 1, time="2026-03-01T09:30:00Z"),
        duplicate("wire-3", "wire-1", 0.84, time="2026-03-03T09:30:00Z"),
        duplicate("Café", "menu", 0.91, url="https://two.example/c", time="2026-03-20T00:00:00Z"),
        mirror("two.example", "one.example", 34),
    ]


def names(tab, section):
    return tab.locator(f"#{section} details:visible .name").all_inner_texts()


def test_it_shows_totals_charts_mirrors_and_groups(show):
    tab = show(news())
    assert tab.locator("#totals dd").all_inner_texts() == ["3", "1", "2", "1"]
    assert tab.locator("#histogram rect").all_text_contents() == ["84%: 1", "91%: 1", "100%: 1"]
    assert tab.locator("#timeline rect").all_text_contents() == [
        "2026-03-01: 1",
        "2026-03-03: 1",
        "2026-03-20: 1",
    ]
    facts = tab.locator("#mirrors .fact").all_inner_texts()
    assert facts == ["34 pages", "89% share", "25% same paths"]
    assert names(tab, "mirrors") == ["two.example copies one.example"]
    assert names(tab, "groups") == ["wire-1", "menu"]
    tab.locator("#groups summary").first.click()
    assert tab.locator("#groups td:visible").all_inner_texts() == [
        *("wire-2", "2026-03-01 09:30:00", "identical"),
        *("wire-3", "2026-03-03 09:30:00", "84%"),
    ]


def test_the_filter_finds_ids_urls_and_sites(show):
    tab = show(news())
    tab.fill("#words", "CAFÉ")
    assert (names(tab, "groups"), names(tab, "mirrors")) == (["menu"], [])
    tab.fill("#words", "two.example")
    assert (names(tab, "groups"), len(names(tab, "mirrors"))) == (["menu"], 1)
    tab.fill("#words", "wire-3")
    assert tab.locator("#groups td:first-child:visible").all_inner_texts() == ["wire-3"]
    tab.fill("#words", ".*")
    assert tab.inner_text("#groups [role=status]") == "0 of 2 match"
    tab.fill("#words", "")
    assert names(tab, "groups") == ["wire-1", "menu"]
    assert tab.locator("#groups td:visible").count() == 0
    tab.fill("#least", "92")
    assert (names(tab, "groups"), len(names(tab, "mirrors"))) == (["wire-1"], 1)


def test_a_long_list_comes_in_steps_and_is_searched_whole(show):
    tab = show([duplicate(f"copy-{n}", f"story-{n}") for n in range(2_100)])
    assert len(names(tab, "groups")) == 25
    assert "2,000 of 2,100 groups" in tab.inner_text(".cut")
    tab.click("#groups button")
    assert len(names(tab, "groups")) == 50
    tab.fill("#words", "copy-1999")
    assert names(tab, "groups") == ["story-1999"]


def test_hostile_text_stays_text(show):
    alerts = [duplicate(text, text, url=f" {text}", of_url=text, time=text) for text in HOSTILE]
    alerts += [mirror(text, text, examples=[(text, text)], time=text) for text in HOSTILE]
    alerts += [replace(passage(text, f"{text} "), scope=text) for text in HOSTILE]
    tab = show(alerts)
    assert tab.title() == "Duplicates in stdin"
    assert tab.locator("a, img, script, [onload], [onerror]").count() == 1
    assert tab.locator("#groups .name").all_text_contents() == HOSTILE
    assert tab.locator("#mirrors td:first-child").all_text_contents() == HOSTILE


def test_only_web_addresses_are_links_and_none_is_disguised(show):
    links = ["http://one.example/", "HTTPS://one.example/?a=1&b=\"><i onclick='x'>"]
    disguised = "https://one.example/\u202egpj.exe"
    tab = show([duplicate(url, "a") for url in [*links, disguised, "nul\0"]])
    assert [link.get_attribute("href") for link in tab.locator("a").all()] == links
    assert tab.locator("td bdi").all_text_contents() == [
        "https://one.example/\\u202egpj.exe",
        "nul\\x00",
    ]


def test_long_names_fit_a_phone(show):
    alerts = [*news(), duplicate("x" * 50_000, "y" * 500), mirror("m" * 250, "n" * 250)]
    tab = show(alerts, viewport={"width": 360, "height": 700})
    tab.fill("#words", "xxx")
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert len(tab.locator("#groups td:visible").first.inner_text()) == 300


def test_it_reads_without_scripts(show):
    tab = show(news(), java_script_enabled=False)
    assert names(tab, "groups") == ["wire-1", "menu"]
    assert not tab.is_visible("#words")


def test_no_alerts_make_a_page_that_says_so(show):
    assert show([]).inner_text("#nothing") == "No duplicate or mirror was reported."


def test_a_sites_evidence_has_its_totals_history_and_altered_pages_first(show):
    added = [Addition("link", f"https://spam.example/{n}") for n in range(7)]
    added += [Addition("script", "https://bad.example/a.js")]
    pages = [page_status("altered", "a", added), page_status("stale", "b")]
    pages += [page_status("missing", "c"), page_status("extra", "d")]
    tab = show(overview(pages + [page_status("same", n) for n in range(300)]))
    assert "302 of its 303 crawled pages" in tab.inner_text(".finding")
    assert tab.locator("article dd").all_inner_texts() == ["1", "1", "300", "1", "1"]
    assert tab.locator(".history .badge").all_inner_texts() == ["altered", "current"]
    first = tab.locator(".pages tbody tr").first.inner_text()
    assert "script https://bad.example/a.js" in first and "and 3 more" in first
    assert first.count("Seen 2026-03-01 06:00 to 2026-03-03 06:00") == 2
    assert tab.locator("a[href*=spam], a[href*=bad], a[href='https://two.example/a']").count() == 0

    same = tab.locator(".pages.same tbody tr:visible")
    assert same.count() == 10
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert same.count() == 300
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    tab.fill("#words", "two.example/299")
    assert (same.count(), tab.inner_text(".pages.same [role=status]")) == (1, "1 of 300 match")


def test_what_a_crawl_brought_stays_text_and_fits_a_phone(show):
    added = [Addition("inline script", text) for text in [*HOSTILE, "x" * 5_000]]
    concern = Concern("empty", "one.example", HOSTILE[1])
    text = " ".join(HOSTILE) + " " + "y" * 5_000
    tab = show(
        overview([page_status("altered", HOSTILE[1], added)], concerns=[concern]),
        {f"https://{site}.example/{HOSTILE[1]}": text for site in ("one", "two")},
        viewport={"width": 360, "height": 700},
    )
    assert tab.title() == "Copies of one.example"
    assert tab.locator("img, svg, script, [onload], [onerror]").count() == 1
    assert tab.locator("a").all_text_contents() == [f"https://one.example/{HOSTILE[1]}"]
    assert tab.locator(".added code").all_text_contents()[:-1] == HOSTILE
    assert tab.inner_text("#concerns li") == HOSTILE[1]
    assert HOSTILE[1] in tab.inner_text(".sides mark")
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
