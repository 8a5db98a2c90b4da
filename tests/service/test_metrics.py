from typing import get_args

from stream_dedup.records import Alert
from stream_dedup.service.metrics import Metrics


def test_every_type_of_alert_is_counted_from_zero():
    registry = Metrics().registry
    for alert in get_args(Alert):
        (name,) = get_args(alert.__annotations__["type"])
        assert registry.get_sample_value("stream_dedup_alerts_total", {"type": name}) == 0, name
