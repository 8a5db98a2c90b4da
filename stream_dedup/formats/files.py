"""Files, folders and standard input as batches of documents, in the order given.

    for batch in reader.read(paths):              # scan, tune
        batch.documents                           # ready for Detector.add_batch
        batch.location(n), batch.rejects          # "a.csv:7"; Reject(location, reason, raw)

    for messages, rejects in reader.messages(paths, events_before=...):     # send
        for key, value, location in messages: ... # the id as bytes, a JSON event, "a.csv:7"

`reader.skipped` counts by reason what was no document, such as a crawl's redirects. A named file
that cannot be read at all raises StreamDedupError. A batch comes as soon as a pipe pauses.

A record with no id or URL is named by its location. `events_before` is how many events the
detector has had from earlier inputs (for a topic, the sum of its end offsets): above 0 it joins
such ids, so that today's `stdin:1` does not replace yesterday's.
"""
