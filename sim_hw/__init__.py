"""Simulated plants and virtual devices."""
