"""The inputs of the health rules, and the bands in which the policy reads the output."""

from itertools import pairwise

import numpy as np

from agent.analytics.fuzzy import Engine
from agent.analytics.fuzzy.variables import Variable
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

STILL = 0.35  # of `stuck`: from here a run is worth a mention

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
        self._rows = np.array([INPUTS.index(name) for name in engine.rules.input_names])
        # Up to these values no term changes, whatever the rule file, so neither does the result.
        self._flat_until = np.full((len(INPUTS), 1), np.inf)
        for row, variable in zip(self._rows, engine.rules.inputs, strict=True):
            self._flat_until[row] = min(_flat_until(variable, term) for term in variable.terms)
        cases = np.repeat(NO_EVIDENCE, 4, axis=1)
        cases[RESIDUAL, [0, 1]] = cases[PEER_RESIDUAL, [0, 2]] = 0
        self._nothing_seen = self._evaluate(cases).reshape(2, 2)

    def health(self, evidence: Floats) -> Floats:
        unknown = np.isnan(evidence).view(np.uint8)
        health: Floats = self._nothing_seen[unknown[RESIDUAL], unknown[PEER_RESIDUAL]]
        notable = evidence > self._flat_until
        if np.count_nonzero(notable):
            columns = np.logical_or.reduce(notable).nonzero()[0]
            health[columns] = self._evaluate(evidence.take(columns, axis=1))
        return health

    def rules_behind(self, column: Floats) -> tuple[str, ...]:
        return tuple(name for name, _ in self._engine.fired(column[self._rows]))

    def _evaluate(self, evidence: Floats) -> Floats:
        return self._engine.evaluate(evidence.take(self._rows, axis=0))


def _flat_until(variable: Variable, term: str) -> float:
    """The last corner of a term before its degree first differs from that at the low end."""
    start = variable.degree(term, variable.low)
    for (corner, _), (following, degree) in pairwise(variable.outline(term)):
        if following > variable.low and degree != start:
            return corner
    return np.inf
