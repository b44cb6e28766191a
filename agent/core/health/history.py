"""Evidence from a sensor's own past: jumps, noise and repeats, each against what is normal for it."""

import numpy as np

from agent.core.health.records import Records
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
    np.copyto(step, 0.0, where=np.isnan(step + since))
    periods = np.fmax((now - since) / r.period, 1.0)
    tolerance = r.tolerance_at(value - step)
    usual = JUMP_IN_TYPICAL_STEPS * r.typical_step * np.sqrt(periods)
    np.minimum(np.maximum(usual, JUMP_BOUNDS[0] * tolerance), JUMP_BOUNDS[1] * tolerance, out=r.allowed)
    surprise = np.minimum(np.abs(step), np.abs(step - r.trend))
    if any_woke:
        # One that wakes where it fell asleep has not jumped, unless the process often moves that far.
        unlike_process = woke & (surprise > ORDINARY_WANDERS * r.wander)
        np.fmin(surprise, np.abs(value - r.last), out=surprise, where=unlike_process)
    size = surprise / r.allowed
    # Once a sensor has shifted, smaller steps count too, or a noisy one's shift would lose touch with it.
    lurched = size > np.where(np.abs(r.shift) > r.allowed, LURCH / 2, LURCH)
    r.step[:] = step
    r.woke[:] = woke
    r.lurched[:] = lurched
    r.noise *= NOISE_MEMORY
    r.trend += 0.5 * (step - r.trend)
    if np.count_nonzero(lurched):
        jumped = size > 1
        r.shift += step * lurched
        r.noise += jumped
        r.shift_age[size > LURCH] = 0
        r.trend[jumped] = 0
        surprise = np.minimum(surprise, r.allowed)
    np.maximum(r.largest_step, surprise * ~(lurched | woke), out=r.largest_step)
    if any_woke:
        r.trend[woke] = 0
        surprise = np.where(woke, r.typical_step, surprise)
        r.wander += 0.2 * (np.abs(np.where(woke & ~lurched, value - r.last, r.wander)) - r.wander)
    r.typical_step += STEP_LEARNING * (surprise - r.typical_step)


def weigh_sleep_jumps(r: Records, value: Floats, witness: Records) -> None:
    """Decide whether a shift found on waking is the sleeper's own, or could be the other's drift.

    It is the sleeper's at once if it alone moved and the other is plainly alive. It is the sleeper's
    after a wait if it is large and the other moved no more than this process does. Else it is nobody's.
    """
    size = np.abs(r.step)
    own_move = np.abs(value - r.last)
    other_move = np.abs(value - r.last - r.step)
    alone = (other_move < own_move / 3) & (witness.run <= 2)
    likely = (other_move < np.maximum(own_move, ORDINARY_WANDERS * r.wander)) & (
        size > 2.5 * r.tolerance_at(witness.last)
    )
    hold = np.where(alone, 0.0, np.where(likely, SLEEP_JUMP_HOLD, np.inf))
    hold[witness.largest_step > 0.45 * size] = np.inf
    np.copyto(r.hold, hold, where=r.woke * r.lurched > 0)


def follow_repeats(r: Records, value: Floats, now: Floats, trusted: Flags) -> None:
    """Count repeats of one value, and learn from each run that ends by itself where `trusted`."""
    change = np.abs(value - r.last)
    changed = change > 0
    np.copyto(r.changed_at, now, where=change != 0)
    np.minimum(r.resolution, change, out=r.resolution, where=changed)
    teaches = changed & trusted & (r.woke + r.run * r.clamped == 0) & (change < r.allowed)
    r.changes += teaches
    rate = teaches / np.minimum(r.changes + ~teaches, 50.0)
    r.mean_run += rate * (r.run - r.mean_run)
    np.add(r.mean_change, rate * (change - r.mean_change), out=r.mean_change, where=teaches)
    # A coarse sensor flickers between its long rests, and must not forget them meanwhile.
    memory = np.where(change > 1.5 * r.resolution, 0.99, 0.999)
    np.maximum(memory * r.longest_run, r.run, out=r.longest_run, where=teaches)
    r.run += 1
    r.run *= change == 0
    r.last[:] = value
    r.read_at[:] = now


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
    run = r.run * seen_to_change * (1 - r.clamped)
    return np.maximum(np.minimum(run / by_record, UNUSUAL), run / (by_record + by_resolution))


def resembles(r: Records, veteran: Records) -> Flags:
    """Whether a sensor is fine enough to be held to the experience of another."""
    return (veteran.changes >= EXPERIENCED) & (r.resolution < 4 * veteran.mean_change)


def doubt_as_witness(witness: Records, accused: Records, stuck: Floats) -> Floats:
    """A witness that may be frozen cannot vouch that the process stood still.

    A spare has little record of its own, so its repeats are also held against the accused's.
    """
    unlike_accused = resembles(witness, accused) & (witness.run >= 3 + 4 * accused.longest_run)
    resting = witness.clamped * witness.run >= 3
    return np.maximum(stuck, UNUSUAL * (unlike_accused | resting))


def excursion(r: Records) -> Floats:
    """How far it has moved since it last agreed with another, where 1 is the most that is ordinary."""
    ordinary = np.maximum(EXCURSION * r.tolerance_at(r.agreed), ORDINARY_WANDERS * r.wander)
    return np.fmax(np.abs(r.last - r.agreed) / ordinary, 0.0)


def _one_count_at_a_time(r: Records) -> Floats:
    """1 for a sensor whose changes are single counts, 0 for one whose noise or motion spans several."""
    return np.clip((r.resolution / np.maximum(r.mean_change, 1e-100) - 0.7) / 0.3, 0.0, 1.0)
