"""Page matches to site verdicts."""
