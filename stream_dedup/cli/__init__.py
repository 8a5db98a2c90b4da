"""Command-line options to objects."""
