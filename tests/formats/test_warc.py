import gzip
import io
import random
import zlib
from collections import Counter

import brotli
import pytest
import zstandard

from stream_dedup.errors import RecordError
from stream_dedup.formats.files import warc
from stream_dedup.formats.files.warc import Crawl, EarlierPages, read_warc
from stream_dedup.formats.pages import responses
from tests.formats import reading
from tests.support import prose

URL = "https://one.example/p"
DATE = "2026-03-01T09:30:00Z"
HTML = f"<html><p>é {prose(1)}</p></html>"
BODY = HTML.encode()
PAGE = {"url": URL, "html": HTML, "timestamp": DATE}


def record(kind, block, *extra, url=URL):
    head = ["WARC/1.0", f"WARC-Type: {kind}", f"WARC-Target-URI: {url}", f"WARC-Date: {DATE}"]
    head += [*extra, f"Content-Length: {len(block)}"]
    return "\r\n".join(head).encode() + b"\r\n\r\n" + block + b"\r\n\r\n"


def http(body=BODY, *extra, status=200, media="text/html"):
    head = [f"HTTP/1.1 {status} X", *([f"Content-Type: {media}"] if media else []), *extra]
    return "\r\n".join(head).encode() + b"\r\n\r\n" + body


def response(*arguments, url=URL, **keywords):
    return record("response", http(*arguments, **keywords), url=url)


def chunked(body):
    pieces = [body[at : at + 100] for at in range(0, len(body), 100)]
    return b"".join(b"%X;x=1\r\n%s\r\n" % (len(piece), piece) for piece in [*pieces, b""])


def read(*records, earlier=None):
    skipped = Counter()
    found = read_warc(io.BytesIO(b"".join(records)), skipped, Crawl(earlier or EarlierPages()))
    return [
        f"record {where}: {item}" if isinstance(item, RecordError) else item
        for where, item in found
    ], skipped


COMPRESSORS = [
    ("gzip", gzip.compress),
    ("deflate", zlib.compress),
    ("deflate", lambda body: zlib.compress(body, wbits=-15)),
    ("br", lambda body: brotli.compress(body, quality=1)),
    ("zstd", zstandard.compress),
]


@pytest.mark.parametrize(("coding", "compress"), COMPRESSORS)
def test_bodies_are_unchunked_and_decompressed_unless_the_crawler_did_it(coding, compress):
    headers = f"Content-Encoding: {coding}", "Transfer-Encoding: chunked"
    for body in chunked(compress(BODY)), compress(BODY), BODY:
        assert read(response(body, *headers)) == ([PAGE], {})


@pytest.mark.parametrize(("coding", "compress"), COMPRESSORS)
def test_a_bomb_is_refused_and_the_next_page_is_read(coding, compress, monkeypatch):
    monkeypatch.setattr(responses, "MAX_PAGE_BYTES", 100_000)
    bomb = compress(bytes(20_000_000))
    assert len(responses._decompress(bomb, coding)) < 2_000_000
    (error, page), _ = read(response(bomb, f"Content-Encoding: {coding}"), response())
    assert "record 1" in error and URL in error and "once decompressed" in error
    assert page == PAGE


def test_a_huge_page_is_refused_and_a_huge_video_is_skipped(monkeypatch):
    monkeypatch.setattr(warc, "MAX_PAGE_BYTES", 100_000)
    huge = bytes(3_000_000)
    (error, page), skipped = read(response(huge), response(huge, media="video/mp4"), response())
    assert "larger than" in error and page == PAGE and skipped == {"non-text responses": 1}


def test_a_body_that_the_crawler_cut_short_gives_what_came():
    body = chunked(gzip.compress(BODY))[:-120]
    [page], _ = read(response(body, "Content-Encoding: gzip", "Transfer-Encoding: chunked"))
    assert len(page["html"]) > 200 and HTML.startswith(page["html"])


def test_pages_come_from_every_kind_of_capture():
    found, skipped = read(
        record("warcinfo", b"software: x"),
        record("request", b"GET /p HTTP/1.1\r\n\r\n"),
        response(url=f"<{URL}>"),
        response(media=None),
        response(HTML.encode("cp1252"), media="Text/HTML;\r\n charset=latin1"),
        record("response", b"HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n" + http()),
        record("resource", BODY, "Content-Type: text/html"),
        response("é".encode(), media="text/plain"),
        record("conversion", "é".encode(), "Content-Type: text/plain"),
    )
    assert found == [PAGE] * 5 + [{"url": URL, "text": "é", "timestamp": DATE}] * 2
    assert not skipped


def test_what_is_no_page_is_counted():
    assert read(
        response(status=301),
        response(status=404),
        response(status=503),
        response(status=206),
        response(media="image/png"),
        response(b"\x89PNG", media=None),
        response(b"a\0b", media="text/plain"),
        response(b"User-agent: *", media="text/plain", url="https://one.example/robots.txt"),
        record("response", b"1.2.3.4", url="dns:one.example"),
    ) == (
        [],
        {
            "redirects": 1,
            "error pages": 2,
            "empty or partial responses": 1,
            "non-text responses": 3,
            "robots.txt files": 1,
            "records without a web address": 1,
        },
    )


DIGEST = "WARC-Payload-Digest: sha1:A"
COPY = "https://two.example/"


def test_a_revisit_stands_for_the_page_that_it_refers_to():
    found, skipped = read(
        record("response", http(), DIGEST),
        record("revisit", http(b""), DIGEST, url=COPY),
        record("revisit", b"", f"WARC-Refers-To-Target-URI: <{URL}>", url=COPY),
        record("revisit", http(b"", status=304, media=None), "WARC-Profile: /server-not-modified"),
        record("revisit", http(b"", status=404), DIGEST),
        record("revisit", http(b""), "WARC-Payload-Digest: sha1:B"),
    )
    assert found == [PAGE, PAGE | {"url": COPY}, PAGE | {"url": COPY}, PAGE]
    assert skipped == {"error pages": 1, "revisits of pages not in this input": 1}


def test_revisits_reach_into_earlier_files_as_far_as_memory_allows():
    earlier, revisit = EarlierPages(capacity=5_000), record("revisit", http(b""), DIGEST)
    read(record("response", http(), DIGEST), earlier=earlier)
    assert read(revisit, earlier=earlier) == ([PAGE], {})
    read(*(response(url=f"{URL}{n}") for n in range(100)), earlier=earlier)
    assert read(revisit, earlier=earlier)[0] == []
    assert len(earlier._by_digest) == len(earlier._digests) < 10


def test_a_file_cut_anywhere_keeps_what_came_before_and_says_so():
    whole = response()
    for cut in range(1, len(whole) - 4):
        (page, error), _ = read(whole, whole[:cut])
        assert page == PAGE and error.startswith("record 2: the file is truncated"), cut


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        (b"junk\r\nmore junk", "no WARC record begins here"),
        (response().replace(b"Length: ", b"Length: x"), "not a number"),
        (record("response", b"no status"), "HTTP status line"),
        (response(b"\x1f\x8b" + bytes(99), "Content-Encoding: gzip"), "gzip body is damaged"),
        (record("response", b"", "X: " + "x" * 2**21), "headers are longer"),
    ],
    ids=range(5),
)
def test_reading_goes_on_after_a_damaged_record(damaged, cause):
    (first, error, last), _ = read(response(), damaged, response())
    assert first == last == PAGE and error.startswith("record 2") and cause in error


def test_random_damage_never_raises():
    rng, errors = random.Random(0), 0
    whole = b"".join(
        response(chunked(compress(BODY)), f"Content-Encoding: {name}", "Transfer-Encoding: chunked")
        for name, compress in COMPRESSORS
    )
    for _ in range(500):
        damaged = bytearray(whole)
        for _ in range(4):
            damaged[rng.randrange(len(whole))] = rng.randrange(256)
        errors += sum(isinstance(item, str) for item in read(damaged)[0])
    assert errors > 100


def segments(name, sizes):
    block, parts = http(), []
    for number, (start, end) in enumerate(zip([0, *sizes], [*sizes, None], strict=True), 1):
        extra = [f"WARC-Segment-Number: {number}"]
        extra.append(f"WARC-Segment-Origin-ID: <{name}>" if start else f"WARC-Record-ID: <{name}>")
        extra += [] if end else [f"WARC-Segment-Total-Length: {len(block)}"]
        parts.append(record("continuation" if start else "response", block[start:end], *extra))
    return parts


def test_segments_are_joined_even_when_they_interleave():
    one, other = segments("a", [10, 200]), segments("b", [300])
    assert read(one[0], other[0], one[1], response(), other[1], one[2]) == ([PAGE] * 3, {})


def test_a_missing_segment_is_said_and_no_part_of_the_page_is_compared():
    first, second, last = segments("a", [10, 200])
    assert "segment 2 of" in read(first, last)[0][0]
    assert "start is not earlier" in read(last)[0][0]
    assert (
        "segments hold"
        in read(first, second, last.replace(b"Total-Length: ", b"Total-Length: 9"))[0][0]
    )


def test_segments_are_joined_across_files_or_rejected_at_the_end(tmp_path):
    paths = [tmp_path / "a.warc", tmp_path / "b.warc"]
    for path, part in zip(paths, segments("a", [200]), strict=True):
        path.write_bytes(part)
    whole, half = reading.read(*paths), reading.read(paths[0])
    assert (whole.texts, whole.rejects) == ([f"é {prose(1)}"], [])
    assert (half.texts, [reject.location for reject in half.rejects]) == (
        [],
        [f"{paths[0]}, record 1"],
    )


def test_many_folded_header_lines():
    assert read(response(BODY, "X-Long: a" + "\r\n b" * 200_000)) == ([PAGE], {})
    assert "headers are longer" in read(response(BODY, "X: a" + "\r\n b" * 3_000_000))[0][0]
