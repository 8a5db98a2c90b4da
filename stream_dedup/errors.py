"""Errors whose message is written for the user: the cause, and the remedy where there is one."""


class StreamDedupError(Exception):
    """A failure that the command line prints as one line, with exit status 1."""


class SettingsError(StreamDedupError, ValueError):
    """A setting is out of range or contradicts another. Exit status 2."""


class RecordError(StreamDedupError, ValueError):
    """One record cannot be used. The stream goes on."""


class StateError(StreamDedupError):
    """Stored state is damaged, in use, or was made with other settings."""
