from tests.kafka.feed import as_stored
from tests.kafka.pipeline import story


def test_a_batch_that_was_written_twice_counts_twice(pipeline):
    sent = [story(number) for number in range(4)]
    pipeline.put(sent[:3])
    assert as_stored(pipeline, sent[:3]) == sent[:3]
    pipeline.put(sent[1:])
    assert as_stored(pipeline, sent) == sent[:3] + sent[1:]
