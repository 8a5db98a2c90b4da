import csv
import io
import json

import pytest

from stream_dedup.formats.files.reader import FileReader
from stream_dedup.mirrors.monitor.results import Addition
from stream_dedup.report import crawls, evidence
from stream_dedup.report.crawls import Pair, compare_in_crawls
from stream_dedup.report.spreadsheet import status_rows, write_csv
from tests.kafka.conftest import make_pipeline as make_pipeline
from tests.report.samples import as_lines, duplicate, overview, page_status, write_evidence
from tests.support import prose, run_command


def test_a_query_in_a_crawl_does_not_replace_its_page(tmp_path):
    events = [{"id": id, "text": prose(1)} for id in "ab"]
    events.append({"id": "b", "op": "query", "text": prose(2)})
    (crawl := tmp_path / "crawl.jsonl").write_text("\n".join(map(json.dumps, events)))
    [found] = compare_in_crawls([[Pair("", "a", "b")]], [crawl], FileReader(), pytest.fail)
    assert found.shown[0].texts.shared == 100


def through_csv(rows):
    write_csv(rows, file := io.BytesIO())
    return file.getvalue().decode("utf-8-sig")


def test_the_csv_has_a_row_for_each_pair_and_each_lone_page():
    digest = page_status("altered", "a", [Addition("link", "l"), Addition("script", "s")])
    digest.originals += page_status("missing", "b").originals
    pages = [digest, page_status("missing", "c"), page_status("extra", "d")]
    rows = list(csv.DictReader(io.StringIO(through_csv(status_rows(overview(pages).mirrors)))))
    assert [(row["kind"], row["url"][-1:], row["original_url"][-1:]) for row in rows] == [
        ("altered", "a", "a"),
        ("altered", "a", "b"),
        ("missing", "", "c"),
        ("extra", "d", ""),
    ]
    assert (rows[0]["added"], rows[0]["last_seen"]) == (
        "script: s | link: l",
        "2026-03-03T06:00:00Z",
    )


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula(separator):
    values = ["=1+1", "+1", "-1", "@a", " =1", "\t=1", "a\r\n=1", "a;=1;", 'a;"=1"', "\uff1d1"]
    rows = list(csv.reader(io.StringIO(through_csv(["x", v] for v in values)), delimiter=separator))
    assert len(rows) == len(values)
    assert not [cell for row in rows for cell in row if cell.strip(' "')[:1] in set("=+-@\uff1d")]


def test_copies_get_the_room_first_and_the_totals_stay_true(monkeypatch, tmp_path):
    monkeypatch.setattr(evidence, "MOST_PAGES", 20)
    pages = [page_status(kind, f"{kind}{n}") for kind in ("same", "extra") for n in range(30)]
    page = write_evidence(tmp_path, overview([page_status("altered", "a"), *pages])).read_text(
        "utf-8"
    )
    assert "31 of its 61 crawled pages" in page
    assert "Listed here: 19 of 30" in page and "Listed here: 0 of 30" in page


def test_pairs_that_are_not_side_by_side_are_counted(monkeypatch, tmp_path):
    monkeypatch.setattr(crawls, "MOST_COMPARED", 3)
    texts = {
        f"https://www.{site}.example/{n}": prose(n) for site in ("one", "two") for n in (0, 2, 3)
    }
    pages = [page_status("same", n) for n in range(9)]
    page = write_evidence(tmp_path, overview(pages), texts).read_text("utf-8")
    assert "Shown: 2 of 9 pairs. There is no room for the last 6. For 1, one of the two" in page


def test_a_document_is_compared_as_it_last_stood(tmp_path):
    events = [
        {"id": "a", "html": f"<p>{prose(1)} {prose(2)}</p>"},
        {"id": "b", "text": prose(3)},
        {"id": "b", "text": prose(1)},
        {"id": "b", "op": "append", "text": f" {prose(2)}"},
    ]
    (tmp_path / "crawl.jsonl").write_text("\n".join([*map(json.dumps, events), "{bad"]))
    problems, pairs = [], [Pair("", "a", "b"), Pair("other", "a", "b")]
    (found,) = compare_in_crawls([pairs], [tmp_path / "crawl.jsonl"], FileReader(), problems.append)
    assert ([each.texts.shared for each in found.shown], found.absent) == ([200], 1)
    assert len(problems) == 1 and "crawl.jsonl:5" in problems[0]


def write_crawl(path, day, added=""):
    def event(site, n):
        html = f"<p>{prose(n, 200)}</p>{added if site == 'two' and n == 7 else ''}"
        time = f"2026-03-{day:02}T06:00:00Z"
        return {"url": f"https://{site}.example/{n}", "html": html, "timestamp": time}

    events = (event(site, n) for site in ("two", "three", "one") for n in range(12))
    path.write_text("\n".join(map(json.dumps, events)))


@pytest.mark.slow
def test_day_two_shows_the_mirror_and_what_it_added(tmp_path):
    scan = ["scan", "--monitor", "--watch", "one.example", "--state", "state"]
    for day, added in ((1, ""), (2, '<script src="https://bad.example/a.js"></script>')):
        write_crawl(tmp_path / f"{day}.jsonl", day, added)
        run_command(*scan, f"{day}.jsonl", cwd=tmp_path).check_returncode()
    options = ["--site", "two.example", "--crawl", "2.jsonl", "--csv", "pages.csv", "-o", "-"]
    ran = run_command("report", *options, env={"STREAM_DEDUP_STATE": "state"}, cwd=tmp_path)
    page = ran.stdout.decode()
    assert (ran.returncode, "three.example" in page) == (0, False)
    assert "12 of its 12 crawled pages" in page
    assert "The copying was first found 2026-03-01 06:00" in page
    assert page.count("<b>200</b> of 200 words shared") == 12
    with (tmp_path / "pages.csv").open(encoding="utf-8-sig") as file:
        first, *rest = csv.DictReader(file)
    assert (first["original_url"], first["added"], len(rest)) == (
        "https://one.example/7",
        "script: https://bad.example/a.js",
        11,
    )


@pytest.mark.slow
def test_day_two_of_plain_alerts_shows_the_copies_as_copies(tmp_path):
    scan = ["scan", "--mirrors", "--watch", "one.example", "--state", "state"]
    for day in (1, 2):
        write_crawl(tmp_path / f"{day}.jsonl", day)
        alerts = run_command(*scan, f"{day}.jsonl", cwd=tmp_path).stdout
    options = ["-", "-o", "page.html", "--csv", "-", "--crawl", "2.jsonl"]
    ran = run_command("report", *options, stdin=alerts, cwd=tmp_path)
    rows = list(csv.DictReader(io.StringIO(ran.stdout.decode("utf-8-sig"))))
    assert (len(rows), {row["original_site"] for row in rows}) == (24, {"one.example"})
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<bdi>two.example</bdi> <i>copies</i> <bdi>one.example</bdi>" in page
    assert page.count("<b>200</b> of 200 words shared") == 24


@pytest.mark.slow
def test_a_state_that_is_configured_for_other_commands_does_not_stop_a_report(tmp_path):
    (tmp_path / "config.toml").write_text('state = "elsewhere"\ninput-topic = "pages"')
    options = ["-", "-o", "-", "--config", "config.toml"]
    ran = run_command("report", *options, stdin=as_lines([duplicate("b", "a")]), cwd=tmp_path)
    assert (ran.returncode, b"alerts: 1" in ran.stderr) == (0, True)


@pytest.mark.slow
def test_a_live_run_gives_its_status_and_its_alerts(make_pipeline, tmp_path):
    pipeline = make_pipeline()
    kafka = "--bootstrap-servers", pipeline.servers
    write_crawl(crawl := tmp_path / "crawl.jsonl", 1, '<iframe src="//bad.example/"></iframe>')
    run_command("send", crawl, *kafka, "--topic", pipeline.input, "--crawled").check_returncode()
    process = pipeline.start("--monitor", "--watch", "one.example")
    process.wait_until(lambda: [each["type"] for each in pipeline.alerts()].count("site") == 2)
    inputs = "--group", pipeline.group, "--alerts-topic", pipeline.alerts_topic
    ran = run_command("report", *kafka, *inputs, "-o", "-")
    assert ran.returncode == 0, ran.stderr
    assert b"sites with a status: 2" in ran.stderr and b"mirror pairs: 2" in ran.stderr
    assert b"1 page has links or scripts added" in ran.stdout
