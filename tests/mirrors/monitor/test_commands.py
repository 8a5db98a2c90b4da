"""`scan --monitor` and `status`, and `send --crawled` with `run` on a real broker."""

import json

import pytest
from click.testing import CliRunner

from stream_dedup.cli.main import main
from stream_dedup.engine.snapshot import StateDirectory
from tests.cli.scanning import scan as scan
from tests.formats.test_warc import response
from tests.kafka.conftest import make_pipeline as make_pipeline
from tests.mirrors.monitor.sites import ONE, SCRIPT, TWO, articles, changed, page_html, without

PAGES = articles(12)
MONITOR = "--monitor", "--watch", ONE
THREE = "three.example"


def warc(folder, name, **sites):
    """A page that is a number is a response with that status."""
    records = [
        response(b"", status=page, url=f"https://{host}.example/{path}")
        if isinstance(page, int)
        else response(page_html(f"{host}.example", path, page).encode(), url=url)
        for host, pages in sites.items()
        for path, page in pages.items()
        for url in [f"https://{host}.example/{path}"]
    ]
    (folder / f"{name}.warc").write_bytes(b"".join(records))
    return folder / f"{name}.warc"


def status(*arguments):
    return CliRunner().invoke(main, ["status", *map(str, arguments)])


def lines(output):
    return [json.loads(line) for line in output.splitlines()]


def changes(alerts):
    return [(each["site"], each["status"]) for each in alerts if each["type"] == "site"]


@pytest.fixture
def day(scan, tmp_path):
    """Scans a crawl into the state."""

    def run(*options, **sites):
        crawl = warc(tmp_path, "crawl", **sites)
        done = scan(crawl, "--state", tmp_path / "state", *MONITOR, *options)
        assert done.status == 0, done.stderr
        return lines(done.stdout), done.stderr

    return run


def test_status_shows_what_the_scans_found(day, tmp_path):
    state = "--state", tmp_path / "state"
    alerts, _ = day(two=PAGES, one=PAGES, three=articles(3, first=50))
    assert changes(alerts) == [(TWO, "current")] and alerts[-1]["previous"] is None
    assert list(alerts[-1]) == [
        *("schema", "type", "alert_id", "site", "mirror_of", "timestamp"),
        *("status", "previous", "pages"),
    ]
    assert status(*state, "--check").exit_code == 0

    script = "<script>steal('\x1b[2J')</script>"
    alerts, summary = day(one=PAGES, two=changed(PAGES, [3], script) | {"p4": 404})
    assert "replaced" not in summary and "resends" not in summary
    before = {file: file.read_bytes() for file in (tmp_path / "state").iterdir()}
    with StateDirectory(tmp_path / "state"):
        assert lines(status(*state, "--json").stdout) == [alerts[-1]]
    assert before == {file: file.read_bytes() for file in (tmp_path / "state").iterdir()}
    _, row, others = (table := status(*state)).stdout.splitlines()
    assert row.split()[:8] == [TWO, ONE, "altered", "10", "0", "1", "1", "0"] and THREE in others
    assert (table.exit_code, status(*state, "--check").exit_code) == (0, 4)
    assert status(*state, "--accept", "current,altered").exit_code == 0

    listed = status(*state, "--site", f"https://www.{TWO}/").stdout
    assert f"altered  https://{TWO}/p3" in listed and r"steal('\x1b[2J')" in listed
    assert f"missing  https://{ONE}/p4" in listed
    pages = lines(status(*state, "--site", TWO, "--json").stdout)
    assert [page["kind"] for page in pages] == ["altered", "missing", *["same"] * 10]
    assert "was not found to copy" in status(*state, "--site", THREE).stderr


@pytest.mark.parametrize("code", [404, 410])
def test_a_site_that_says_its_pages_are_gone_is_gone(day, code):
    day(one=PAGES, two=PAGES)
    assert changes(day(one=PAGES, two={"": code})[0]) == [(TWO, "gone")]


def test_a_site_that_was_not_reached_is_gone_only_if_expected(day, tmp_path):
    day(one=PAGES, two=PAGES)
    alerts, summary = day(one=PAGES, two={"": 503, "robots.txt": 404})
    assert alerts == [] and f"Warning: No crawl of {TWO} has ended since" in summary
    assert status("--state", tmp_path / "state", "--check").exit_code == 4
    alerts, summary = day("--expect", TWO)
    assert changes(alerts) == [(TWO, "gone")] and alerts[0]["timestamp"]
    assert f"Warning: The last crawl of {TWO} brought no page" in summary
    assert status("--state", tmp_path / "state", "--accept", "gone").exit_code == 0


def test_a_watched_host_that_never_appears_is_no_all_clear(day, tmp_path):
    assert f"Warning: No page of {ONE}" in day(two=PAGES)[1]
    done = status("--state", tmp_path / "state", "--check")
    assert (done.exit_code, done.stdout) == (4, "No site has a status yet.\n")
    assert f"Warning: No page of {ONE}" in done.stderr


def test_a_crawl_that_the_input_ends_is_not_ended_again(scan):
    events = [
        {"url": f"https://{host}/{path}", "text": text}
        for host in (ONE, TWO)
        for path, text in PAGES.items()
    ]
    events.append({"op": "crawled", "url": f"https://{TWO}/"})
    stdin = "".join(json.dumps(event) + "\n" for event in events).encode()
    done = scan("-", *MONITOR, "--expect", TWO, stdin=stdin)
    assert changes(lines(done.stdout)) == [(TWO, "current")] and "Warning" not in done.stderr


def test_mistakes_are_named(scan, tmp_path):
    crawl = warc(tmp_path, "crawl", one=PAGES)
    assert "--expect needs --monitor" in scan(crawl, "--expect", TWO).stderr
    assert "needs a host name" in scan(crawl, *MONITOR, "--expect", "me@two").stderr
    assert "give --state, or" in status().stderr
    assert "holds no status" in status("--state", tmp_path).stderr
    scan(crawl, "--mirrors", "--state", tmp_path / "state")
    done = status("--state", tmp_path / "state", "--check")
    assert done.exit_code == 1 and "scan --monitor" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), ("--distributed",)], ids=["alone", "distributed"])
def test_run_gives_what_scan_gives_across_a_crash(scan, make_pipeline, tmp_path, mode):
    edited = without(changed(PAGES, range(4), " and more"), [11])
    days = [
        warc(tmp_path, "1", one=PAGES, two=PAGES, three=PAGES),
        warc(tmp_path, "2", three=edited, two=PAGES, one=edited),
        warc(tmp_path, "3", one=edited, three=changed(edited, [5], SCRIPT)),
    ]
    pipeline, state = make_pipeline(partitions=3), ("--state", tmp_path / "state")
    kafka = "--bootstrap-servers", pipeline.servers
    expected, process = [], None
    for number, crawl in enumerate(days):
        expected += lines(scan(crawl, *state, *MONITOR, "--expect", TWO).stdout)
        if number == 2:
            process.kill()
        send = ["send", str(crawl), *kafka, "--topic", pipeline.input, "--crawled", "--expect", TWO]
        assert CliRunner().invoke(main, send).exit_code == 0
        process = pipeline.start(*MONITOR, *mode) if number != 1 else process
        process.wait_for_phase("active")
        wanted = status(*state, "--json").stdout
        live = *kafka, "--group", pipeline.group, "--json"
        process.wait_until(lambda: status(*live).stdout == wanted)  # noqa: B023

    process.wait_until(lambda: process.metrics().get(f"site_status:{ONE}::{THREE}:altered"))
    assert process.metrics()[f"site_pages:altered:{ONE}::{THREE}"] == 1
    assert process.metrics()[f"monitor_warnings:empty:{TWO}"] == 1
    assert process.metrics()["recoveries_total"] == 1  # `status` has fenced nobody
    process.stop()
    published = pipeline.alerts()
    sites = [[each for each in found if each["type"] == "site"] for found in (published, expected)]
    assert sorted(map(str, sites[0])) == sorted(map(str, sites[1])) and len(sites[0]) == 5
    pairs = [
        sorted((each["id"], each["duplicate_of"]) for each in found if "id" in each)
        for found in (published, expected)
    ]
    assert pairs[0] == pairs[1]
    assert status(*kafka, "--input-topic", pipeline.input, "--site", THREE).stdout == (
        status(*state, "--site", THREE).stdout
    )
