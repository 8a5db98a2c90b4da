"""Events in, alerts out: prepare, look up, decide, store. No I/O but the journal and snapshots.

    documents -> columns -> entries -> matches -> findings -> alerts
      conversion     preparing      applying        alerting

`applying` is the only event loop. One process runs it once for each event, and `shards` runs the
same loop in parts.
"""
