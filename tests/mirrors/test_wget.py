"""The guide in docs/mirrors.md, with a real wget and sites served on loopback."""

import gzip
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.mirrors.crawl import labels
from tests.mirrors.scanning import page_html, scan
from tests.support import run_command

pytestmark = pytest.mark.skipif(not shutil.which("wget"), reason="install wget")
PAGES = labels("p", 12)


@contextmanager
def serve(name, prefix="", compressed=False):
    links = "".join(f'<a href="/{path}">.</a>' for path in ["gone", "moved", "logo.png"])
    links += "".join(f'<a href="/{prefix}{page}">.</a>' for page in PAGES)
    bodies = {f"/{prefix}{page}": page_html(name, page) for page in PAGES}
    bodies |= {"/": f"<html>{name}{links}", "/logo.png": "\0"}

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self):
            body = bodies.get(self.path, "").encode()
            self.send_response(200 if body else 301 if self.path == "/moved" else 404)
            self.send_header("Location", "/")
            self.send_header("Content-Type", "image/png" if "png" in self.path else "text/html")
            self.send_header("Transfer-Encoding", "chunked")
            if compressed and "gzip" in self.headers.get("Accept-Encoding", ""):
                self.send_header("Content-Encoding", "gzip")
                body = gzip.compress(body)
            self.end_headers()
            for piece in [*filter(None, (body[:100], body[100:])), b""]:
                self.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def crawl(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crawl")
    with serve("mine") as mine, serve("copy", "docs/", compressed=True) as copy:
        for name, host in ("mine", mine), ("suspect", copy):
            command = ["wget", "--no-config", "--no-proxy", "--compression=auto"]
            command += ["--mirror", "--no-verbose", "-P", "pages", f"--warc-file={name}"]
            done = subprocess.run([*command, f"http://{host}/"], cwd=folder, capture_output=True)
            # 8 says that some link was broken.
            assert done.returncode == 8, done.stderr
    return folder, mine, copy


@pytest.mark.slow
@pytest.mark.parametrize("inputs", [("mine.warc.gz", "suspect.warc.gz"), ("pages",)])
def test_from_a_crawl_to_a_verdict(crawl, inputs):
    folder, mine, copy = crawl
    pages, [alert], _ = scan(*inputs, "--mirrors", "--watch", mine, cwd=folder)
    assert (alert["site"], alert["mirror_of"], alert["same_paths"]) == (copy, mine, 0)
    assert len(pages) == len(PAGES)
    example = alert["examples"][0]
    assert example["url"].startswith(f"http://{copy}/docs/p")
    assert example["original"] == example["url"].replace(f"{copy}/docs", mine)


@pytest.mark.slow
def test_the_summary_counts_what_was_skipped(crawl):
    summary = scan("mine.warc.gz", cwd=crawl[0])[2]
    assert all(reason in summary for reason in ("redirects", "error pages", "non-text"))


@pytest.mark.slow
def test_a_truncated_crawl_keeps_its_pages_and_says_so(crawl, tmp_path):
    whole = (crawl[0] / "suspect.warc.gz").read_bytes()
    (tmp_path / "cut.warc.gz").write_bytes(whole[: len(whole) * 2 // 5])
    done = run_command("scan", crawl[0] / "mine.warc.gz", tmp_path / "cut.warc.gz")
    assert done.returncode == 3 and b"cut.warc.gz" in done.stderr and b"truncated" in done.stderr
    assert 0 < len(done.stdout.splitlines()) < len(PAGES)


@pytest.mark.slow
def test_from_a_crawl_to_a_report(crawl):
    folder, mine, copy = crawl
    arguments = "mine.warc.gz", "suspect.warc.gz", "--mirrors", "--watch", mine
    (folder / "alerts.jsonl").write_bytes(run_command("scan", *arguments, cwd=folder).stdout)
    done = run_command("report", "alerts.jsonl", "-o", "report.html", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert f"http://{copy}/docs/p" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_from_a_crawl_to_a_status_and_its_evidence(crawl):
    folder, mine, copy = crawl
    options = "--preset", "web", "--monitor", "--watch", mine, "--state", "state"
    run_command("scan", "mine.warc.gz", "suspect.warc.gz", *options, cwd=folder).check_returncode()
    table = run_command("status", "--state", "state", cwd=folder).stdout.decode()
    assert table.splitlines()[1].split()[:4] == [copy, mine, "current", str(len(PAGES))]
    crawls = "--crawl", "mine.warc.gz", "--crawl", "suspect.warc.gz"
    done = run_command("report", "--state", "state", *crawls, "-o", "-", cwd=folder)
    assert (done.returncode, done.stderr) == (0, b"Wrote the page (sites with a status: 1)\n")
    assert f"http://{copy}/docs/p".encode() in done.stdout
