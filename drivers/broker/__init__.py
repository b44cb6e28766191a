"""Talking to an MQTT broker: the settings, and a connection that keeps itself up."""
