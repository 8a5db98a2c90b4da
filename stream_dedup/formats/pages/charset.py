"""A page's bytes to text, choosing the encoding as a browser does."""

import codecs
import re

import webencodings

from stream_dedup.formats import supersets
from stream_dedup.formats.encodings import count_utf8

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# The web's encodings are supersets of the Python codecs that carry their names.
_SUPERSETS = {
    "gbk": "gb18030",
    "gb18030": "gb18030",
    "euc-jp": "euc_jp",
    "big5": "big5hkscs",
    "shift_jis": "cp932",
    "euc-kr": "cp949",
    "iso-2022-jp": "iso2022_jp_ext",
}
# Six characters that JIS and Windows give different code points. The web has those of Windows.
_JIS_TO_WINDOWS = str.maketrans("〜‖−¢£¬", "～∥－￠￡￢")
_CHARSET = re.compile(r"""charset\s*=\s*["']?\s*([^\s"';,]+)""", re.IGNORECASE)
# Comments and scripts are matched only to pass over them.
_META = re.compile(
    r"""<!--.*?(?:-->|\Z)|<script\b.*?(?:</script|\Z)|<meta[\s/]((?:"[^"]*"|'[^']*'|[^<>])*+)""",
    re.IGNORECASE | re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""([^\s/=]++)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?""")
_XML_DECLARATION = re.compile(r"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)""")
# Browsers look ahead 1,024 bytes, and start again if the parser meets a declaration later.
_DECLARATION_BYTES = 256 * 1_024


def decode_html(body: bytes, content_type: str | None = None) -> str:
    """Decode by the byte-order mark, else the header, else the page's declaration, else a guess.

    Bytes that are invalid in that encoding become U+FFFD.
    """
    return _decode(body, content_type, head=body[:_DECLARATION_BYTES])


def decode_plain(body: bytes, content_type: str | None = None) -> str:
    """As `decode_html`, for plain text, which has no declaration of its own."""
    return _decode(body, content_type, head=b"")


def _decode(body: bytes, content_type: str | None, head: bytes) -> str:
    for mark, codec in _BYTE_ORDER_MARKS:
        if body.startswith(mark):
            return body[len(mark) :].decode(codec, "replace")
    in_header = _CHARSET.search(content_type or "")
    encoding = _lookup(in_header[1]) if in_header else None
    encoding = encoding or _declared(head.decode("latin-1")) or _guessed(body)
    if encoding.name in _SUPERSETS:
        codec = _SUPERSETS[encoding.name]
        text = supersets.decode(body, codec, strict=False)
        return text.translate(_JIS_TO_WINDOWS) if codec in supersets.JIS_CODECS else text
    return str(encoding.codec_info.decode(body, "replace")[0])


def _lookup(label: str) -> webencodings.Encoding | None:
    encoding = webencodings.lookup(label) if label.isascii() else None
    return None if encoding is None or encoding.name == "replacement" else encoding


def _declared(head: str) -> webencodings.Encoding | None:
    for tag in _META.finditer(head):
        if tag[1] and (encoding := _lookup(_meta_label(tag[1]))):
            return _ascii_compatible(encoding)
    found = _XML_DECLARATION.match(head)
    return _ascii_compatible(encoding) if found and (encoding := _lookup(found[1])) else None


def _meta_label(tag: str) -> str:
    attributes: dict[str, str] = {}
    for name, *values in _ATTRIBUTE.findall(tag):
        attributes.setdefault(name.lower(), "".join(values))
    if "charset" in attributes:
        return attributes["charset"].rstrip("/")
    found = _CHARSET.search(attributes.get("content", ""))
    is_pragma = attributes.get("http-equiv", "").lower() == "content-type"
    return found[1] if found and is_pragma else ""


def _ascii_compatible(encoding: webencodings.Encoding) -> webencodings.Encoding:
    """A declaration that could be read as ASCII cannot truly be in UTF-16."""
    if encoding.name == "x-user-defined":
        return webencodings.lookup("windows-1252")
    return webencodings.UTF8 if encoding.name.startswith("utf-16") else encoding


def _guessed(body: bytes) -> webencodings.Encoding:
    valid, invalid = count_utf8(body)
    # Legacy text seldom forms valid sequences, so this is UTF-8 with a few stray bytes at worst.
    if invalid * 2 <= valid:
        return webencodings.UTF8
    from resiliparse.parse.encoding import detect_encoding

    return _lookup(detect_encoding(body) or "") or webencodings.lookup("windows-1252")
