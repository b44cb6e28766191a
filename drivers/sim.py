"""A simulated sensor, for trying the agent with no hardware."""

import math
import random
import time
import zlib
from typing import Literal

from drivers.common.durations import Seconds
from drivers.common.errors import DriverError, InputError
from drivers.common.settings import Settings
from drivers.protocols import Context

SignalFault = Literal["stuck", "offset", "drift", "noise", "spikes"]
_SWING_SECONDS = 600
_SPIKE_CHANCE = 0.3


def distort(value: float, fault: str, size: float, age: float, chance: random.Random) -> float:
    """`value` as a sensor reports it `age` seconds into a fault. A drift grows by `size` a minute."""
    match fault:
        case "offset":
            return value + size
        case "drift":
            return value + size * age / 60
        case "noise":
            return value + chance.gauss(0, size)
        case "spikes" if chance.random() < _SPIKE_CHANCE:
            return value + chance.choice((-size, size))
    return value


class SimSensor:
    """A slow swing that the members of a group share, plus noise of each one's own."""

    class Options(Settings, frozen=True, kw_only=True):
        value: float = 20.0
        swing: float = 0.2
        noise: float = 0.04
        fault: Literal[SignalFault, "silence"] | None = None
        fault_after: Seconds = Seconds(20)
        fault_for: Seconds = Seconds(math.inf)
        fault_size: float = 10.0

        def __post_init__(self) -> None:
            if not all(map(math.isfinite, (self.value, self.swing, self.noise, self.fault_size))):
                raise InputError("value, swing, noise and fault_size must be finite")

    bus = "sim"

    def __init__(self, options: Options, context: Context) -> None:
        self._options = options
        self._phase = zlib.crc32(context.group.encode())
        self._chance = context.shared("sim chance", lambda: random.Random(1))
        self._start = context.shared("sim start", time.monotonic)
        self._last: float | None = None

    def read(self) -> float:
        options, elapsed = self._options, time.monotonic() - self._start
        value = options.value + options.swing * math.sin(math.tau * elapsed / _SWING_SECONDS + self._phase)
        value += options.noise * (2 * self._chance.random() - 1)
        if options.fault and 0 <= (age := elapsed - options.fault_after) < options.fault_for:
            if options.fault == "silence":
                raise DriverError("no answer (simulated)")
            if options.fault == "stuck" and self._last is not None:
                return self._last
            value = distort(value, options.fault, options.fault_size, age, self._chance)
        self._last = value
        return value

    def close(self) -> None:
        pass
