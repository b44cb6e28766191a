"""The inputs of the health rules, and the bands in which the policy reads the output."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from agent.analytics.fuzzy import Engine
from agent.core.messages import Floats

INPUTS = (
    "missed",
    "out_of_range",
    "jump",
    "excursion",
    "noise",
    "stuck",
    "residual",
    "own_jump",
    "own_noise",
    "partner_stuck",
    "outvoted",
    "peer_residual",
)
MISSED, OUT_OF_RANGE, JUMP, EXCURSION, NOISE, STUCK = range(6)
RESIDUAL, OWN_JUMP, OWN_NOISE, PARTNER_STUCK, OUTVOTED, PEER_RESIDUAL = range(6, 12)
ATTRIBUTION = slice(OWN_JUMP, OUTVOTED + 1)  # the inputs that say whose a difference is
NO_EVIDENCE = np.array([[np.nan if row in (RESIDUAL, PEER_RESIDUAL) else 0.0] for row in range(len(INPUTS))])

FAULTY = 0.36  # below this, confidence falls
TRUSTED = 0.57  # from this, a value is good and confidence rises
CALM = 0.8  # below this, the spare is awake


class Judge:
    """Runs the rules, except where the answer is known: most readings give no evidence of anything."""

    def __init__(self, engine: Engine) -> None:
        if unknown := set(engine.rules.input_names) - set(INPUTS):
            raise ValueError(
                f"the health rules have no input {min(unknown)}: choose from {', '.join(INPUTS)}"
            )
        self._engine = engine
        self._rows = [INPUTS.index(name) for name in engine.rules.input_names]
        # Up to these values no term changes, whatever the rule file, so neither does the result.
        self._flat_until = np.full((len(INPUTS), 1), np.inf)
        for row, variable in zip(self._rows, engine.rules.inputs, strict=True):
            self._flat_until[row] = min(_flat_until(variable.outline(term)) for term in variable.terms)
        cases = np.repeat(NO_EVIDENCE, 4, axis=1)
        cases[RESIDUAL, [0, 1]] = cases[PEER_RESIDUAL, [0, 2]] = 0
        self._nothing_seen = self._evaluate(cases)

    def health(self, evidence: Floats) -> Floats:
        health: Floats = self._nothing_seen[
            2 * np.isnan(evidence[RESIDUAL]) + np.isnan(evidence[PEER_RESIDUAL])
        ]
        notable = evidence > self._flat_until
        if np.count_nonzero(notable):
            columns = notable.any(axis=0)
            health[columns] = self._evaluate(evidence[:, columns])
        return health

    def rules_behind(self, column: Floats) -> tuple[str, ...]:
        return tuple(name for name, _ in self._engine.fired(column[self._rows]))

    def _evaluate(self, evidence: Floats) -> Floats:
        return self._engine.evaluate(evidence[self._rows])


def _flat_until(outline: Sequence[tuple[float, float]]) -> float:
    """The last corner of a term before its degree first changes."""
    for (corner, degree), (_, following) in pairwise(outline):
        if following != degree:
            return corner
    return np.inf
