"""The detector on Kafka: connections, transactions, recovery and the loop that joins them."""
