"""deploy/monitor-mirrors over three days, with a real wget and sites served on loopback."""

import csv
import json
import shutil
import subprocess
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.deploy.files import DEPLOY
from tests.mirrors.monitor.sites import SCRIPT, articles, changed, page_html, without
from tests.support import COMMAND, command_env

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("wget"), reason="install wget")]
PAGES = articles(20)


class Site(ThreadingHTTPServer):
    """Its front page links to `listed`. While it is down, it hangs up on every request."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.pages, self.listed, self.robots, self.is_down = PAGES, PAGES, "", False


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, path, body = self.server, self.path[1:], None
        if site.is_down:
            return
        if path == "robots.txt":
            body = site.robots
        elif not path and site.pages:
            body = "<h1>Front</h1>" + "".join(f'<a href="/{each}"></a>' for each in site.listed)
        elif path in site.pages:
            body = page_html(site.host, path, site.pages[path]).replace("https://127", "http://127")
        self.send_response(200 if body else 404)
        self.send_header("Content-Type", "text/plain" if path == "robots.txt" else "text/html")
        self.end_headers()
        self.wfile.write((body or "").encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def serve(tmp_path):
    """Gives sites by name, and lists them in sites.txt. The first is watched."""
    with ExitStack() as stack:

        def start(*names):
            sites = {name: stack.enter_context(Site()) for name in names}
            for site in sites.values():
                threading.Thread(target=site.serve_forever, args=(0.01,)).start()
                stack.callback(site.shutdown)
            urls = "".join(f"http://{site.host}/\r\n" for site in sites.values())
            (tmp_path / "sites.txt").write_text(f"# a comment\n\nwatch {urls}")
            return sites

        yield start


def run_job(folder, sites):
    """The outcome, that day's statuses by name, and its other alerts."""
    alerts = folder / "alerts.jsonl"
    before = len(alerts.read_text().splitlines()) if alerts.exists() else 0
    options = "--no-config --no-proxy --wait=0 --tries=1"
    env = command_env(STREAM_DEDUP=" ".join(COMMAND), WGET_OPTIONS=options)
    command = [DEPLOY / "monitor-mirrors", folder]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode in (0, 4), done.stderr
    today = [json.loads(line) for line in alerts.read_text().splitlines()[before:]]
    names = {site.host: name for name, site in sites.items()}
    changes = {names[each["site"]]: each["status"] for each in today if each["type"] == "site"}
    return done, changes, [each for each in today if each["type"] != "site"]


def test_three_days(serve, tmp_path):
    sites = serve("mine", "good", "frozen", "lossy", "tampered", "removed", "down", "other")
    mine, good, frozen, lossy, tampered, removed, down, other = sites.values()
    other.pages = other.listed = articles(20, first=100)
    done, changes, _ = run_job(tmp_path, sites)
    assert changes == dict.fromkeys(list(sites)[1:-1], "current")
    assert (done.returncode, done.stderr) == (4, "") and other.host in done.stdout

    mine.pages = good.pages = edited = changed(changed(PAGES, [0, 1], None), [2], " and more")
    lossy.pages, tampered.pages = without(edited, range(10, 20)), changed(edited, [5], SCRIPT)
    removed.pages, down.is_down = {}, True
    done, changes, pages = run_job(tmp_path, sites)
    assert changes == {
        "frozen": "stale",
        "lossy": "incomplete",
        "tampered": "altered",
        "removed": "gone",
        "down": "gone",
    }
    expected = {f"http://{site.host}/p{n}" for site in (good, lossy, tampered) for n in range(3)}
    assert {each["id"] for each in pages} == expected | {f"http://{tampered.host}/p5"}
    assert f"The last crawl of {down.host} brought no page" in done.stdout
    report = (tmp_path / "report.html").read_text()
    assert frozen.host in report and "evil.example/x.js" in report
    with (tmp_path / "pages.csv").open(encoding="utf-8-sig") as rows:
        [row] = [row for row in csv.reader(rows) if f"http://{tampered.host}/p5" in row]
    assert "altered" in row and f"http://{mine.host}/p5" in row

    down.is_down, down.pages = False, edited
    done, changes, pages = run_job(tmp_path, sites)
    assert changes == {"down": "current"}
    assert all(down.host in (each.get("id") or each["site"]) for each in pages)

    done, changes, pages = run_job(tmp_path, sites)
    assert (done.returncode, done.stdout, done.stderr, changes, pages) == (0, "", "", {}, [])


def test_neither_robots_txt_nor_an_outage_here_passes_for_a_takedown(serve, tmp_path):
    mine, copy = (sites := serve("mine", "copy")).values()
    assert run_job(tmp_path, sites)[1] == {"copy": "current"}
    copy.robots = "User-agent: *\nDisallow: /\n"
    done, changes, _ = run_job(tmp_path, sites)
    assert (done.returncode, changes) == (4, {}) and "robots.txt" in done.stderr
    mine.is_down = copy.is_down = True
    done, changes, _ = run_job(tmp_path, sites)
    assert (done.returncode, changes) == (4, {})
    assert f"The last crawl of {mine.host} brought no page" in done.stdout
