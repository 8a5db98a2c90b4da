"""Files, pages and message values to events."""
