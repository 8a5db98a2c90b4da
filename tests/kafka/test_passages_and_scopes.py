"""`--passages` and `--scope-field` on a broker, through a restart."""

import pytest

from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, put_in_order
from tests.kafka.pipeline import encode, story, unbroken_run
from tests.support import prose

MODES = pytest.mark.parametrize("mode", [(), (DISTRIBUTED,)], ids=["unsharded", "distributed"])


@pytest.mark.slow
@MODES
def test_the_alerts_are_those_of_a_detector_that_never_stopped(make_pipeline, mode):
    pipeline, footer = make_pipeline(partitions=3), prose("footer", 50)
    events = [
        {
            "id": f"d{n // 2 % 70}",
            "text": f"{prose(n % 90, 200)} {prose(f'quote {n % 90 % 31}', 50)} {footer}",
            "scope": f"tenant {n % 2}",
        }
        for n in range(240)
    ]
    for part in (slice(0, 100), slice(100, None)):
        put_in_order(pipeline, events[part], part.start)
        pipeline.run(*mode, "--passages", "--scope-field", "scope")
    expected = unbroken_run(events, passages=True)
    assert len({(alert["type"], alert["scope"]) for alert in expected[0]}) == 4
    cluster.assert_output_is(pipeline, expected)


@pytest.mark.slow
@MODES
def test_a_tombstone_deletes_in_the_scope_that_its_key_last_wrote(pipeline, mode):
    first = [(b"d1", encode(story(1, tenant=tenant))) for tenant in "ab"]
    copies = [(b"d2", encode(story(2, like=1, tenant=tenant))) for tenant in "ab"]
    pipeline.put([*first, (b"d1", None), *copies, story(3)])
    pipeline.run(*mode, "--scope-field", "tenant")
    assert [(alert["id"], alert["scope"]) for alert in pipeline.alerts()] == [("d2", "a")]
    [(_, facts)] = pipeline.dead_letters()
    assert "--scope-field" in facts["reason"]
