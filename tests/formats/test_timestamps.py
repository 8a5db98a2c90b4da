from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.errors import RecordError
from stream_dedup.formats.timestamps import parse_timestamp

MOMENT = datetime(2026, 3, 14, 21, 30, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-14T21:30:00Z",
        " 2026-03-14 21:30 ",
        "2026-03-14t21:30:00z",
        "2026-03-14T22:30:00.000+01:00",
        "2026-03-14 16:30:00 -0500",
        "2026-03-14 21:30:00+00",
        "2026-03-14 21:30:00 UTC",
        "2026-03-14T22:30:00+01:00[Europe/Paris]",
        "20260314T213000Z",
        "20260314213000",
        "Sat, 14 Mar 2026 21:30:00 GMT",
        "Sat, 14 Mar 2026 16:30:00 EST",
        "14 Mar 26 23:30 +0200 (EET)",
        "Saturday, 14-Mar-26 21:30:00 GMT",
        "Sat Mar 14 21:30:00 +0000 2026",
        "Sat Mar 14 2026 22:30:00 GMT+0100 (Central European Time)",
        "March 14th, 2026 at 9:30 PM",
        "3/14/2026 9:30:00 PM",
        "14/03/2026 21:30",
        "14.03.2026 21:30",
        "2026/3/14 21:30",
        int(MOMENT),
        MOMENT,
        int(MOMENT) * 1_000,
        int(MOMENT) * 1_000_000,
        int(MOMENT) * 1_000_000_000,
        str(int(MOMENT)),
        f"{int(MOMENT)}000",
        f"{int(MOMENT)},0",
        datetime(2026, 3, 14, 21, 30),
    ],
)
def test_every_spelling_is_one_moment(written):
    assert parse_timestamp(written) == MOMENT


@pytest.mark.parametrize("written", [None, "", " ", "NULL", "NaT", float("nan"), "\\N"])
def test_a_missing_time_is_none(written):
    assert parse_timestamp(written) is None


def test_an_ambiguous_date_needs_the_order():
    with pytest.raises(RecordError, match="--date-order"):
        parse_timestamp("01/02/2026")
    assert parse_timestamp("01/02/2026", "dmy") == parse_timestamp("2026-02-01")
    assert parse_timestamp("01/02/2026", "mdy") == parse_timestamp("2026-01-02")


@pytest.mark.parametrize(
    "written",
    [
        "yesterday",
        "2026-02-30",
        "14 Mar 2026 21:30 IST",
        True,
        [1],
        10**400,
        float("inf"),
        "1.7E+09",
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_time_is_rejected(written):
    with pytest.raises(RecordError, match="time"):
        parse_timestamp(written)


@given(st.text("0123456789-/.:+ TZapmMar,\ud800", max_size=30) | st.floats() | st.integers())
def test_any_value_is_a_time_an_alert_can_show_or_is_rejected(value):
    try:
        seconds = parse_timestamp(value)
    except RecordError:
        return
    assert seconds is None or datetime.fromtimestamp(seconds, UTC).year <= 9999
