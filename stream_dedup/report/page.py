"""Renders the page. Every value is escaped, and the page's policy lets nothing else load."""

import base64
import hashlib
import math
from collections.abc import Sequence
from importlib.resources import files

import jinja2

from stream_dedup.mirrors.monitor.results import Overview
from stream_dedup.report import escaping
from stream_dedup.report.evidence import SiteEvidence, scripts_first
from stream_dedup.report.shared_runs import RUN_WORDS
from stream_dedup.report.side_by_side import LONGEST_TEXT
from stream_dedup.report.summary import Summary
from stream_dedup.report.times import epoch_seconds, format_time


def render_page(
    summary: Summary,
    source: str | None,
    sites: Sequence[SiteEvidence] = (),
    overview: Overview | None = None,
) -> str:
    """The page's HTML. `source` names the alerts and `overview` is the stored status, if read."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number="{:,}".format,
        percent=_percent,
        text=escaping.shortened,
        spelled_out=escaping.spelled_out,
        time=format_time,
        minute=_minute,
        seconds=epoch_seconds,
        scripts_first=scripts_first,
        policy_hash=_policy_hash,
    )
    environment.tests["link"] = escaping.is_link
    environment.globals.update(run_words=RUN_WORDS, longest_text=LONGEST_TEXT)
    return environment.get_template("page.html").render(
        summary=summary,
        source=source,
        sites=sites,
        overview=overview,
        unsuspected=sorted(overview.cleared_sites()) if overview else [],
        style=_asset("page.css") + _asset("evidence.css"),
        script=_asset("page.js"),
    )


def _asset(name: str) -> str:
    return files("stream_dedup.report").joinpath("assets", name).read_text("utf-8")


def _policy_hash(content: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()


def _percent(share: float) -> int:
    """Rounded down, so that 100 means all."""
    return math.floor(share * 100 + 1e-9)


def _minute(timestamp: str) -> str:
    """`2026-03-01T09:30:00Z` as `2026-03-01 09:30`."""
    return timestamp[:16].replace("T", " ") or "an unknown time"
