"""Readable tables of results, one module per command that needs more than a few lines."""
