"""Sensors and switches on serial ports."""
