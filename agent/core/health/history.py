"""Evidence from a sensor's own past: jumps, noise and repeats, each against what is normal for it."""

import numpy as np

from agent.core.health.records import TINY, Records
from agent.core.messages import Flags, Floats

# A step is a jump from this many typical steps, but within these bounds in tolerances: a smaller one
# cannot make a value wrong, and a larger one needs a second opinion however lively the process is.
JUMP_IN_TYPICAL_STEPS = 6.0
JUMP_BOUNDS = (1.6, 3.0)
LURCH = 0.62  # of a jump: worth remembering, since a few in a row add up to one
STEP_LEARNING = 1 / 40
NOISE_MEMORY = 0.98
SLEEP_JUMP_HOLD = 15.0  # comparisons in which a drift would show itself by growing further
UNUSUAL = 0.7  # the most that a run can count when it has an innocent explanation
RESTS_PER_COUNT = 360.0  # squared: a count of an eighth of the tolerance may be held for 2,000 readings
LEFT_BEHIND = 2.5  # tolerances
EXCURSION = 1.1  # tolerances: a fast drift is checked before it makes the value wrong
ORDINARY_WANDERS = 3.0
UNLIKELY_RUN = 0.02
LIVELY = 8  # readings in which a live, fine sensor shows that it is
EXPERIENCED = 30  # changes seen


def follow_steps(r: Records, value: Floats, now: Floats, track: Floats, track_at: Floats) -> None:
    """Compare each reading with where it was expected.

    A sensor that slept is expected to have moved as the group's `track` did in the meantime.
    """
    woke = r.read_at < track_at
    step, since = value - r.last, r.read_at
    if any_woke := np.count_nonzero(woke):
        step = np.where(woke, value - r.offset - track, step)
        since = np.where(woke, track_at, since)
    # A first reading has nothing to be compared with.
    step[np.isnan(step + since)] = 0
    tolerance = r.tolerance_at(value - step)
    usual = JUMP_IN_TYPICAL_STEPS * r.typical_step * np.sqrt(np.fmax(now - since, r.period) / r.period)
    np.minimum(np.maximum(usual, JUMP_BOUNDS[0] * tolerance), JUMP_BOUNDS[1] * tolerance, out=r.allowed)
    off_trend = step - r.trend
    surprise = np.minimum(np.abs(step), np.abs(off_trend))
    r.step[:] = step
    r.woke[:] = woke
    r.lurched[:] = 0
    r.noise[:] = r.noise * NOISE_MEMORY
    r.trend[:] = step - 0.5 * off_trend
    if any_woke or np.count_nonzero(surprise > LURCH / 2 * r.allowed):
        surprise = _book_lurches(r, value, surprise, woke)
    else:
        r.largest_step[:] = np.maximum(r.largest_step, surprise)
    r.typical_step[:] = r.typical_step + STEP_LEARNING * (surprise - r.typical_step)


def _book_lurches(r: Records, value: Floats, surprise: Floats, woke: Flags) -> Floats:
    """Add large steps to the shift. Returns what each step teaches about the typical one."""
    own_move = np.abs(value - r.last)
    # One that wakes where it fell asleep has not jumped, unless the process often moves that far.
    np.fmin(surprise, own_move, out=surprise, where=woke & (surprise > ORDINARY_WANDERS * r.wander))
    size = surprise / r.allowed
    # Once a sensor has shifted, smaller steps count too, or a noisy one's shift would lose touch with it.
    lurched = size > np.where(np.abs(r.shift) > r.allowed, LURCH / 2, LURCH)
    jumped = size > 1
    r.lurched[:] = lurched
    r.shift += r.step * r.lurched
    r.noise += jumped
    r.shift_age[size > LURCH] = 0
    r.trend[jumped | woke] = 0
    np.maximum(r.largest_step, surprise, out=r.largest_step, where=~(lurched | woke))
    np.copyto(r.wander, r.wander + 0.2 * (own_move - r.wander), where=woke & ~lurched)
    return np.where(woke, r.typical_step, np.minimum(surprise, r.allowed))


def weigh_sleep_jumps(r: Records, value: Floats, witness: Records) -> None:
    """Decide whether a shift found on waking is the sleeper's own, or could be the other's drift.

    It is the sleeper's at once if it alone moved and the other is plainly alive. It is the sleeper's
    after a wait if it is large and the other moved no more than this process does. Else it is nobody's.
    """
    size = np.abs(r.step)
    own_move = np.abs(value - r.last)
    other_move = np.abs(value - r.last - r.step)
    alone = (other_move < own_move / 3) & (witness.run <= 2)
    ordinary = other_move < np.maximum(own_move, ORDINARY_WANDERS * r.wander)
    likely = ordinary & (size > LEFT_BEHIND * r.tolerance_at(witness.last))
    hold = np.where(alone, 0.0, np.where(likely, SLEEP_JUMP_HOLD, np.inf))
    hold[witness.largest_step > 0.45 * size] = np.inf
    np.copyto(r.hold, hold, where=r.woke * r.lurched > 0)


def follow_repeats(r: Records, value: Floats, now: Floats, trusted: Flags) -> None:
    """Count repeats of one value, and learn from each run that ends by itself where `trusted`."""
    change = np.abs(value - r.last)
    repeated, changed = value == r.last, change > 0
    if np.count_nonzero(changed):
        _learn_from_changes(r, change, changed, trusted)
    np.copyto(r.changed_at, now, where=~repeated)
    r.run[:] = np.where(repeated, r.run + 1, 0)
    r.last[:] = value
    r.read_at[:] = now


def _learn_from_changes(r: Records, change: Floats, changed: Flags, trusted: Flags) -> None:
    np.copyto(r.resolution, change, where=changed & (change < r.resolution))
    teaches = changed & trusted & (r.woke + r.run * r.clamped == 0) & (change < r.allowed)
    changes = r.changes + 1
    window = np.minimum(changes, 50)
    # A coarse sensor flickers between its long rests, and must not forget them meanwhile.
    memory = np.where(change > 1.5 * r.resolution, 0.99, 0.999)
    np.copyto(r.changes, changes, where=teaches)
    np.copyto(r.mean_run, r.mean_run + (r.run - r.mean_run) / window, where=teaches)
    np.copyto(r.mean_change, r.mean_change + (change - r.mean_change) / window, where=teaches)
    np.copyto(r.longest_run, np.maximum(memory * r.longest_run, r.run), where=teaches)


def outlasts_record(r: Records) -> Flags:
    """A run no longer than one that the sensor has been seen to end is no evidence at all."""
    return r.run > r.longest_run + 1


def stuck_evidence(r: Records) -> Floats:
    """The present run of repeats, as a share of the longest that is believable for this sensor.

    Resting at zero or at a limit of the range is no evidence. A coarse sensor may hold one count for
    hours, so its run is merely unusual unless its partner has moved far away during that very run.
    """
    seen_to_change = r.resolution < np.inf
    inexperience = (1 + r.mean_run) * 150 / (1 + r.changes)
    by_record = 5 + 4 * r.longest_run + 30 * r.mean_run + inexperience
    count = np.where(seen_to_change, r.resolution, 0.0) / r.tolerance_at(r.last)
    by_resolution = _one_count_at_a_time(r) * (RESTS_PER_COUNT * np.minimum(count, 1.0)) ** 2
    left_behind = (r.agreed == r.last) & (r.dispute > LEFT_BEHIND)
    np.minimum(by_resolution, by_record / 2, out=by_resolution, where=left_behind)
    run = r.run * (seen_to_change & outlasts_record(r)) * (1 - r.clamped)
    return np.maximum(np.minimum(run / by_record, UNUSUAL), run / (by_record + by_resolution))


def resembles(r: Records, veteran: Records) -> Flags:
    """Whether a sensor is fine enough to be held to the experience of another."""
    return (veteran.changes >= EXPERIENCED) & (r.resolution < 4 * veteran.mean_change)


def doubt_as_witness(witness: Records, accused: Records, stuck: Floats) -> Floats:
    """A witness that may be frozen cannot vouch that the process stood still.

    A spare has little record of its own, so its repeats are also held against the accused's.
    """
    never_changed = (witness.resolution == np.inf) & (accused.changes >= LIVELY) & (accused.noise < 2)
    repeat_chance = accused.mean_run / (1 + accused.mean_run)
    # Runs come in bursts, so an unlikely one only delays the hearing; one past the record ends it.
    unlikely = (
        (repeat_chance**witness.run < UNLIKELY_RUN) & (accused.shift_age < LIVELY) & (accused.noise < 2)
    )
    past_record = witness.run >= 2 + 2 * accused.longest_run
    unlike_accused = (resembles(witness, accused) | never_changed) & (unlikely | past_record)
    resting = witness.clamped * witness.run >= 3
    doubt: Floats = np.maximum(stuck, UNUSUAL * (unlike_accused | resting))
    return doubt


def excursion(r: Records) -> Floats:
    """How far it has moved since it last agreed with another, where 1 is the most that is ordinary."""
    ordinary = np.maximum(EXCURSION * r.tolerance_at(r.agreed), ORDINARY_WANDERS * r.wander)
    return np.fmax(np.abs(r.last - r.agreed) / ordinary, 0.0)


def _one_count_at_a_time(r: Records) -> Floats:
    """1 for a sensor whose changes are single counts, 0 for one whose noise or motion spans several."""
    return np.maximum(np.minimum(r.resolution / np.maximum(r.mean_change, TINY), 1) - 0.7, 0) / 0.3
