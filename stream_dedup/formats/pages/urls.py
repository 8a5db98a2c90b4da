"""One spelling for each address, and the site that it belongs to."""

import ipaddress
import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote

# Browsers take any number of slashes after the scheme.
_URL = re.compile(
    r"(https?):[/\\]*([^/\\?#]*)([^?#]*)(?:\?([^#]*))?(?:#(.*))?",
    re.IGNORECASE | re.ASCII | re.DOTALL,
)
_BREAKS = re.compile(r"[\t\r\n]")
_CONTROLS = "".join(map(chr, range(0x21)))
# A fragment that starts so chooses a page of a single-page site, not a place on a page.
_ROUTE = re.compile(r"(?:!/?+|/)(?!\Z)")
_IPV4_PART = re.compile(r"0x[0-9a-f]{0,30}|0[0-7]{0,30}|[1-9][0-9]{0,9}")
_AUTHORITY = re.compile(r"(?:.*@)?(\[[0-9A-Fa-f:.]+\]|[^:@]+)(?::(?:0*([0-9]{1,5}))?)?")
_HOST = re.compile(r"[a-z0-9_-]+(?:\.[a-z0-9_-]+)*")
_ESCAPE = re.compile(r"%([0-9A-Fa-f]{2})?")
_UNRESERVED = re.compile(r"[A-Za-z0-9._~-]")
_PATH_SESSION = re.compile(r";jsessionid=[^/;]*", re.IGNORECASE)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_LONGEST_AUTHORITY = 2_048
# Only names that never select content: `ref`, `source` and `sid` sometimes do.
_TRACKING = re.compile(
    r"utm_\w+|mtm_\w+|pk_(?:campaign|kwd|source|medium|content)|mc_[ce]id|_ga|_gl|_hsenc|_hsmi"
    r"|__hs(?:tc|sc|fp)|(?:g|d|fb|y|tw|tt)clid|msclkid|gclsrc|[gw]braid|gad_source|srsltid"
    r"|igshid|mkt_tok|li_fat_id|phpsessid|jsessionid",
    re.IGNORECASE,
)


class Address(NamedTuple):
    """A normalised URL in parts. `path` includes the query, and a fragment that is a route."""

    scheme: str
    site: str
    path: str


def parse_address(url: str) -> Address | None:
    """The normalised parts of an http(s) URL, or None for anything else."""
    found = _URL.match(_trimmed(url))
    if not found or len(found[2]) > _LONGEST_AUTHORITY:
        return None
    scheme = found[1].lower()
    site = _site(scheme, found[2])
    if site is None:
        return None
    route = f"#{_escaped(found[5])}" if found[5] and _ROUTE.match(found[5]) else ""
    return Address(scheme, site, _path(found[3]) + _query(found[4] or "") + route)


def normalize_url(url: str) -> str:
    """The spelling that all forms of a URL share. What is no http(s) URL comes back unchanged."""
    address = parse_address(url)
    return f"{address.scheme}://{address.site}{address.path}" if address else url


def site_of(url_or_host: str) -> str | None:
    """The host in ASCII, without `www.`, and with its port unless that is the default."""
    text = _trimmed(url_or_host)
    found = _URL.match(text)
    if found:
        scheme, authority = found[1].lower(), found[2]
    else:
        authority = re.split(r"[/?#]", text.removeprefix("//"), maxsplit=1)[0]
        if "@" in authority or authority.endswith(":"):
            return None  # Another scheme, as in mailto:a@b or file:///c.
        scheme = "https" if authority.endswith(":443") else "http"
    return _site(scheme, authority) if len(authority) <= _LONGEST_AUTHORITY else None


def site_of_page(url: str) -> str | None:
    """The site of an http(s) URL. Unlike `site_of`, it never takes a relative path for a host."""
    return site_of(url) if _URL.match(_trimmed(url)) else None


def _trimmed(url: str) -> str:
    """Without what the URL Standard ignores: controls and spaces around, tabs and breaks within."""
    url = url.strip()
    return url if url.isprintable() else _BREAKS.sub("", url.strip(_CONTROLS))


@lru_cache(maxsize=4_096)
def _site(scheme: str, authority: str) -> str | None:
    found = _AUTHORITY.fullmatch(authority)
    host = _host(found[1]) if found else None
    if not found or not host:
        return None
    port = int(found[2] or _DEFAULT_PORTS[scheme])
    if port > 65_535:
        return None
    return host if port == _DEFAULT_PORTS[scheme] else f"{host}:{port}"


def _host(host: str) -> str | None:
    if host.startswith("["):
        try:
            return f"[{ipaddress.IPv6Address(host[1:-1]).compressed}]"
        except ValueError:
            return None
    host = unquote(host)
    host = (host.lower() if host.isascii() else _to_ascii(host)).removesuffix(".")
    # In www.com the first label is the name itself.
    while host.startswith("www.") and "." in host[4:]:
        host = host[4:]
    return _ipv4(host) or host if _HOST.fullmatch(host) else None


def _ipv4(host: str) -> str | None:
    """The dotted form of an address that is written as 127.1, 0x7f.0.0.1 or 2130706433."""
    parts = host.split(".")
    if len(parts) > 4 or not all(map(_IPV4_PART.fullmatch, parts)):
        return None
    *first, last = (
        int(part[2:] or "0", 16) if part[:2] == "0x" else int(part, 8 if part[0] == "0" else 10)
        for part in parts
    )
    rest = 4 - len(first)
    if any(number > 255 for number in first) or last >= 256**rest:
        return None
    return str(ipaddress.IPv4Address(bytes(first) + last.to_bytes(rest)))


def _to_ascii(host: str) -> str:
    import idna

    # Browsers map by UTS 46 and accept names that idna.encode refuses, such as those with emoji.
    try:
        labels = idna.uts46_remap(host, std3_rules=False).split(".")
        return ".".join(
            label if label.isascii() else "xn--" + label.encode("punycode").decode()
            for label in labels
        )
    except UnicodeError:
        return ""


def _path(path: str) -> str:
    path = _PATH_SESSION.sub("", _escaped(path.replace("\\", "/")))
    if "/." not in path:
        return path or "/"
    segments = path.split("/")[1:]
    kept: list[str] = []
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    if segments[-1] in (".", ".."):
        kept.append("")
    return "/" + "/".join(kept)


def _query(query: str) -> str:
    if not query:
        return ""
    pairs = [pair for pair in _escaped(query).replace("'", "%27").split("&") if pair]
    pairs = [pair for pair in pairs if not _TRACKING.fullmatch(pair.partition("=")[0])]
    # By name alone: the order of one name's values can carry meaning.
    pairs.sort(key=lambda pair: pair.partition("=")[0])
    return "?" + "&".join(pairs) if pairs else ""


def _escaped(part: str) -> str:
    quoted = quote(part, safe="%/:@!$&'()*+,;=?[]", errors="surrogatepass")
    return _ESCAPE.sub(_one_escape, quoted)


def _one_escape(found: re.Match[str]) -> str:
    if not found[1]:
        return "%25"
    character = chr(int(found[1], 16))
    return character if _UNRESERVED.match(character) else found[0].upper()
