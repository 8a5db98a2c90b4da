"""What is no error, but may cost the user a duplicate: counted, and logged with its remedy."""

import logging
import math
import time
from datetime import UTC, datetime, timedelta
from typing import Any

log = logging.getLogger("stream_dedup")

_JUMPS_LOGGED_A_MINUTE = 5


def _date(seconds: float) -> str:
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    except OverflowError:
        return f"{seconds:.0f}"
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


class Notices:
    """Each kind is logged the first time only, except a jump. `state` is the index's STATE."""

    def __init__(self, state: Any) -> None:
        self._state = state
        self.replacements = self.resends = self.dropped_resends = 0
        self._was_capped = self._was_overlong = self._met_crawl_end = False
        self._jumps_logged, self._minute_began = 0, -math.inf

    def replaced(self, name: str, *, same_content: bool) -> None:
        if same_content:
            self.resends += 1
            if self.resends == 1:
                log.warning(
                    "Id %.80r came again with the same content. It replaces itself, so it is no "
                    "duplicate and stays in the unique output. To drop such records, add "
                    "--drop-resends.",
                    name,
                )
        else:
            self.replacements += 1
            if self.replacements == 1:
                log.warning(
                    "Id %.80r came again with other content, and replaced its earlier version, "
                    "whose copies will not be found. Unless these are updates, give each record "
                    "an id of its own: name another --id-field, or set --id-field '' --url-field "
                    "'' to number the records.",
                    name,
                )

    def capped(self, name: str) -> None:
        if not self._was_capped:
            self._was_capped = True
            log.warning(
                "The lookup of %.80r met a bucket of more than %d similar documents, and read only "
                "the newest. Identical texts are still found, but a near copy can be missed. To "
                "read more, raise --bucket-limit.",
                name,
                self._state["bucket_limit"],
            )

    def overlong(self, name: str) -> None:
        if not self._was_overlong:
            self._was_overlong = True
            log.warning(
                "%.80r is so long that passages are found only in about its first 260,000 words. "
                "To search all of such a document, split it, and give each part an id.",
                name,
            )

    def unmonitored_crawl(self, url: str) -> None:
        if not self._met_crawl_end:
            self._met_crawl_end = True
            log.warning("The end of the crawl of %.80r changes nothing without --monitor.", url)

    def jumped(self, name: str) -> None:
        if time.monotonic() - self._minute_began > 60:
            self._jumps_logged, self._minute_began = 0, time.monotonic()
        self._jumps_logged += 1
        if self._jumps_logged > _JUMPS_LOGGED_A_MINUTE:
            return
        before, after = self._state["clock"]["jumped_from"], self._state["clock"]["jumped_to"]
        log.warning(
            "The stream's clock jumped from %s to %s, near id %.80r. %s",
            _date(before),
            _date(after),
            name,
            "The earlier documents stay until the new time has lasted a window."
            if after > before
            else "The documents of the later time stay.",
        )
