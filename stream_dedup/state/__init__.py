"""Stored state and its format versions."""
