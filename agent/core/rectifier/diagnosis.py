"""What a few cycles of a bridge's waveforms say about its diodes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec.structs import replace

from agent.core.messages import Floats
from agent.core.rectifier import current_sensors, dropouts, shorts, signals, zero
from agent.core.rectifier.opens import find_opens
from agent.core.rectifier.signals import POINTS, by_cycle
from agent.core.rectifier.terms import (
    ARMS,
    CHANNELS,
    CURRENTS,
    BridgeFault,
    CurrentSensor,
    Diagnosis,
    UnfitCapture,
)

LOWEST_HZ, HIGHEST_HZ = 40.0, 420.0
MIN_CYCLES = 2
SAMPLES_PER_CYCLE = 32
_SLACK = 0.9  # a generator runs a little fast or slow, and is not refused for it
_TURN = np.exp(-2j * np.pi * np.arange(POINTS) / POINTS)


@dataclass(frozen=True, kw_only=True, slots=True)
class Wiring:
    """How a bridge is measured."""

    current_sensor: CurrentSensor = "dc"
    phase_order: Literal["abc", "acb"] | None = None
    idle_current: float = 0.0  # rms line amperes below which the bridge is idle


@dataclass(frozen=True, slots=True)
class _Record:
    """Waveforms in step with the supply."""

    currents: Floats
    vdc: Floats
    noise: float  # in a current as it was sampled
    derived: int | None


def diagnose(samples: Floats, rate: float, wiring: Wiring) -> Diagnosis:
    """`samples` has the rows ia, ib, ic and vdc, of half a second at most. Raises UnfitCapture.

    A current that is not measured is a row of NaN.
    """
    samples, unmeasured = current_sensors.completed(samples)
    period = supply_period(samples[:3], rate, wiring.idle_current)
    if period is None:
        return Diagnosis(idle=True, vdc=float(samples[3].mean()))
    factor = max(int(period / POINTS), 1)
    reduced = signals.averaged(samples, factor)
    rows = signals.smoothed(signals.in_step(reduced, period / factor))
    record = _Record(rows[:3], rows[3], signals.noise_level(reduced[:3], period / factor), unmeasured)
    if clipped := _clipped(samples, unmeasured):
        suspected = tuple(f for f in _diagnose_record(record, wiring).faults if f.mode == "short")
        hint = f"; what is left of it suggests that {suspected[0]}" if suspected else ""
        raise UnfitCapture("clipped", f"{clipped}: measure it on a wider range{hint}", suspected)
    return replace(_diagnose_checked(record, wiring), frequency_hz=rate / period)


def supply_period(currents: Floats, rate: float, idle_current: float = 0.0) -> float | None:
    """Samples a cycle, or None for an idle bridge. Raises UnfitCapture."""
    count = currents.shape[1]
    need = f"record {MIN_CYCLES} cycles or more, best about 10"
    too_short = f"the capture is too short: {count} samples, {1e3 * count / rate:.3g} ms"
    if rate < _SLACK * SAMPLES_PER_CYCLE * LOWEST_HZ:
        raise UnfitCapture(
            "too-slow",
            f"the capture is sampled too slowly: {rate:.4g} samples a second; "
            f"take {SAMPLES_PER_CYCLE} or more a cycle, which is 1600 a second at 50 Hz",
        )
    if count < _SLACK * SAMPLES_PER_CYCLE or count / rate < MIN_CYCLES / HIGHEST_HZ * _SLACK:
        raise UnfitCapture("too-short", f"{too_short}; {need}")
    period = signals.fundamental(currents) if currents.std(axis=1).max() > idle_current else None
    if period is None:
        # Between two charging pulses a working bridge is as quiet as an idle one.
        if count / rate < 1 / LOWEST_HZ:
            raise UnfitCapture("too-short", f"{too_short}, in which no cycle shows; {need}")
        return None
    frequency = rate / period
    in_range = _SLACK * LOWEST_HZ <= frequency <= HIGHEST_HZ / _SLACK
    if count < MIN_CYCLES * period * 0.97 and count / rate < MIN_CYCLES / LOWEST_HZ / _SLACK:
        raise UnfitCapture("too-short", f"{too_short}, less than {MIN_CYCLES} cycles; {need}")
    if not in_range:
        raise UnfitCapture(
            "frequency",
            f"the currents repeat at {frequency:.4g} Hz, outside {LOWEST_HZ:g} to {HIGHEST_HZ:g} Hz: "
            "check the unit of time, and that the capture is not too short",
        )
    if period < _SLACK * SAMPLES_PER_CYCLE:
        raise UnfitCapture(
            "too-slow",
            f"the capture is sampled too slowly: {period:.3g} samples a cycle at {frequency:.4g} Hz; take "
            f"{SAMPLES_PER_CYCLE} or more, which is {SAMPLES_PER_CYCLE * frequency:.0f} a second",
        )
    return period


def _clipped(samples: Floats, unmeasured: int | None) -> str | None:
    currents = samples[:3]
    residual = currents.sum(axis=0)
    for row, name in enumerate(CHANNELS):
        channel = samples[row]
        if row == unmeasured:
            continue
        # A line that is cut off at its extremes upsets the sum there.
        extreme = (channel == channel.max()) | (channel == channel.min())
        distorted = row < 3 and np.abs(residual[extreme]).max() > 0.2 * np.abs(channel).max()
        if (level := signals.rail(channel, distorted=bool(distorted))) is not None:
            return f"{name} is clipped at {level:.4g} in {np.mean(channel == level):.0%} of its samples"
    return None


def _diagnose_checked(record: _Record, wiring: Wiring) -> Diagnosis:
    """Diagnoses from the sensors that can be trusted."""
    if record.derived is not None or not current_sensors.disagree(record.currents, record.noise):
        return _diagnose_record(record, wiring)
    line = current_sensors.wrong_line(record.currents)
    if line is None:
        note = "the line currents do not sum to zero: check the current sensors; the diodes cannot be judged"
        return Diagnosis(bad_sensor="unknown", vdc=float(record.vdc.mean()), notes=(note,))
    mended = _Record(current_sensors.rebuilt(record.currents, line), record.vdc, record.noise, line)
    found = _diagnose_record(mended, wiring)
    note = f"the line currents do not sum to zero: check the sensor of {CURRENTS[line]}, which was left out"
    return replace(found, bad_sensor=CURRENTS[line], notes=(note, *found.notes))


def _diagnose_record(record: _Record, wiring: Wiring) -> Diagnosis:
    currents, notes, bad_sensor = _zeroed(record, wiring)
    cycles, vdc = by_cycle(currents), by_cycle(record.vdc[None])[0]
    order = _phase_order(cycles.mean(axis=1))
    faults, more = _faults(currents, vdc, record, wiring.phase_order)
    if record.derived is not None and faults and faults[0].mode == "phase-loss":
        # With two sensors there is no sum to check, and a dead one looks like a lost phase.
        spread = float(vdc.std(axis=0).mean() / np.sqrt(vdc.size))
        if faults[0].where != CURRENTS[record.derived][1] and current_sensors.six_pulse(
            vdc.mean(0), 8 * spread
        ):
            bad_sensor, faults = f"i{faults[0].where}", ()
            more = (f"{bad_sensor} reads nothing, yet the DC voltage has all six pulses: check its sensor",)
    rms = np.sqrt((cycles**2).mean(axis=(1, 2)))
    flowing = np.where(np.abs(cycles) > 2 * record.noise, cycles, 0).reshape(3, -1)
    arms = np.stack([np.maximum(flowing, 0).mean(axis=1), np.maximum(-flowing, 0).mean(axis=1)], axis=1)
    mean_vdc = float(vdc.mean())
    return Diagnosis(
        faults=faults,
        bad_sensor=bad_sensor,
        phase_order=order,
        vdc=mean_vdc,
        idc=float(arms.sum() / 2),
        ripple_pct=float(100 * vdc.mean(axis=0).std() / abs(mean_vdc)) if mean_vdc else None,
        unbalance_pct=float(100 * np.abs(rms - rms.mean()).max() / rms.mean()) if rms.any() else None,
        arm_currents=dict(zip(ARMS, arms.ravel().tolist(), strict=True)),
        notes=(*notes, *more),
    )


def _zeroed(record: _Record, wiring: Wiring) -> tuple[Floats, tuple[str, ...], str | None]:
    """The currents from their true zero, notes, and a sensor whose offset is too large to ignore."""
    currents = record.currents
    peak = np.abs(currents).max()
    coupled = wiring.current_sensor == "transformer"
    notes: tuple[str, ...] = ()
    if not coupled and zero.lost_dc(currents, record.vdc):
        coupled, notes = True, ("the currents have lost their DC part, as in a current transformer",)
    offset = abs(currents.sum(axis=0).mean())
    level = zero.find_zero(currents, record.vdc, trusted=not coupled and offset < 0.08 * peak)
    bad_sensor = None
    if not coupled and offset > max(0.15 * np.abs(currents - level[:, None]).max(), wiring.idle_current):
        line = int(np.abs(level).argmax())
        bad_sensor = CURRENTS[line]
        notes += (f"{bad_sensor} reads {level[line]:.3g} A at zero current: check its sensor",)
    return currents - level[:, None], notes, bad_sensor


def _faults(
    currents: Floats, vdc: Floats, record: _Record, order: str | None
) -> tuple[tuple[BridgeFault, ...], tuple[str, ...]]:
    """The faults as they stand at the end of the record, and notes."""
    cycles = by_cycle(currents)
    peaks = np.abs(cycles).max(axis=(0, 2))
    loaded = peaks >= min(8 * record.noise, 0.7 * peaks.max())
    cycles, vdc = cycles[:, loaded], vdc[loaded]
    if short := _short(cycles, vdc):
        return (short,), ()
    stretch = dropouts.changed_stretch(dropouts.arm_shares(cycles, record.noise))

    def opens_in(part: Floats) -> tuple[tuple[BridgeFault, ...], tuple[str, ...]]:
        noise = record.noise / np.sqrt(part.shape[1])
        known = order or _phase_order(cycles.mean(axis=1))
        return find_opens(part.mean(axis=1), noise, derived=record.derived, order=known)

    faults, notes = opens_in(cycles[:, stretch] if stretch[-1] else cycles)
    if stretch.any() and not stretch[-1] and not faults:
        passing = tuple(f for f in opens_in(cycles[:, stretch])[0] if f.mode == "phase-loss")
        if passing:
            return passing, (f"phase {passing[0].where} came back: look for a loose connection",)
    open_arms = {ARMS.index(arm) for fault in faults for arm in fault.arms}
    arm = dropouts.intermittent_arm(dropouts.find_pulses(currents, record.noise), open_arms)
    if arm is None or BridgeFault("phase-loss", ARMS[arm][0]) in faults:
        return faults, notes
    lasting = (fault for fault in faults if fault.where != ARMS[arm])
    return tuple(sorted([*lasting, BridgeFault("intermittent", ARMS[arm])])), notes


def _short(cycles: Floats, vdc: Floats) -> BridgeFault | None:
    """A short that lasts to the end of the record, or one that cleared, which is intermittent."""
    arms = shorts.shorted_arms(cycles, vdc)
    shorted = arms != shorts.NONE
    if not shorted.any():
        return None
    arm = int(np.bincount(arms[shorted]).argmax())
    size = np.abs(cycles).max(axis=(0, 2))
    # A short draws several times the load's current. Cycles as large as it, yet unlike it, speak against it.
    alike = size > 0.7 * size[shorted].mean()
    if np.count_nonzero(arms[alike] == arm) <= 0.5 * np.count_nonzero(alike):
        return None
    first = int(shorted.argmax())
    cleared = (~shorted & ~alike)[first:].any()
    return BridgeFault("intermittent" if cleared else "short", ARMS[arm])


def _phase_order(cycle: Floats) -> Literal["abc", "acb"] | None:
    phasors = cycle @ _TURN
    step = np.exp(2j * np.pi / 3 * np.arange(3))
    forward, backward = abs(phasors @ step), abs(phasors @ step.conj())
    if max(forward, backward) <= 1.25 * min(forward, backward):
        return None
    return "abc" if forward > backward else "acb"
