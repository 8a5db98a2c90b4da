from collections import deque

from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.kafka.client.messages import Message, Messages
from stream_dedup.kafka.input.queue import Queue
from stream_dedup.kafka.input.time_order import Merge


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
    queues = {partition: Queue() for partition in range(len(times))}
    while any(unfetched) or any(queues.values()):
        merge = Merge(most, most_bytes)
        while not merge.is_full and (any(unfetched) or any(queues.values())):
            empty = next((p for p, queue in queues.items() if not queue and unfetched[p]), None)
            for _ in range(0 if empty is None else 2):
                count = min(fetch_size, len(unfetched[empty]))
                queues[empty].extend(
                    [Messages.of(unfetched[empty].popleft() for _ in range(count))]
                )
            merge.take(queues, {p for p in queues if unfetched[p]})
        step = merge.messages()
        assert len(step) <= most and step[:-1].value_bytes < most_bytes
        taken += step
    assert taken == expected
