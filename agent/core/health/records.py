"""What is remembered about each sensor: one row of a matrix per field, one column per sensor."""

from typing import Any, ClassVar, Self

import numpy as np

from agent.core.layout import Layout
from agent.core.messages import Floats, Ints

TINY = 1e-100  # stands in for zero under a division
# What a sensor has taught us about itself. Recalibration forgets it.
LEARNED = (
    "typical_step",
    "real_jump",
    "last_real_jump",
    "habit",
    "partner_lag",
    "wander",
    "resolution",
    "mean_change",
    "longest_run",
    "mean_run",
    "changes",
)
# What is held against it. A repair clears it.
SUSPICIONS = (
    "run",
    "shift",
    "hold",
    "shift_age",
    "noise",
    "unrest",
    "apart_for",
    "dispute",
    "failed_by",
    "unproven",
    "believed",
    "only_silent",
)


def _starts(value: float) -> Any:
    return value


class Records:
    """A step gathers its sensors' columns once, works on the rows in place, and puts them back."""

    START: ClassVar[dict[str, float]]

    tolerance: Floats = _starts(1.0)
    tolerance_share: Floats = _starts(0.0)
    period: Floats = _starts(1.0)

    last: Floats = _starts(np.nan)  # the latest usable reading
    read_at: Floats = _starts(np.nan)
    offset: Floats = _starts(np.nan)  # of that reading from the group's track
    step: Floats = _starts(0.0)  # how far it was from where it was expected
    trend: Floats = _starts(0.0)
    allowed: Floats = _starts(np.inf)  # the size from which that step was a jump
    woke: Floats = _starts(0.0)  # 1 if it had slept since the reading before
    lurched: Floats = _starts(0.0)  # 1 if it was large enough to count towards `shift`
    vindicated: Floats = _starts(0.0)  # readings held against it for a jump that has now been confirmed
    agreed: Floats = _starts(np.nan)  # its reading when it last agreed with another member
    agreed_step: Floats = _starts(0.0)  # the typical step of the calmer of the two, then
    largest_step: Floats = _starts(0.0)  # since then
    clamped: Floats = _starts(0.0)  # 1 at zero or at a limit of the range, where a healthy sensor may rest
    changed_at: Floats = _starts(np.nan)

    typical_step: Floats = _starts(0.0)
    real_jump: Floats = _starts(0.0)  # the largest that another member has confirmed
    last_real_jump: Floats = _starts(0.0)
    habit: Floats = _starts(0.0)  # the size of the last two of them, if they were alike
    partner_lag: Floats = _starts(0.0)  # readings by which its partner has followed them late
    wander: Floats = _starts(0.0)  # how far the process moves while a spare sleeps
    resolution: Floats = _starts(np.inf)  # the smallest change seen
    mean_change: Floats = _starts(0.0)
    longest_run: Floats = _starts(0.0)  # of repeats of one value, slowly forgotten
    mean_run: Floats = _starts(0.0)
    changes: Floats = _starts(0.0)

    run: Floats = _starts(0.0)  # repeats of the present value
    shift: Floats = _starts(0.0)  # the sum of its jumps that no other member has confirmed
    hold: Floats = _starts(0.0)  # comparisons to go before `shift` may be held against it
    shift_age: Floats = _starts(0.0)
    noise: Floats = _starts(0.0)  # a fading count of jumps
    unrest: Floats = _starts(0.0)  # its recent mean step beside a partner
    apart_for: Floats = _starts(0.0)  # comparisons with an unexplained difference
    dispute: Floats = _starts(0.0)  # the smoothed residual that nothing explains, in tolerances
    failed_by: Floats = _starts(np.inf)  # the difference that its jump had made when it failed
    unproven: Floats = _starts(np.nan)  # its reading when it failed on the word of a motionless partner
    believed: Floats = _starts(0.0)  # the sum of the jumps that were taken on its word alone
    only_silent: Floats = _starts(0.0)  # 1 if it failed without ever reading wrong

    def __init__(self, matrix: Floats) -> None:
        self.__dict__ = dict(zip(self.START, matrix, strict=False))
        self.matrix = matrix

    @classmethod
    def fresh(cls, layout: Layout) -> Self:
        # Each sensor's fields lie together in memory, which makes gathering and putting back cheap.
        records = cls(np.tile(list(cls.START.values()), (layout.nobody + 1, 1)).T)
        records.tolerance[:-1] = np.maximum(layout.per_sensor("tolerance"), TINY)
        records.tolerance_share[:-1] = layout.per_sensor("tolerance_pct") / 100
        records.period[:-1] = layout.per_sensor("period")
        return records

    def take(self, sensors: Ints) -> Self:
        return type(self)(self.matrix.T[sensors].T.copy())

    def put(self, sensors: Ints, part: "Records") -> None:
        self.matrix.T[sensors] = part.matrix.T

    def reset(self, sensor: int, fields: tuple[str, ...]) -> None:
        for field in fields:
            getattr(self, field)[sensor] = self.START[field]

    def tolerance_at(self, value: Floats) -> Floats:
        return self.tolerance + self.tolerance_share * np.abs(value)


Records.START = {name: value for name, value in vars(Records).items() if isinstance(value, float)}
