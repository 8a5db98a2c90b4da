"""Which links and scripts set a copy apart from its original."""

import pytest

from stream_dedup import Document
from stream_dedup.mirrors.monitor.facts import MOST_LINKS, facts_of
from tests.mirrors.monitor.sites import ONE, TWO


def facts(host, **content):
    return facts_of([Document("a", url=f"https://{host}/a", **content)], frozenset([ONE]))[0]


def added(original, copy):
    known = {link.key for link in facts(ONE, html=original).links}
    return [link.kind for link in facts(TWO, html=copy).links if link.key not in known]


@pytest.mark.parametrize(
    ("original", "copy"),
    [
        ("", f'<a href="/b"><a href="#c"><a href><a href="HTTP://www.{TWO}/"><a href="//{ONE}">'),
        ('<a href="http://x.example/a?utm_source=b">', '<a href="//www.x.example/a#top">'),
        (f'<a href="//x.example/?u=https://{ONE}/a">', f'<a href="//x.example/?u=http://{TWO}/a">'),
        (f'<a href="mailto:me@{ONE}">', f'<a href="mailto:me@{TWO}">'),
        ('<script src="/js/app.js?v=3"></script>', '<script src="../m/app.js@v=3"></script>'),
        ('<script src="/app.js"></script>', f'<script src="https://{ONE}/app.js"></script>'),
        ('<script src="//x.example/a.js?v=1">', '<script src="//x.example/a.js?v=2">'),
        (f'<script>go("//{ONE}", "a1f")</script>', f'<script>go("//{TWO}","9c3")</script>'),
        (f'<script>go("%2F{ONE}")</script>', f'<script>go("%2F{TWO}")</script>'),
        ("", '<script type="application/ld+json">{}</script><!-- <script>a()</script> -->'),
    ],
)
def test_what_a_faithful_copy_may_change(original, copy):
    assert added(original, copy) == []


@pytest.mark.parametrize(
    ("copy", "kind"),
    [
        ('<footer><a hidden href="https://x.example/">', "link"),
        (f'<a href="https://{ONE}.x.example/">', "link"),
        (f'<a href="https://{TWO}@x.example/">', "link"),
        ('<a href=" \\\\x.example">', "link"),
        ('<a href="ht&#10;tps://x.example">', "link"),
        ('<form action="//x.example/login">', "link"),
        ('<base href="//x.example/">', "link"),
        ("<meta http-equiv=Refresh content=\"0; URL='//x.example'\">", "link"),
        ('<iframe src="//x.example">', "frame"),
        ('<script src="/miner.js"></script>', "script"),
        ('<script src="//x.example/app.js"></script>', "script"),
        ('<script src="//tags.example/t.js?id=2"></script>', "script"),
        ("<SCRIPT type=module>mine()</SCRIPT>", "inline script"),
        ('<script>load("https://ads2.example/a")</script>', "inline script"),
        ('<img src=x onerror="mine()">', "inline script"),
        ('<a href="JavaScript:mine()">', "inline script"),
        ("<div>" * 2_000, "inline script"),
    ],
    ids=lambda value: value[:40],
)
def test_what_it_may_not_add(copy, kind):
    original = '<script src="/app.js"></script><script src="//tags.example/t.js?id=1"></script>'
    assert added(original + '<script>load("https://ads1.example/a")</script>', copy) == [kind]


def test_no_link_hides_behind_many():
    many = "".join(f'<a href="//x.example/{n}"></a>' for n in range(MOST_LINKS + 9))
    assert len(facts(ONE, html=many).links) == MOST_LINKS + 1
    assert added(many, many) == [] and added(many, many + '<a href="//y.example">') == ["link"]


def test_a_text_has_the_links_that_it_spells_out():
    found = facts(TWO, text=f"See https://x.example/a, https://{TWO}/b and \ud800.")
    assert [link.target for link in found.links] == ["https://x.example/a"]


def test_a_text_differs_in_all_but_spacing_and_its_wording_not_in_dates():
    texts = ["Café, 1 March", "Cafe\u0301,\n 1  March", "Café, 22 April", "Cafe, 1 March"]
    found = [facts(ONE, text=text) for text in texts]
    assert [each.text_hash == found[0].text_hash for each in found] == [True, True, False, False]
    assert [each.wording_hash == found[0].wording_hash for each in found] == [*[True] * 3, False]
