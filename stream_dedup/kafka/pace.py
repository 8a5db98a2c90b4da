"""How many records to take on at once."""

# Steps grow with the backlog, while detecting or committing one takes no longer than this.
_STEP_SECONDS = 0.5
_FEWEST_RECORDS = 64
MOST_RECORDS = 20_000
MOST_BYTES = 16 << 20


class Pace:
    def __init__(self) -> None:
        self.most = _FEWEST_RECORDS

    def adapt(self, full: bool, seconds: float) -> None:
        """After a step that took so long. It was `full` if `most` held it back."""
        if seconds > _STEP_SECONDS:
            self.most = max(_FEWEST_RECORDS, int(self.most * _STEP_SECONDS / seconds))
        elif full and seconds < _STEP_SECONDS / 2:
            self.most = min(MOST_RECORDS, self.most * 2)
