"""How many records to detect and commit at once."""

_TARGET_SECONDS = 0.5
_MIN_STEP_RECORDS, _FIRST_STEP_RECORDS = 64, 512
_MOST_GROWTH = 8
MAX_STEP_RECORDS = 20_000
MAX_STEP_BYTES = 16 << 20


class StepSize:
    """`records` grows with a backlog, for as long as a step takes under half a second."""

    def __init__(self) -> None:
        self.records = _FIRST_STEP_RECORDS

    def adapt(self, full: bool, seconds: float) -> None:
        """Learn from a step that took `seconds`. It was `full` if `records` held it back."""
        if seconds > _TARGET_SECONDS:
            self.records = max(_MIN_STEP_RECORDS, int(self.records * _TARGET_SECONDS / seconds))
        elif full and seconds < _TARGET_SECONDS / 2:
            growth = _TARGET_SECONDS / max(seconds, _TARGET_SECONDS / _MOST_GROWTH)
            self.records = min(MAX_STEP_RECORDS, int(self.records * growth))
