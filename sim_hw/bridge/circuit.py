"""The circuit around a bridge: a three-phase source behind its impedance, and one of four loads."""

import math
from dataclasses import dataclass
from typing import Literal

ARMS = ("a+", "a-", "b+", "b-", "c+", "c-")
PHASES = ("a", "b", "c")
Load = Literal["resistor", "inductive", "capacitor", "battery"]
LOADS: tuple[Load, ...] = ("resistor", "inductive", "capacitor", "battery")


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """In volts, ohms, henries, farads and hertz."""

    frequency: float = 50.0
    line_voltage: float = 400.0  # rms, line to line
    amplitudes: tuple[float, float, float] = (1.0, 1.0, 1.0)  # of each phase, against nominal
    angles: tuple[float, float, float] = (0.0, -120.0, 120.0)  # degrees; swap two for the other order
    source_resistance: float = 0.1
    source_inductance: float = 1e-3
    load: Load = "resistor"
    load_resistance: float = 20.0  # beside the capacitor; in series with the inductor or the battery
    load_inductance: float = 0.2
    load_capacitance: float = 2e-3
    battery_voltage: float = 480.0

    @property
    def line_peak(self) -> float:
        return self.line_voltage * math.sqrt(2)

    @property
    def phase_peaks(self) -> list[float]:
        return [self.line_peak / math.sqrt(3) * amplitude for amplitude in self.amplitudes]

    @property
    def mean_voltage(self) -> float:
        """The DC voltage of an ideal bridge."""
        return 3 / math.pi * self.line_peak


def sized_circuit(
    load: Load = "resistor",
    *,
    frequency: float = 50.0,
    line_voltage: float = 400.0,
    current: float = 30.0,
    reactance: float = 0.03,
    resistance: float = 0.01,
    smoothing: float = 15.0,
    battery: float = 0.85,
) -> Circuit:
    """A circuit that draws about `current` amperes DC.

    The source's `reactance` and `resistance` are shares of DC volts over DC amperes. `smoothing` is the
    load's time constant in radians of the supply, and `battery` its voltage over the line's peak.
    """
    peak, omega = line_voltage * math.sqrt(2), 2 * math.pi * frequency
    base = 3 / math.pi * peak / current
    charging = max(base - battery * peak / current - (reactance + 2 * resistance) * base, 0.01 * base)
    return Circuit(
        frequency=frequency,
        line_voltage=line_voltage,
        source_resistance=resistance * base,
        source_inductance=reactance * base / omega,
        load=load,
        load_resistance=charging if load == "battery" else base,
        load_inductance=smoothing * base / omega,
        load_capacitance=smoothing / base / omega,
        battery_voltage=battery * peak,
    )
