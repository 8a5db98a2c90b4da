"""One table of documents, and the indexes over it: ids, bands and fingerprints; expiry."""
