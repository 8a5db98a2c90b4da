"""Ordinary JSON values to the engine's columns, in kernels, with no Python object for a record."""
