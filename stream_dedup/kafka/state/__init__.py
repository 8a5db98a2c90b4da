"""The index as a log in a topic: appending, checkpoints and recovery."""
