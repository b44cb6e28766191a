"""Optimisers that work on whole populations, through one small problem interface."""
