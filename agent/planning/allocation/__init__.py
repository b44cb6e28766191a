"""Redundancy allocation: how many of which part go into each subsystem, solved exactly."""
