"""Check texts against one index on several cores. Each process is sent a copy of it, once."""

from concurrent.futures import ProcessPoolExecutor

from stream_dedup import Detector, Document


def receive(reference):
    global detector
    detector = reference


def best_matches(texts):
    return [matches[0].id if matches else None for matches in detector.query_batch(texts)]


if __name__ == "__main__":
    archive = Detector()
    archive.add(Document("ferry", "The ferry to the islands runs twice a day from May."))
    archive.add(Document("rain", "Rain is likely over the hills tonight."))
    chunks = [
        ["Rain is likely over the hills tonight!", "The market opens at eight."],
        ["THE FERRY TO THE ISLANDS RUNS TWICE A DAY FROM MAY"],
    ]
    with ProcessPoolExecutor(2, initializer=receive, initargs=[archive]) as pool:
        print(list(pool.map(best_matches, chunks)))
