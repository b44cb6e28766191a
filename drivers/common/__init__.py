"""Errors, durations and settings files: the bottom layer of all three packages."""
