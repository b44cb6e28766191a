"""Turns a scikit-fuzzy system into a rule file: python convert_rules.py > fan-rules.toml"""

import numpy as np
from skfuzzy import control

from agent.api import from_skfuzzy, rules_toml

noise = control.Antecedent(np.arange(30, 91), "noise")
health = control.Consequent(np.linspace(0, 1, 101), "health")
noise.automf(names=["quiet", "audible", "loud"])
health.automf(names=["failed", "suspect", "healthy"])
system = control.ControlSystem(
    [
        control.Rule(noise["quiet"], health["healthy"], label="runs quietly"),
        control.Rule(noise["audible"], health["suspect"], label="hums"),
        control.Rule(noise["loud"], health["failed"], label="rattles"),
    ]
)
print(rules_toml(from_skfuzzy(system)))
