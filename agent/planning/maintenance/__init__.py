"""Maintenance and spares: when to act on a warning, and how to repair, replace and order."""
