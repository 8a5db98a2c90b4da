"""Renders a summary. Every value is escaped, and the page's policy lets nothing else load."""

import base64
import hashlib
import math
import re
from importlib.resources import files

import jinja2

from stream_dedup.report.charts import epoch_seconds, format_time
from stream_dedup.report.tally import Summary

LONGEST_TEXT = 300
LONGEST_LINK = 2_000
# Control characters, and the marks that reorder text to disguise an address.
_HIDDEN = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_WEB_ADDRESS = re.compile(r"https?://[^\s/\\]", re.IGNORECASE | re.ASCII)


def render_page(summary: Summary, source: str) -> str:
    """`source` names where the alerts came from."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        number="{:,}".format,
        percent=_percent,
        text=_text,
        time=format_time,
        seconds=epoch_seconds,
        policy_hash=_policy_hash,
    )
    environment.tests["link"] = _is_link
    return environment.from_string(_asset("page.html")).render(
        summary=summary,
        source=source,
        style=_asset("page.css"),
        script=_asset("page.js"),
    )


def _asset(name: str) -> str:
    return files("stream_dedup.report").joinpath(name).read_text("utf-8")


def _policy_hash(content: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()


def _percent(share: float) -> int:
    """Rounded down, so that 100 means all."""
    return math.floor(share * 100 + 1e-9)


def _text(value: str) -> str:
    if len(value) > LONGEST_TEXT:
        value = f"{value[: LONGEST_TEXT - 50]}…{value[-49:]}"
    return _HIDDEN.sub(lambda hidden: ascii(hidden[0])[1:-1], value)


def _is_link(url: str) -> bool:
    return len(url) <= LONGEST_LINK and bool(_WEB_ADDRESS.match(url)) and not _HIDDEN.search(url)
