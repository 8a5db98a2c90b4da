"""The parts that need no broker."""

import random
from collections import Counter
from itertools import chain

import pytest

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.errors import StateError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.kafka.client.messages import Message, Messages
from stream_dedup.kafka.distributed.assignor import Claim, ruling_settings, share_out
from stream_dedup.kafka.distributed.backlog import Backlog, Quota
from stream_dedup.kafka.distributed.board import FORMAT, Board, Label, cut_up
from stream_dedup.kafka.input.decoding import decode
from stream_dedup.kafka.input.numbers import SourceNumbers
from tests.columnar.test_decoder import careful_decoder
from tests.kafka.pipeline import encode

ROOMY = Quota(1_000, 1 << 20)


@pytest.mark.parametrize("seed", range(20))
def test_shares_are_even_and_no_more_shards_move_than_must(seed):
    rng, partitions, shares = random.Random(seed), 1 + seed, {}
    for generation in range(1, 12):
        members = rng.sample("abcdefgh", rng.randrange(1, 8))
        claims = {name: Claim({}, 0, shares.get(name, []), generation) for name in members}
        shares = share_out(claims, partitions)
        assert sorted(chain(*shares.values())) == list(range(partitions))
        sizes = sorted(map(len, shares.values()))
        assert sizes[-1] - sizes[0] <= 1
        kept = sum(len({*shares[name]} & {*claims[name].shards}) for name in members)
        assert kept == sum(map(min, sizes, sorted(len(each.shards) for each in claims.values())))


def test_a_woken_member_does_not_displace_its_successor_nor_newcomers_the_settings():
    claims = {"a": Claim({}, 2, [0], 3), "b": Claim({}, 2, [0], 4)}
    assert share_out(claims, 2) == {"b": [0], "a": [1]}
    old, new = {"window": "60"}, {"window": "90"}
    assert ruling_settings([Claim(new), Claim(new), Claim(old, generation=1)]) == old
    assert ruling_settings([Claim(old), Claim(new), Claim(new)]) == new


def records(attempt, body, **fields):
    label = {"format": FORMAT, "index": "i", "round": 0, "shards": 1, "phase": "offer", "shard": 0}
    return list(cut_up(Label(**label | fields, attempt=attempt), body, 2))


def board_of(log):
    board = Board("i")
    for offset, (key, value) in enumerate(log):
        board.add(offset, key, value)
    return board


def test_the_first_message_to_be_complete_counts():
    dead, slow, quick = records("a", b"dead"), records("b", b"slow"), records("c", b"quick")
    others = [(None, b"x"), (b"\xff", None), *records("d", b"old", index="earlier")]
    log = [dead[0], slow[0], *others, quick[0], quick[0], quick[1]]
    assert board_of(log).missing(0, "offer") == [0]
    assert board_of([*log, quick[2], slow[1]]).complete(0, "offer") == [
        (FORMAT, "c", b"quick", len(log) + 1)
    ]


def test_a_new_shard_begins_with_the_first_round_that_has_room_for_it():
    board = board_of([*records("a", b""), *records("a", b"", round=1, shards=3)])
    assert (board.first_round_of(2), board.first_round_of(3)) == ((1, 3, 1), None)


def test_the_format_of_labels_is_stable():
    assert records("a", b"xyz", round=7, shards=3, shard=2) == [
        (b'[2,"i",7,3,"offer",2,"a",0,2]', b"xy"),
        (b'[2,"i",7,3,"offer",2,"a",1,2]', b"z"),
    ]


def test_a_newer_format_is_refused():
    with pytest.raises(StateError, match="upgrade"):
        board_of([(b'[%d,"i",{"new":1}]' % (FORMAT + 1), b"")])


def backlog_of(stamps, offsets=None, decoded=True):
    backlog, offsets = Backlog(0, 0), offsets or range(len(stamps))
    for offset, stamp in zip(offsets, stamps, strict=True):
        value = b"{" if stamp == 13 else encode({"id": offset, "text": "x"})
        backlog.raw.extend([Messages.of([Message(0, offset, stamp, None, value)])])
        backlog.fetched_to = offset + 1
    # The first slice is sampled, so a backlog holds both objects and columns.
    decoder = ColumnDecoder(Decoder())
    while decoded and (messages := backlog.next_slice(7)):
        backlog.add_decoded(messages, decode(decoder, SourceNumbers([("t", 1)]), messages))
    return backlog


@pytest.mark.parametrize("seed", range(20))
def test_rounds_take_a_backlog_in_time_order_and_always_get_on(seed):
    rng = random.Random(seed)
    span = rng.choice([1, 20, 10_000])
    stamps = [sorted(rng.choices(range(span), k=rng.choice([0, 3, 300]))) for _ in range(4)]
    backlogs, horizon, taken = [backlog_of(each) for each in stamps], None, []
    for number in range(1_000):
        quota = Quota(rng.randrange(1, 40), rng.choice([10, 300, 10_000]))
        cuts = [backlog.cut(horizon, quota, fresh=number == 0) for backlog in backlogs]
        messages = [b.take(cut.range)[0] for b, cut in zip(backlogs, cuts, strict=True)]
        taken += sorted(message.timestamp for each in messages for message in each)
        horizon = min((cut.reach for cut in cuts if cut.reach is not None), default=None)
        if not any(backlogs):
            break
    assert taken == sorted(chain(*stamps))


def test_a_shard_that_is_fresh_for_a_round_longer_is_not_overtaken():
    first, second = backlog_of([2, 4]), backlog_of([1, 3])
    horizon = first.cut(None, ROOMY, fresh=True).reach
    cuts = [first.cut(horizon, ROOMY, fresh=False), second.cut(horizon, ROOMY, fresh=True)]
    assert [cut.range.end for cut in cuts] == [2, 2]


def test_an_absurd_timestamp_holds_up_nothing_for_good():
    backlog, horizon, taken = backlog_of([5, 1 << 60, 6, -1, 7, 8]), None, Counter()
    for _ in range(8):
        cut = backlog.cut(horizon, Quota(2, 1_000), fresh=False)
        taken.update(message.offset for message in backlog.take(cut.range)[0])
        horizon = cut.reach
    assert taken == Counter(range(6))


def test_a_successor_finds_an_offers_records_and_marks_those_that_are_gone():
    cut = backlog_of([11, 12, 13, 14], [0, 1, 5, 6]).cut(None, ROOMY, fresh=False)
    assert (cut.range.runs, cut.range.end, list(cut.range.rejected)) == ([(0, 2), (5, 2)], 7, [2])
    successor = backlog_of([12, 13, 14, 15], [1, 5, 6, 7], decoded=False)
    assert successor.catch_up(cut.range)
    messages, decoded = successor.take(cut.range)
    assert [(each.offset, bool(each.damage)) for each in messages] == [
        (0, True),
        (1, False),
        (5, False),
        (6, False),
    ]
    assert (decoded.indices, successor.offset_after(0)) == ([0, 1, 3], 7)


@pytest.mark.parametrize(("scope", "rejected"), [("", [1, 2]), ("tenant", [2])])
def test_a_piece_needs_its_id_as_its_key_or_in_a_scope_any_key(scope, rejected):
    backlog, value = Backlog(0, 0), encode({"id": "a", "tenant": "t", "text": "x", "more": True})
    keys = [b"a", b"t:a", None]
    messages = Messages.of(Message(0, n, 5, key, value) for n, key in enumerate(keys))
    backlog.raw.extend([messages])
    backlog.fetched_to = len(keys)
    decoder = ColumnDecoder(careful_decoder(Fields(scope=scope)))
    backlog.add_decoded(messages, decode(decoder, SourceNumbers([("t", 1)]), messages))
    cut = backlog.cut(None, ROOMY, fresh=False)
    assert (list(cut.range.rejected), len(cut.documents)) == (rejected, 3 - len(rejected))
