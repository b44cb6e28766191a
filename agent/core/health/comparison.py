"""Evidence from the other members: how far apart they read, and whose jumps account for it."""

from typing import NamedTuple

import numpy as np

from agent.core.health.history import EXPERIENCED, JUMP_BOUNDS, LURCH, resembles
from agent.core.health.records import TINY, Records
from agent.core.messages import Flags, Floats, Ints

AGREES = 1.0  # tolerances
DISPUTED = 1.05  # a smoothed residual above this is remembered until a comparison clears it
DISPUTE_WEIGHT = 1.2  # a lasting difference counts for more than a passing one
DISPUTE_CEILING = 3.0
UNREST_LEARNING = 0.15
RESTLESS = 0.25  # tolerances a step
ATTRIBUTION_WINDOW = 25  # comparisons
LONGEST_LAG = 10  # readings: waiting for a slower partner would use up that window
SLACK = 1.5  # tolerances that an explanation may leave over
SHIFT_LIFE = 60  # comparisons after which a shift that settled nothing is dropped
SHORTEST_SETTLING = 2  # for a jump of a size that this process is known to make
LONGEST_SETTLING = 30  # readings that a sensor with no second opinion stays in doubt after a jump


class Comparison(NamedTuple):
    place: Ints  # the column of the member it was compared with, or its own
    residual: Floats  # in tolerances; NaN without a partner


def compare(r: Records, others: Ints, speaks: Flags) -> Comparison:
    """Find each sensor's partner among the columns `others`, where `speaks`.

    With several, it is the one whose agreement would give the sensor a majority.
    """
    rows = np.arange(len(others))
    voices = np.where(speaks, r.last[others], np.nan)
    if others.shape[1] == 1:
        theirs, place = voices[:, 0], others[:, 0]
    else:
        rank = np.maximum(np.count_nonzero(speaks, axis=1) - 1, 0) // 2
        choice = np.argsort(np.abs(voices - r.last[:, None]), axis=1)[rows, rank]
        theirs, place = voices[rows, choice], others[rows, choice]
    tolerance = r.tolerance_at(np.minimum(np.abs(r.last), np.abs(theirs)))
    # Rounding alone can part two readings, but the allowance must leave a good value within two tolerances.
    rounding = np.minimum(np.where(r.changes, r.resolution, 0.0), tolerance) / 2
    residual = np.maximum(np.abs(r.last - theirs) - rounding, 0.0) / tolerance
    return Comparison(np.where(theirs == theirs, place, rows), residual)


def discount_common_motion(r: Records, partner: Records, apart: Flags) -> None:
    """When one of two lurches, book both steps, less the ordinary motion that they share."""
    either = apart & (r.lurched + partner.lurched > 0)
    limit = LURCH * np.minimum(r.allowed, partner.allowed)
    shared = np.minimum(np.minimum(np.abs(r.step), np.abs(partner.step)), limit)
    common = shared * np.sign(r.step) * (r.step * partner.step > 0)
    side_by_side = r.step * (1 - r.lurched) - common
    # A sleeper's step is counted from before its partner's latest, which is ordinary unless it lurched.
    on_waking = -r.woke * r.lurched * partner.step * (1 - partner.lurched)
    r.shift += either * np.where(r.woke + partner.woke > 0, on_waking, side_by_side)


def own_share(r: Records, partner: Records) -> Floats:
    """How much of the difference would vanish if this sensor's jumps, and no others, were taken back."""
    difference = r.last - partner.last
    unexplained = np.abs(difference - r.shift + partner.shift) + np.abs(partner.shift)
    # After a jump towards the difference, its climb before and since is its own too, if the partner stayed.
    partner_move = np.abs(partner.last - partner.agreed) + np.abs(r.agreed - partner.agreed)
    np.fmin(unexplained, partner_move, out=unexplained, where=r.shift * difference > difference**2 / 3)
    share = 1 - unexplained / np.maximum(np.abs(difference), TINY)
    size = np.abs(r.shift)
    # A jump that this process often makes may as well have been missed by the partner.
    jumped = (size > JUMP_BOUNDS[0] * r.tolerance_at(partner.last)) & ~_alike(size, r.habit)
    waited = (r.hold <= 0) & (r.shift_age >= 1.5 * r.partner_lag)
    # Two that have long been apart are not told apart by a later jump: the process may have made it.
    counts = jumped & waited & (r.apart_for < ATTRIBUTION_WINDOW)
    blame: Floats = counts * np.maximum(share, 0.0)
    return blame


def _alike(size: Floats, other: Floats) -> Flags:
    return np.abs(size - other) < 0.15 * other


def follow_unrest(r: Records, side_by_side: Flags) -> None:
    """Unrest is measured only side by side, so that both members have seen the same process."""
    r.unrest += UNREST_LEARNING * side_by_side * (np.minimum(np.abs(r.step), r.allowed) - r.unrest)


def own_noise(r: Records, partner: Records) -> Floats:
    """This sensor's share of the two's unrest, if it has grown restless beside a partner that is alive."""
    unrest = np.maximum(r.unrest - r.resolution, 0.0)
    restless = unrest > np.maximum(RESTLESS * r.tolerance_at(partner.last), 2 * r.agreed_step)
    # Beside a partner that has jumped, it may only be catching up.
    counts = restless & (partner.run < 3) & (np.abs(partner.shift) < partner.allowed)
    return counts * unrest / np.maximum(unrest + partner.unrest, TINY)


def remembered_residual(r: Records, residual: Floats) -> Floats:
    """The residual as evidence: a dispute outlasts one close reading, or the partner's absence."""
    return np.fmax(residual, np.where(r.dispute > DISPUTED, DISPUTE_WEIGHT * r.dispute, np.nan))


def learn_from_comparison(r: Records, partner: Records, residual: Floats, explained: Flags) -> None:
    compared = residual >= 0
    agreed = residual <= AGREES
    unexplained = compared & ~explained
    np.copyto(
        r.dispute, r.dispute + 0.2 * (np.minimum(residual, DISPUTE_CEILING) - r.dispute), where=unexplained
    )
    np.copyto(r.apart_for, r.apart_for + 1, where=unexplained & (residual > SLACK))
    if np.count_nonzero(r.shift) or np.count_nonzero(r.hold):
        _review_shifts(r, partner, compared, agreed)
    if np.count_nonzero(agreed):
        _learn_from_agreement(r, partner, agreed)


def _learn_from_agreement(r: Records, partner: Records, agreed: Flags) -> None:
    r.apart_for[agreed] = r.believed[agreed] = r.largest_step[agreed] = 0
    np.copyto(r.agreed, r.last, where=agreed)
    np.copyto(r.agreed_step, np.minimum(r.typical_step, partner.typical_step), where=agreed)
    np.copyto(r.wander, partner.wander, where=agreed & (r.changes > partner.changes))
    if np.count_nonzero(longer := agreed & (r.run > r.longest_run)):
        # Two that agree and both stand still show that the process does: such a run is normal.
        both_still = np.minimum(r.run, (r.read_at - partner.changed_at) / r.period)
        np.fmax(r.longest_run, both_still, out=r.longest_run, where=longer & (r.clamped == 0))
    if np.count_nonzero(novice := agreed & (r.changes < EXPERIENCED)):
        _learn_from_partner(r, partner, novice)


def _learn_from_partner(r: Records, partner: Records, novice: Flags) -> None:
    """A spare sees too few readings in a row to learn its own runs, so it goes by its partner's."""
    np.maximum(r.longest_run, partner.longest_run, out=r.longest_run, where=novice)
    np.maximum(r.mean_run, partner.mean_run, out=r.mean_run, where=novice & (partner.changes > r.changes))
    alike = novice & resembles(r, partner)
    np.copyto(r.mean_change, partner.mean_change, where=alike)
    np.maximum(r.changes, EXPERIENCED / 2, out=r.changes, where=alike)


def _review_shifts(r: Records, partner: Records, compared: Flags, agreed: Flags) -> None:
    size = np.abs(r.shift)
    confirmed = agreed & (size > r.allowed) & (np.abs(r.shift - partner.shift) < size / 2)
    if np.count_nonzero(confirmed):
        _learn_from_real_jump(r, size, confirmed)
    # A difference that keeps changing is no step that the sleeper took.
    slack = np.maximum(SLACK * r.tolerance_at(partner.last), 0.2 * size)
    r.hold[compared & (r.hold > 0) & (np.abs(r.last - partner.last - r.shift) > slack)] = np.inf
    r.hold -= compared & (r.hold > 0)
    r.shift_age += compared & (size > 0)
    forget_shift(r, agreed | (r.shift_age > SHIFT_LIFE))


def _learn_from_real_jump(r: Records, size: Floats, confirmed: Flags) -> None:
    np.maximum(r.real_jump, size, out=r.real_jump, where=confirmed)
    np.copyto(r.habit, size * _alike(size, r.last_real_jump), where=confirmed)
    np.copyto(r.last_real_jump, size, where=confirmed)
    np.copyto(
        r.partner_lag, np.minimum(np.maximum(r.shift_age, r.partner_lag // 2), LONGEST_LAG), where=confirmed
    )
    np.copyto(r.vindicated, r.shift_age, where=confirmed)
    np.maximum(r.noise - confirmed, 0.0, out=r.noise)
    r.unrest[confirmed] = 0


def settle_alone(r: Records, alone: Flags) -> None:
    """With nobody to ask, believe a jump once the sensor has held the new level, longer for a larger one."""
    r.shift_age += alone
    wait = np.minimum(2 * np.abs(r.shift) / r.tolerance_at(r.last - r.shift), LONGEST_SETTLING)
    wait[np.abs(r.shift) < 1.25 * r.real_jump] = SHORTEST_SETTLING
    settled = alone & (r.shift_age > wait)
    r.believed += r.shift * settled
    forget_shift(r, settled)


def forget_shift(r: Records, which: Flags) -> None:
    r.shift[which] = r.hold[which] = r.shift_age[which] = 0
