"""Bands, buckets, expiry and the S-curve."""
