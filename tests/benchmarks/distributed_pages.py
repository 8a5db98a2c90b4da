"""Two workers against one, on HTML pages. Needs the corpus news_pages.jsonl.gz."""

import statistics

from tests.benchmarks.distributed_support import consume, print_costs
from tests.benchmarks.kafka_support import fresh_pipeline, parser
from tests.benchmarks.workloads import generated_news
from tests.kafka.pipeline import encode
from tests.support import read_corpus


def pages(count):
    """Real pages, over and over, each with paragraphs of its own added."""
    real = [page["html"] for page in read_corpus("news_pages.jsonl.gz")]
    texts = generated_news(3 * count)
    for n in range(count):
        own = "".join(f"<p>{next(texts)}</p>" for _ in range(3))
        html = real[n % len(real)].replace("</p>", f"</p>{own}", 1)
        yield b"%d" % n, encode({"id": str(n), "html": html})


def main():
    options = parser(__doc__, 4_000)
    options.add_argument("--rounds", type=int, default=3)
    options.add_argument("--partitions", type=int, default=2)
    options.add_argument("--extractor", default="resiliparse")
    given = options.parse_args()
    count = given.documents
    names = {0: "plain run", 1: "1 worker", 2: "2 workers"}
    outcomes = {workers: [] for workers in names}
    with fresh_pipeline(given.partitions) as pipeline:
        with pipeline.producer(compression_type="zstd", linger_ms=50) as producer:
            for key, value in pages(count):
                producer.send(pipeline.input, value, key)
                if int(key) % 500 == 0:
                    producer.flush()
        for n in range(given.rounds):
            for workers, found in outcomes.items():
                group = f"{pipeline.input}-{n}-{workers}"
                found.append(
                    consume(pipeline, group, workers, count, "--extractor", given.extractor)
                )
    print(f"{count:,} pages, {given.partitions} partitions, median of {given.rounds}")
    rates = {}
    for workers, found in outcomes.items():
        each = [count / outcome.seconds for outcome in found]
        rates[workers] = statistics.median(each)
        alerts = found[-1].total("alerts_total:duplicate")
        print(
            f"{names[workers]}: {rates[workers]:,.0f} a second "
            f"({min(each):,.0f} to {max(each):,.0f}), {alerts:,.0f} alerts"
        )
        if workers:
            print_costs(found[-1], count)
    print(
        f"2 workers against 1: {rates[2] / rates[1]:.2f}, against plain: {rates[2] / rates[0]:.2f}"
    )


if __name__ == "__main__":
    main()
