"""Kafka values and JSON lines to events."""
