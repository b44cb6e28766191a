"""Sensors and switches behind Linux kernel drivers."""
