"""The input topics: where they end, and their records in time order, decoded."""
