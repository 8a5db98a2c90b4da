"""The detector as the state of a Bytewax step: one for each key, saved in Bytewax's snapshots."""

import bytewax.operators as op
from bytewax.connectors.stdio import StdOutSink
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSource, run_main

from stream_dedup import Detector, Document


def detect(detector, record):
    # An empty detector is false, as an empty list is.
    if detector is None:
        detector = Detector(window="24h")
    alerts = detector.add(Document(record["id"], record["text"]))
    return detector, [f"{alert.id} repeats {alert.duplicate_of}" for alert in alerts]


def dataflow(source, sink):
    flow = Dataflow("near_duplicates")
    records = op.key_on("by_desk", op.input("records", flow, source), lambda each: each["desk"])
    alerts = op.stateful_flat_map("detect", records, detect)
    op.output("alerts", alerts, sink)
    return flow


if __name__ == "__main__":
    stories = [
        {"desk": "local", "id": "a", "text": "Rain is likely over the hills tonight."},
        {"desk": "local", "id": "b", "text": "Rain is likely over the hills tonight!"},
    ]
    run_main(dataflow(TestingSource(stories), StdOutSink()))
