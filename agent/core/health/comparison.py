"""Evidence from the other members: how far apart they read, and whose jumps account for it."""

from typing import NamedTuple

import numpy as np

from agent.core.health.history import LURCH
from agent.core.health.records import Records
from agent.core.layout import Layout
from agent.core.messages import Flags, Floats, Ints

AGREES = 1.0  # tolerances
DISPUTED = 1.05  # a smoothed residual above this is remembered until a comparison clears it
DISPUTE_WEIGHT = 1.2  # a lasting difference counts for more than a passing one
DISPUTE_CEILING = 3.0
SHIFT_LIFE = 60  # comparisons after which a shift that settled nothing is dropped
LONGEST_SETTLING = 30  # readings that a sensor with no second opinion stays in doubt after a jump


class Comparison(NamedTuple):
    partner: Ints  # the member it was compared with, or Layout.nobody
    residual: Floats  # in tolerances; NaN without a partner


def compare(layout: Layout, sensors: Ints, r: Records, voices: Floats) -> Comparison:
    """Find each sensor's partner among the members with a reading in `voices`.

    With several, it is the one whose agreement would give the sensor a majority.
    """
    others = layout.others[sensors]
    if others.shape[1] == 1:
        partner = others[:, 0]
    else:
        distance = np.abs(voices[others] - r.last[:, None])
        rank = np.maximum(np.count_nonzero(distance >= 0, axis=1) - 1, 0) // 2
        rows = np.arange(len(sensors))
        partner = others[rows, np.argsort(distance, axis=1)[rows, rank]]
    theirs = voices[partner]
    tolerance = r.tolerance_at(np.minimum(np.abs(r.last), np.abs(theirs)))
    # Rounding alone can part two readings, but the allowance must leave a good value within two tolerances.
    rounding = np.minimum(np.where(r.changes, r.resolution, 0.0), tolerance) / 2
    residual = np.maximum(np.abs(r.last - theirs) - rounding, 0.0) / tolerance
    return Comparison(np.where(np.isnan(theirs), layout.nobody, partner), residual)


def discount_common_motion(r: Records, partner: Records, compared: Flags) -> None:
    """When one of two lurches, book both steps, less the ordinary motion that they share."""
    either = compared & (r.lurched + partner.lurched > 0)
    limit = LURCH * np.minimum(r.allowed, partner.allowed)
    shared = np.minimum(np.minimum(np.abs(r.step), np.abs(partner.step)), limit)
    common = shared * np.sign(r.step) * (r.step * partner.step > 0)
    r.shift += either * (r.step * (1 - r.lurched) - common)


def own_share(r: Records, partner: Records, residual: Floats) -> Floats:
    """How much of the difference would vanish if this sensor's jumps, and no others, were taken back."""
    difference = r.last - partner.last
    unexplained = np.abs(difference - r.shift) + np.abs(partner.shift)
    share = 1 - unexplained / np.maximum(np.abs(difference), 1e-100)
    return np.where((residual > AGREES) & (r.hold <= 0), np.maximum(share, 0.0), 0.0)


def remembered_residual(r: Records, residual: Floats) -> Floats:
    """The residual as evidence: a dispute outlasts one close reading, or the partner's absence."""
    return np.fmax(residual, np.where(r.dispute > DISPUTED, DISPUTE_WEIGHT * r.dispute, np.nan))


def learn_from_comparison(r: Records, partner: Records, residual: Floats, explained: Flags) -> None:
    compared = residual >= 0
    agreed = residual <= AGREES
    target = np.where(compared & ~explained, np.minimum(residual, DISPUTE_CEILING), r.dispute)
    r.dispute += 0.2 * (target - r.dispute)
    r.hold -= compared
    r.shift_age += compared
    forget_shift(r, agreed | (r.shift_age > SHIFT_LIFE))
    r.largest_step[agreed] = 0
    # Two that agree and both stand still show that the process does: such a run is normal.
    partner_still = (r.read_at - partner.changed_at) / r.period
    np.fmax(r.longest_run, np.minimum(r.run, partner_still), out=r.longest_run, where=agreed)


def settle_alone(r: Records, alone: Flags) -> None:
    """With nobody to ask, believe a jump once the sensor has held the new level, longer for a larger one."""
    r.shift_age += alone
    wait = np.minimum(2 * np.abs(r.shift) / r.tolerance_at(r.last - r.shift), LONGEST_SETTLING)
    forget_shift(r, alone & (r.shift_age > wait))


def forget_shift(r: Records, which: Flags) -> None:
    r.shift[which] = r.hold[which] = r.shift_age[which] = 0
