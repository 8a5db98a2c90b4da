"""A real Apache Kafka broker for the tests, benchmarks and demo."""
