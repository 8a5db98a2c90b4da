from collections import deque

from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.kafka.client.messages import NO_MESSAGES, Message, Messages
from stream_dedup.kafka.input.time_order import take_in_time_order


@given(
    st.lists(st.lists(st.integers(0, 20), max_size=12), min_size=1, max_size=4),
    st.integers(1, 5),
    st.integers(1, 9),
    st.integers(1, 30),
)
def test_the_order_is_the_same_however_the_fetches_fall(times, fetch_size, most, most_bytes):
    def backlog():
        return [
            deque(Message(partition, n, time, None, b"%d" % time) for n, time in enumerate(row))
            for partition, row in enumerate(times)
        ]

    rest, expected = backlog(), []
    while any(rest):
        expected.append(min(filter(None, rest), key=lambda queue: queue[0].timestamp).popleft())

    unfetched, taken = backlog(), []
    queues = dict.fromkeys(range(len(times)), NO_MESSAGES)
    while any(unfetched) or any(queues.values()):
        empty = next((p for p, queue in queues.items() if not queue and unfetched[p]), None)
        if empty is not None:
            count = min(fetch_size, len(unfetched[empty]))
            queues[empty] = Messages.of(unfetched[empty].popleft() for _ in range(count))
        step = take_in_time_order(queues, {p for p in queues if unfetched[p]}, most, most_bytes)
        assert len(step) <= most and step[:-1].value_bytes < most_bytes
        taken += step
    assert taken == expected
