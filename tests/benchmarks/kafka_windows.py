"""Memory and stored state of one `run` over ten windows."""

from itertools import islice

from tests.benchmarks.kafka_support import (
    events,
    fill,
    fresh_pipeline,
    parser,
    start_run,
    wait_for_records,
)

WINDOWS = 10
LOOKS_A_WINDOW = 5
COLUMNS = {
    "resident MB": "process_resident_memory_bytes",
    "index MB": "index_memory_bytes",
    "state MB": "state_bytes",
}


def main():
    count = parser(__doc__, 1_000_000).parse_args().documents
    step = count // WINDOWS // LOOKS_A_WINDOW
    stream, sent = events(count), 0
    with fresh_pipeline() as pipeline:
        process = start_run(pipeline, "--window", f"{step * LOOKS_A_WINDOW}s")
        print("The most seen in each window")
        print("window", *(f"{title:>12}" for title in (*COLUMNS, "documents", "checkpoints")))
        for window in range(1, WINDOWS + 1):
            looks = []
            for _ in range(LOOKS_A_WINDOW):
                fill(pipeline, islice(stream, step))
                sent += step
                looks.append(wait_for_records(process, sent))
            sizes = (max(look.get(name, 0) for look in looks) / 1e6 for name in COLUMNS.values())
            counts = (looks[-1][name] for name in ("live_documents", "checkpoints_total"))
            print(f"{window:6}", *(f"{n:12.1f}" for n in sizes), *(f"{n:12,.0f}" for n in counts))
        process.stop()


if __name__ == "__main__":
    main()
