"""The mirror tracker's time and memory per page, which must not grow with the number of sites.

python -m tests.benchmarks.mirrors [PAGES]
"""

import sys
import time
import tracemalloc

from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import Match

SITE_PAGES = 20
# For a site's and a page's number, the site that had the page first.
WORKLOADS = {
    "no copies": lambda site, page: site,
    "every site has one mirror": lambda site, page: site - site % 2,
    "every site has 499 mirrors": lambda site, page: site - site % 500,
    "one page is on every site": lambda site, page: site if page else 0,
}


def crawl(pages, source):
    for number in range(pages):
        site, page = divmod(number, SITE_PAGES)
        url, first = f"https://s{site}.example/{page}", source(site, page)
        original = f"https://s{first}.example/{page}"
        yield url, url, None, 500, [Match(original, original, 1.0, True)] * (first != site)


def track(events):
    tracker = MirrorTracker()
    return tracker, sum(len(tracker.observe(*event)) for event in events)


def measure(pages, source):
    events = list(crawl(pages, source))
    start = time.process_time()
    tracker, alerts = track(events)
    added = time.process_time()
    for event in events:
        tracker.forget(event[0])
    expired = time.process_time()
    tracemalloc.start()
    tracker, _ = track(crawl(pages, source))
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return alerts, (added - start) / pages * 1e6, (expired - added) / pages * 1e6, memory / pages


def main(most):
    print("| Workload | Pages | Alerts | µs to add | µs to expire | Bytes a page |")
    print("|---|---|---|---|---|---|")
    for name, source in WORKLOADS.items():
        for pages in most // 10, most:
            alerts, add, expire, memory = measure(pages, source)
            print(f"| {name} | {pages:,} | {alerts:,} | {add:.1f} | {expire:.1f} | {memory:,.0f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
