import pytest

from stream_dedup.formats.pages.charset import decode_html

RUSSIAN = "Съешь же ещё этих мягких французских булок, да выпей чаю. " * 5


@pytest.mark.parametrize(
    ("head", "content_type", "codec", "text"),
    [
        ('\ufeff<meta charset="koi8-r">', "text/html; charset=koi8-r", "utf-8", RUSSIAN),
        ("\ufeff", None, "utf-16-be", RUSSIAN),
        ('<meta charset="utf-8">', 'text/html; Charset="KOI8-R"', "koi8-r", RUSSIAN),
        ("<META CHARSET=iso-8859-2>", "text/html; charset=nonsense", "iso-8859-2", "żółć"),
        ("<meta content='text/html; charset=cp1251' http-equiv=Content-Type>", None, "cp1251", "я"),
        ("<!-- <meta charset=utf-8> --><meta charset='koi8-r'/>", None, "koi8-r", "я"),
        ("<meta name=x content='charset=koi8-r'><meta charset=cp1251>", None, "cp1251", "я"),
        (f"<style>{' ' * 5_000}</style><meta charset=koi8-r>", None, "koi8-r", "я"),
        ('<?xml version="1.0" encoding="koi8-r"?>', None, "koi8-r", "я"),
        ("<meta charset=utf-16>", None, "utf-8", "я"),
        ("<meta charset=iso-8859-1>", None, "cp1252", "“œuvre” €"),
        ("<meta charset=gb2312>", None, "gb18030", "朱镕基𠀀"),
        ("<meta charset=shift_jis>", None, "cp932", "①髙"),
        ("<meta charset=euc-kr>", None, "cp949", "똠방"),
        ("", None, "utf-8", RUSSIAN),
        ("", "text/html", "cp1251", RUSSIAN),
        ("", None, "cp1252", "Die Größe der Bäume überrascht die Gäste."),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_the_encoding_is_chosen_as_a_browser_does(head, content_type, codec, text):
    page = f"{head}<p>{text}"
    assert decode_html(page.encode(codec), content_type) == page.removeprefix("\ufeff")


@pytest.mark.parametrize("head", ["", "<meta charset=utf-8>"])
def test_a_stray_byte_spoils_only_itself(head):
    assert decode_html(f"{head}{RUSSIAN}".encode() + b"\xe4 x") == f"{head}{RUSSIAN}\ufffd x"


@pytest.mark.parametrize("piece", [b"<meta ", b"<!--", b'<meta "', b"<meta a='", b"\xff\x00"])
def test_endless_unfinished_markup_is_decoded(piece):
    assert len(decode_html(piece * 100_000)) >= 100_000


@pytest.mark.parametrize(
    ("charset", "body", "text"),
    [
        ("euc-jp", b"\xad\xa1\xfc\xe2\xc0\xee\xad\xea\xf9\xa1", "①髙川㈱纊"),
        ("euc-jp", b"\xa1\xc1\x8e\xb1\x8f\xb0\xa1", "～ｱ丂"),
        ("euc-jp", b"\xa9\xa1\xc0\xee", "\ufffd川"),
        ("iso-2022-jp", b"\x1b$B\x2d\x21\x40\x6e\x1b(Ba", "①川a"),
        ("gbk", b"\x805", "€5"),
        ("big5", b"\xa3\xe15", "€5"),
    ],
)
def test_characters_that_vendors_added_are_decoded(charset, body, text):
    assert decode_html(body + b"<br>", f"text/html; charset={charset}") == text + "<br>"
