"""The settings that the processes of a group are meant to have in common."""

import dataclasses

from stream_dedup.engine.watching import watched_sites
from stream_dedup.kafka.context import Job


def shared_settings(job: Job) -> dict[str, str]:
    """All that decides what a `run` reads, finds and writes, by option name. No secret."""
    settings, decoder = job.settings, job.decoder
    found = {
        **dataclasses.asdict(settings),
        "num_hashes": settings.signature_length,
        "bands": settings.banding[0],
        "rows": settings.banding[1],
        "fold": ",".join(settings.fold) or "none",
        "ignore": ",".join(settings.ignore) or "none",
        "watch": ",".join(sorted(watched_sites(settings))) or None,
        **dataclasses.asdict(job.options),
        "input_topics": None,
        "input_topic": ",".join(job.options.input_topics),
        "exit_when_idle": None,
        **decoder.options(),
    }
    return {k.replace("_", "-"): str(value) for k, value in found.items() if value is not None}
