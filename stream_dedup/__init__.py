"""Streaming near-duplicate detection."""
