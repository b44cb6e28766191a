"""Sensors and switches on Modbus RTU and TCP."""
