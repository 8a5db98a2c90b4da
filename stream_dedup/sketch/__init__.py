"""Text to shingles to signature."""
