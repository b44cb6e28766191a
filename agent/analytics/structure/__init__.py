"""Exact system reliability: failure logic, split into modules and compiled to decision diagrams."""
