"""Scoring sensors: evidence from their readings, and fuzzy rules that turn it into health."""
