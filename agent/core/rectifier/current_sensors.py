"""Three line currents sum to zero. When they do not, a current sensor is wrong, and no diode."""

import numpy as np

from agent.core.messages import Floats
from agent.core.rectifier.signals import POINTS, asymmetry, by_cycle

# The sum's rms, against the busiest line's, that sensors within about 5 % of their gain stay under.
_MISMATCH = 0.13


def rebuilt(currents: Floats, line: int) -> Floats:
    """`currents` with one line computed from the other two."""
    mended = currents.copy()
    mended[line] -= currents.sum(axis=0)
    return mended


def completed(samples: Floats) -> tuple[Floats, int | None]:
    """Rows ia, ib, ic and vdc with a current of NaN computed from the other two, and which that was."""
    absent = np.flatnonzero(np.isnan(samples[:3, :1]).any(axis=1))
    line = int(absent[0]) if absent.size else None
    if line is not None:
        samples = samples.copy()
        samples[line] = -samples[(line + 1) % 3] - samples[(line + 2) % 3]
    if not np.isfinite(samples).all():
        raise ValueError("the waveforms need vdc and two currents or more, all in finite numbers")
    return samples, line


def disagree(currents: Floats, noise: float) -> bool:
    excess = currents.sum(axis=0).var() - 3 * noise**2
    return bool(excess > max(_MISMATCH**2 * currents.var(axis=1).max(), 3 * noise**2))


def wrong_line(currents: Floats) -> int | None:
    """The line whose sensor explains the sum, or None if none clearly does."""
    cycle = by_cycle(currents).mean(axis=1)
    cycle -= cycle.mean(axis=1, keepdims=True)
    residual = cycle.sum(axis=0)
    size, mismatch = np.linalg.norm(cycle, axis=1) + 1e-300, np.linalg.norm(residual) + 1e-300
    if mismatch > 0.05 * size.max():
        # A wrong gain, or a sensor fitted backwards, leaves a copy of its own line in the sum.
        likeness = np.abs(cycle @ residual) / size / mismatch
        if likeness.max() > 0.95 and (np.sort(likeness)[1] < 0.9 or size.min() < 0.15 * size.max()):
            return int(likeness.argmax())
        if size.min() < 0.15 * mismatch:
            return int(size.argmin()) if np.sort(size)[1] > 0.15 * mismatch else None
        # One that clips or loses a half-wave is the only one whose replacement restores the symmetry.
        lopsided = np.array([asymmetry(rebuilt(cycle, line)) for line in range(3)])
        if lopsided.min() < min(0.07, 0.4 * np.sort(lopsided)[1]):
            return int(lopsided.argmin())
    # One that is noisy, or drops out, is the only line that does not repeat from cycle to cycle.
    restless = by_cycle(currents).std(axis=1).mean(axis=1)
    return int(restless.argmax()) if restless.max() > 3 * np.sort(restless)[1] else None


def six_pulse(vdc: Floats, noise: float) -> bool:
    """Whether a mean cycle of the DC voltage shows all six pulses, as it cannot with a lost phase."""
    harmonics = np.abs(np.fft.rfft(vdc)) * 2 / POINTS
    return bool(harmonics[6] > max(1.5 * harmonics[2], 1.5 * harmonics[1], noise))
