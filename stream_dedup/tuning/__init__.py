"""What `tune` and `compare` work out."""
