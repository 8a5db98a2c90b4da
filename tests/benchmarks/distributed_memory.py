"""Each worker's index against a single process's, and what a document costs at each stage."""

from tests.benchmarks.distributed_support import consume, print_costs
from tests.benchmarks.kafka_support import events, fill, fresh_pipeline, parser

MIB = 1 << 20


def main():
    options = parser(__doc__, 1_000_000)
    options.add_argument("--workers", type=int, nargs="+", default=[4])
    options.add_argument("--partitions", type=int, default=4)
    given = options.parse_args()
    count = given.documents
    with fresh_pipeline(given.partitions) as pipeline:
        fill(pipeline, events(count))
        plain = consume(pipeline, f"{pipeline.input}-plain", 0, count)
        index, resident = map(plain.total, ("index_memory_bytes", "process_resident_memory_bytes"))
        alerts = plain.total("alerts_total:duplicate")
        print(f"{count:,} documents, {given.partitions} partitions")
        print(
            f"plain run: {count / plain.seconds:,.0f} a second, {alerts:,.0f} alerts, "
            f"index {index / MIB:,.0f} MiB, resident {resident / MIB:,.0f} MiB"
        )
        for workers in given.workers:
            shared = consume(pipeline, f"{pipeline.input}-{workers}", workers, count)
            alerts = shared.total("alerts_total:duplicate")
            print(
                f"{workers} workers: {count / shared.seconds:,.0f} a second, {alerts:,.0f} alerts"
            )
            for worker in shared.workers:
                own = worker["index_memory_bytes"]
                print(
                    f"  index {own / MIB:,.0f} MiB ({own / index:.1%}), "
                    f"resident {worker['process_resident_memory_bytes'] / MIB:,.0f} MiB"
                )
            print_costs(shared, count)
            assert shared.total("live_documents") == plain.total("live_documents")


if __name__ == "__main__":
    main()
