"""Bounds that are compiled into the kernels. Importing this loads none."""

# Exact verification keeps a document's shingles up to this many, and a sample past it.
EXACT_LIMIT = 32_768
MAX_NUM_HASHES = 16_384
MAX_SHINGLE_SIZE = 64
# The years 1 to 9999, in epoch seconds: the times that an alert can show.
EARLIEST, LATEST = -62_135_596_800.0, 253_402_300_799.0
