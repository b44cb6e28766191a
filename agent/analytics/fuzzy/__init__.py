"""Mamdani inference: min and max for and and or, min implication, max aggregation, centroid."""

from agent.analytics.fuzzy.engine import Engine, NumpyEngine
from agent.analytics.fuzzy.rulebase import RuleBase

__all__ = ["Engine", "NumpyEngine", "RuleBase"]
