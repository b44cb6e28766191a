"""Sensor networks: their reliability, their clusters and the choice of their links."""
