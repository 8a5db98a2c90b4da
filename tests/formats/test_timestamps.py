from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.errors import RecordError
from stream_dedup.formats.timestamps import TimeReader, iso_time, parse_timestamp

MOMENT = datetime(2026, 3, 14, 21, 30, tzinfo=UTC).timestamp()
UNSET = ["0001-01-01T00:00:00Z", "0001-01-01 00:00:00 +0000 UTC", "0000-00-00", datetime.min]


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
        "2026-W11-6T21:30Z",
        "2026W116T2130",
        "2026-073T21:30",
        "2026-03-14T21.5Z",
        "2026-03-14T21:29:60Z",
        "+002026-03-14T21:30:00Z",
        "2026-03-14T16:30:00\u221205:00",
        "2026-03-14T22:30[Europe/Paris]",
        "2026-03-14 22:30:00 Europe/Amsterdam",
        "2026-03-14 22:30:00 +0100 CET m=+0.000123",
        "2026-03-14 18:30:00 -0300 -03",
        "2026-03-14 09:30 PM",
        "Sat, 14 Mar 126 21:30:00 GMT",
        "14 Mar 2026 22:30 (CET)",
        "14/Mar/2026:21:30:00 +0000",
        "14-MAR-26 09.30.00.000000 PM",
        "3/14/26 9:30 p.m.",
        "2026:03:14 21:30:00",
        "2026年3月14日 21:30",
        "202603142130",
        f"/Date({int(MOMENT)}000+0100)/",
        "1.7735238E9",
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
    assert parse_timestamp(written) == TimeReader().read(written) == MOMENT


@pytest.mark.parametrize(
    ("written", "meant", "said"),
    [
        ("2026-03", "2026-03-01T00:00:00", ""),
        ("March 2026", "2026-03-01T00:00:00", ""),
        ("2026-W10", "2026-03-02T00:00:00", ""),
        ("2026-03-01T24:00:00Z", "2026-03-02T00:00:00", ""),
        ("2026-03-01T09:30.5Z", "2026-03-01T09:30:30", ""),
        ("2026-03-01+01:00", "2026-02-28T23:00:00", ""),
        ("2026-03-01-05:00", "2026-03-01T05:00:00", ""),
        (20260301, "2026-03-01T00:00:00", ""),
        (20260301.0, "2026-03-01T00:00:00", ""),
        (20260301093000, "2026-03-01T09:30:00", ""),
        (2026, "2026-01-01T00:00:00", "a year"),
        ("2026", "2026-01-01T00:00:00", "a year"),
        (202603, "2026-03-01T00:00:00", "a year and a month"),
        ("2026060", "2026-03-01T00:00:00", "a year and a day"),
        (46082.395833, "2026-03-01T09:30:00", "a spreadsheet's"),
        ("46082,5", "2026-03-01T12:00:00", "a spreadsheet's"),
        (90, "1970-01-01T00:01:30", "epoch seconds"),
        ("14-03-26", "2026-03-14T00:00:00", "ending in a year"),
    ],
)
def test_a_guess_is_right_and_a_doubtful_one_is_said_once(written, meant, said, caplog):
    times = TimeReader()
    assert iso_time(times.read(written)) == iso_time(times.read(written)) == f"{meant}+00:00"
    assert [f"as {said}" in message for message in caplog.messages] == [True] * bool(said)


def test_a_stream_that_counts_seconds_from_zero_has_no_years_or_days():
    times = TimeReader()
    counted = [0, 2026, "2026", 46082, 202603, 20260301]
    assert [times.read(each) for each in counted] == list(map(float, counted))


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("2026-02-30", "does not exist"),
        ("2026-366", "does not exist"),
        ("20261301", "does not exist"),
        ("2026-03-01T24:01", "does not exist"),
        ("1.77236E+09", "rounded by a spreadsheet"),
        ("2026-03-01 09:30 Mars/Olympus", "time zone"),
    ],
)
def test_a_refusal_gives_the_true_cause(written, cause):
    with pytest.raises(RecordError, match=cause):
        TimeReader().read(written)


@pytest.mark.parametrize(
    "written", [None, "", " ", "NULL", "NaT", "<NA>", float("nan"), "\\N", *UNSET]
)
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
        seconds = TimeReader().read(value)
    except RecordError:
        return
    assert seconds is None or datetime.fromtimestamp(seconds, UTC).year <= 9999
