"""The clock's promises: no wrong times empty the window, and none stop expiry."""

import logging
import random

import pytest

from stream_dedup import Detector, Document
from tests.engine.streams import YEAR_2100

DAY, START = 86_400, 1_770_000_000
STEP = 100
PER_WINDOW = DAY // STEP


class Stream:
    """Feeds a detector with a window of a day. Each document has a text of its own."""

    def __init__(self, window=DAY):
        self.detector, self.count, self.now = Detector(window=window), 0, START
        self.recent = []

    def send(self, times, **fields):
        first = self.count
        documents = [
            Document(first + at, f"text {first + at}", timestamp=time, **fields)
            for at, time in enumerate(times)
        ]
        self.count += len(documents)
        assert self.detector.add_batch(documents).alerts == []
        return list(range(first, self.count))

    def run(self, steps, wrong=lambda step, time: ()):
        """Right times, each followed by the wrong ones that `wrong` gives."""
        times, right = [], []
        for step in range(steps):
            self.now += STEP
            right.append((self.count + len(times), self.now))
            times += [self.now, *wrong(step, self.now)]
        self.send(times)
        self.recent = [(n, time) for n, time in self.recent + right if time >= self.now - DAY]

    def found(self, numbers, time):
        copies = [Document(f"copy {n}", f"text {n}", timestamp=time) for n in numbers]
        alerts = self.detector.add_batch(copies).alerts
        self.detector.add_batch(Document(copy.id, op="delete") for copy in copies)
        return [int(alert.duplicate_of) for alert in alerts]

    def assert_window_is_whole(self):
        numbers = [number for number, _ in self.recent]
        assert self.found(numbers, self.now) == numbers

    def assert_expiry_goes_on(self, most=1.02):
        self.run(5 * PER_WINDOW)
        assert len(self.detector) <= most * PER_WINDOW
        self.assert_window_is_whole()


@pytest.fixture
def stream():
    stream = Stream()
    stream.run(3 * PER_WINDOW)
    return stream


def test_an_orderly_stream_holds_one_window(stream):
    assert PER_WINDOW <= len(stream.detector) <= PER_WINDOW + 4
    stream.assert_window_is_whole()
    assert stream.detector.counts()[-2:] == (0, stream.now)


@pytest.mark.parametrize("count", [3, 100, 3_000])
def test_undated_records_take_the_streams_time(stream, count):
    undated = stream.send([None] * count)
    old, _ = stream.recent[5]
    assert stream.found([old], None) == [old]
    assert stream.found(undated, stream.now) == undated
    stream.recent = stream.recent[1:]
    stream.assert_window_is_whole()
    stream.assert_expiry_goes_on()


def test_a_stream_that_loses_its_dates_goes_on_by_arrival(stream):
    stream.send([stream.now], received=0.0)
    stream.detector.add_batch(
        Document(f"u{n}", f"undated {n}", received=float(n * STEP)) for n in range(3 * PER_WINDOW)
    )
    assert PER_WINDOW <= len(stream.detector) <= PER_WINDOW + 4


@pytest.mark.parametrize("wrong", [0, YEAR_2100])
def test_a_few_wrong_dates_do_not_stop_a_stream_that_has_none(wrong):
    detector = Detector(window=DAY)
    detector.add_batch(
        Document(
            n, f"text {n}", timestamp=None if n % 20 < 19 else wrong, received=START + n * STEP
        )
        for n in range(6 * PER_WINDOW)
    )
    assert PER_WINDOW <= len(detector) <= 1.1 * PER_WINDOW


@pytest.mark.parametrize("step", [0, 25, STEP])
def test_a_backfill_leaves_today_alone_and_has_a_window_of_its_own(stream, step):
    times = [stream.now - 400 * DAY + n * step for n in range(20_000)]
    last = stream.send(times)[-1]
    if step:
        assert len(stream.detector) <= PER_WINDOW + DAY // step + 40
    assert stream.found([last], times[-1]) == [last]
    stream.assert_window_is_whole()
    stream.assert_expiry_goes_on()


def test_today_goes_on_beside_a_backfill_that_outnumbers_it(stream):
    def backfill(step, time):
        return [START - 900 * DAY + (10 * step + n) * STEP for n in range(10)]

    stream.run(2 * PER_WINDOW, backfill)
    assert len(stream.detector) <= 2.1 * PER_WINDOW
    stream.assert_window_is_whole()


@pytest.mark.parametrize("ahead", [4 * 3_600, 20 * 3_600, 3 * DAY, 365 * DAY, YEAR_2100])
@pytest.mark.parametrize("count", [3, 50, 2_000])
def test_a_burst_from_a_wrong_clock_empties_nothing(stream, count, ahead):
    stream.send([stream.now + ahead + n for n in range(count)])
    stream.assert_window_is_whole()
    stream.assert_expiry_goes_on()


def test_a_far_burst_may_cover_more_than_a_window(stream):
    stream.send([YEAR_2100 + n * STEP for n in range(2 * PER_WINDOW)])
    stream.assert_window_is_whole()


def test_pieces_of_two_documents_with_wrong_times_empty_nothing(stream):
    stream.detector.add_batch(
        Document("ab"[n % 2], "piece ", timestamp=YEAR_2100, op="append") for n in range(500)
    )
    stream.assert_window_is_whole()
    stream.assert_expiry_goes_on()


WRONG_TIMES = {
    "zero": lambda rng, time: 0,
    "2100": lambda rng, time: YEAR_2100,
    "a year ahead": lambda rng, time: time + 365 * DAY,
    "half a day ahead": lambda rng, time: time + DAY / 2,
    "half a day behind": lambda rng, time: time - DAY / 2,
    "any century": lambda rng, time: rng.uniform(0, YEAR_2100),
    "any day this week": lambda rng, time: time + rng.uniform(-4, 4) * DAY,
    "none": lambda rng, time: None,
}


@pytest.mark.parametrize("kind", WRONG_TIMES)
@pytest.mark.parametrize("share", [0.001, 0.1, 1 / 3])
def test_any_minority_of_wrong_times_leaves_one_window(share, kind):
    stream, rng = Stream(), random.Random(kind)

    def wrong(step, time):
        return [WRONG_TIMES[kind](rng, time)] * (rng.random() < share / (1 - share))

    stream.run(8 * PER_WINDOW, wrong)
    # A document that is dated ahead stays for up to three windows.
    assert len(stream.detector) <= PER_WINDOW * (1.05 + 3 * share / (1 - share))
    # Times that are only a little wrong are believed, and may cost that much of the window's end.
    stream.recent = stream.recent[PER_WINDOW // 8 if "week" in kind else 0 :]
    stream.assert_window_is_whole()


@pytest.mark.parametrize("first", [0, YEAR_2100])
@pytest.mark.parametrize("count", [1, 5, 500])
def test_a_stream_may_begin_with_wrong_times(count, first):
    stream = Stream()
    stream.send([first] * count)
    stream.assert_expiry_goes_on(most=1.02 + count / PER_WINDOW)


@pytest.mark.parametrize("pause", [DAY / 4, 0.9 * DAY, 3 * DAY, 400 * DAY])
def test_a_pause_is_believed_once_the_stream_goes_on(stream, pause):
    stream.now += pause
    for _ in range(6):
        stream.run(PER_WINDOW // 3)
        stream.assert_window_is_whole()
        assert len(stream.detector) <= 2.2 * PER_WINDOW
    stream.assert_expiry_goes_on()


@pytest.mark.parametrize("hours", [1, 8, 16])
def test_a_stream_that_pauses_every_night_stays_bounded(hours):
    stream, per_day = Stream(), hours * 3_600 // STEP
    for day in range(30):
        stream.now = START + day * DAY
        stream.run(per_day)
        assert len(stream.detector) <= 3 * per_day + 40
    stream.assert_window_is_whole()


def test_an_export_with_the_newest_first_loses_no_pair():
    stream, times = Stream(), [START - n * STEP for n in range(10 * PER_WINDOW)]
    numbers = stream.send(times)
    assert stream.found(numbers, START - 20 * DAY) == numbers


def test_a_jump_is_logged_and_counted_and_a_few_wrong_times_are_not(stream, caplog):
    with caplog.at_level(logging.WARNING, "stream_dedup"):
        stream.send([YEAR_2100] * 5)
        stream.run(20)
        assert (caplog.messages, stream.detector.counts().clock_jumps) == ([], 0)
        stream.send([YEAR_2100] * 50)
    (message,) = caplog.messages
    assert "clock jumped from 2026-02-05T" in message and "to 2100-01-01T00:00:00Z" in message
    assert stream.detector.counts()[-2:] == (1, YEAR_2100)
