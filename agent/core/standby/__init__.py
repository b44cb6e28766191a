"""Choosing among sensors: verdicts, roles, and who is awake."""
