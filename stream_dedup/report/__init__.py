"""Alerts to one self-contained HTML page."""
