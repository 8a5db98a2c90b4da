"""All that touches kafka-python: connecting, fetching, producing, administering, and repairs."""
