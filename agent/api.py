"""The agent's public Python names. Everything else in this package may change between releases."""

from agent.analytics.fuzzy import RuleBase
from agent.analytics.fuzzy.scikit import from_skfuzzy, to_skfuzzy
from agent.inputs.rules import read_rules, rules_toml

__all__ = ["RuleBase", "from_skfuzzy", "read_rules", "rules_toml", "to_skfuzzy"]
