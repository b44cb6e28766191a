"""The evidence against a sensor, in words that an operator can act on."""

import math

from agent.core.health import evidence as e
from agent.core.health.comparison import AGREES
from agent.core.health.history import LURCH
from agent.core.health.scorer import Scorer
from agent.core.messages import Fault

_UNITS = ((172800, 86400, "days"), (7200, 3600, "h"), (120, 60, "min"), (0, 1, "s"))


def duration_in_words(seconds: float) -> str:
    _, size, unit = next((row for row in _UNITS if seconds >= row[0]), _UNITS[-1])
    return f"{seconds / size:.0f} {unit}" if seconds >= 10 else f"{seconds:.2g} s"


def explain(scorer: Scorer, sensor: int, fault: Fault | None) -> tuple[str, ...]:
    """The reasons behind the sensor's latest score, weightiest first."""
    evidence, spec = scorer.evidence[:, sensor], scorer.layout.spec_of(sensor)
    if missed := int(evidence[e.MISSED]):
        count = "no reading" if missed == 1 else f"no reading {missed} times in a row"
        return (f"{count}: {fault.reason}" if fault else count,)
    if not scorer.health[sensor] < e.CALM:
        return ()
    words = _Words(scorer, sensor)
    reasons = []
    if evidence[e.OUT_OF_RANGE]:
        limits = f"{spec.low:g} to {spec.high:g}"
        reasons.append(f"reads {words.amount(scorer.reading[sensor])}, outside the range {limits}")
    reasons += [words.stuck(), words.jump(), words.difference(), words.noise(), words.peers()]
    return tuple(filter(None, reasons)) or ("scored low by the rules",)


class _Words:
    """Each method gives one kind of reason, or "" if the evidence holds none of that kind."""

    def __init__(self, scorer: Scorer, sensor: int) -> None:
        self._records, self._sensor = scorer.records, sensor
        self._evidence = scorer.evidence[:, sensor]
        self._spec = scorer.layout.spec_of(sensor)
        self._value = scorer.records.last[sensor]
        partner = scorer.partner[sensor]
        self._partner = scorer.layout.names[partner] if partner != sensor else None
        self._theirs = scorer.records.last[partner]
        self._apart = self._partner is not None and self._evidence[e.RESIDUAL] > AGREES

    def amount(self, value: float) -> str:
        """With enough decimals to show a tenth of the tolerance."""
        tolerance = self._spec.tolerance or 0.01 * self._spec.tolerance_pct * abs(value) or 1.0
        decimals = max(0, 1 - math.floor(math.log10(tolerance)))
        number = f"{value:.{decimals}f}" if abs(value) < 1e9 and decimals < 9 else f"{value:.4g}"
        return f"{number} {self._spec.unit}".rstrip()

    def stuck(self) -> str:
        if self._evidence[e.STUCK] < e.STILL:
            return ""
        records, sensor = self._records, self._sensor
        lasted = records.read_at[sensor] - records.changed_at[sensor]
        lasted = lasted if lasted > 0 else records.run[sensor] * self._spec.period
        verb = "stuck" if self._evidence[e.STUCK] >= 0.9 else "unchanged"
        text = f"{verb} at {self.amount(self._value)} for {duration_in_words(lasted)}"
        if self._apart:
            text += f" while {self._partner} moved {self.amount(abs(self._theirs - self._value))} away"
        return text

    def jump(self) -> str:
        shift = self._records.shift[self._sensor]
        if self._evidence[e.JUMP] < LURCH - 0.1 or not shift or self._records.hold[self._sensor] > 0:
            return ""
        text = (
            f"jumped {'up' if shift > 0 else 'down'} {self.amount(abs(shift))} to {self.amount(self._value)}"
        )
        if self._partner is None:
            return f"{text}, and no other sensor has confirmed it"
        return f"{text} while {self._partner} reads {self.amount(self._theirs)}"

    def difference(self) -> str:
        if not self._evidence[e.RESIDUAL] > AGREES or self._evidence[e.STUCK] >= 0.9:
            return ""
        if self._partner is None:
            return "read differently from the others, and no sensor has confirmed it since"
        outvoted = self._evidence[e.OUTVOTED] > 0.45
        if self._evidence[e.OWN_JUMP] > 0.55 and not outvoted:
            return ""
        text = f"reads {self.amount(self._value)} while {self._partner} reads {self.amount(self._theirs)}"
        return f"{text}, and the others side with {self._partner}" if outvoted else text

    def noise(self) -> str:
        jumps = self._evidence[e.NOISE]
        if self._evidence[e.OWN_NOISE] > 0.75 and self._evidence[e.OWN_JUMP] < 0.55:
            step = self.amount(self._records.unrest[self._sensor])
            return f"noisy: moves {step} a reading while {self._partner} is steady"
        return f"noisy: about {jumps:.0f} jumps in its last 50 readings" if jumps > 2 else ""

    def peers(self) -> str:
        distance = self._evidence[e.PEER_RESIDUAL]
        return f"{distance:.1f} tolerances away from its peers" if distance > 0.9 else ""
