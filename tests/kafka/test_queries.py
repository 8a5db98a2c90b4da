import pytest

from tests.kafka.distributed import cluster
from tests.kafka.pipeline import mixed_events, story, unbroken_run


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), (cluster.DISTRIBUTED,)], ids=["plain", "distributed"])
def test_every_query_is_answered_once_and_none_is_forwarded(make_pipeline, mode):
    pipeline, events = make_pipeline(partitions=3), []
    for n, event in enumerate(mixed_events(600)):
        events += [event, story(n + 1 - n % 3, op="query")][: 1 + n % 2]
    # The last run has nothing to store.
    parts = [events[:400], events[400:], [story(n, op="query") for n in range(20)]]
    for first, part in zip((0, 400, 900), parts, strict=True):
        cluster.put_in_order(pipeline, part, first)
        pipeline.run(*mode)
    pipeline.run(*mode)
    cluster.assert_output_is(pipeline, unbroken_run(events + parts[-1]))
    answers = [alert for alert in pipeline.alerts() if alert["type"] == "answer"]
    assert len(answers) == 320 > sum(bool(answer["matches"]) for answer in answers) > 50
    assert not any(b'"query"' in value for value in pipeline.unique())
