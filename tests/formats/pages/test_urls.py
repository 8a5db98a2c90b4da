import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.formats.pages.urls import normalize_url, site_of


@pytest.mark.parametrize(
    ("url", "normal"),
    [
        ("HTTPS://WWW.One.Example:443/Path#part", "https://one.example/Path"),
        ("http://one.example:80", "http://one.example/"),
        ("http://one.example:443/", "http://one.example:443/"),
        (" https://user:secret@one.example./a/./b/../c ", "https://one.example/a/c"),
        ("https://one.example/?utm_source=x&b=2&fbclid=y&a=1", "https://one.example/?a=1&b=2"),
        ("https://one.example/p?UTM_medium=x", "https://one.example/p"),
        ("https://one.example/?a=2&a=1&ref=main", "https://one.example/?a=2&a=1&ref=main"),
        ("https://one.example/p;jsessionid=A1?x", "https://one.example/p?x"),
        ("https://www.BÜCHER.example/ü", "https://xn--bcher-kva.example/%C3%BC"),
        ("https://XN--bcher-kva.example/%c3%bc", "https://xn--bcher-kva.example/%C3%BC"),
        ("https://faß。example/", "https://xn--fa-hia.example/"),
        ("https://one.example/%7Ea%2fb c%", "https://one.example/~a%2Fb%20c%25"),
        ("https://one.example\\@two.example/", "https://one.example/@two.example/"),
        ("\0 ht\ttps://one.\nexample/a/\tb\r\n\x1f", "https://one.example/a/b"),
        ("https:/one.example/a", "https://one.example/a"),
        ("https:one.example/a", "https://one.example/a"),
        ("https:\\\\/one.example:000443/a", "https://one.example/a"),
        ("http://one.example/it's?q=it's", "http://one.example/it's?q=it%27s"),
        ("http://one.example:/", "http://one.example/"),
        ("http://0xC0.0.01001/", "http://192.0.2.1/"),
        ("http://3221225985:08080/", "http://192.0.2.1:8080/"),
        ("https://one.example/#/post/1", "https://one.example/#/post/1"),
        ("https://one.example?b&a#!post 1", "https://one.example/?a&b#!post%201"),
        ("https://one.example/#/", "https://one.example/"),
        ("https://one.example/#!/", "https://one.example/"),
        ("http://[0:0::1]:8080", "http://[::1]:8080/"),
    ],
)
def test_spellings_of_one_address_meet(url, normal):
    assert normalize_url(url) == normal


@pytest.mark.parametrize(
    "text", ["", "a17", "One.example/p", "ftp://A/", "http://", "http://a b/", "http://a:99999/"]
)
def test_what_is_no_web_address_is_unchanged(text):
    assert normalize_url(text) == text


@pytest.mark.parametrize(
    ("given_as", "site"),
    [
        ("WWW.One.example", "one.example"),
        ("one.example:443/docs", "one.example"),
        ("https://ann.hosting.example/p", "ann.hosting.example"),
        ("127.0.0.1:8001", "127.0.0.1:8001"),
        ("bücher.example", "xn--bcher-kva.example"),
        ("www.example", "www.example"),
        ("", None),
        ("/docs", None),
        ("*.example", None),
        ("mailto:ann@one.example", None),
        ("file:///page", None),
    ],
)
def test_a_site_is_a_host(given_as, site):
    assert site_of(given_as) == site


PIECES = [*"/.?&=#%:@[]\\ aAüß。\ud800", "www.", "..", "%2e", "%41", ";jsessionid=", "utm_a", "80"]
PIECES += ["\t", "\0", "#/", "!", "0x1"]


@given(st.sampled_from(["", "a.example/"]), st.lists(st.sampled_from(PIECES), max_size=12))
def test_normalising_twice_changes_nothing(start, pieces):
    url = f"http://{start}{''.join(pieces)}"
    normal = normalize_url(url)
    assert normalize_url(normal) == normal
    assert site_of(normal) == site_of(url)
