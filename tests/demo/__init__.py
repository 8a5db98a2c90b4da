"""Demonstrations that run the real commands on a small sample."""
