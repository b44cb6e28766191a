"""Sensors and switches that are reached through an MQTT broker."""
