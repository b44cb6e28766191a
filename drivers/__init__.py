"""Drivers for sensors, switches and waveform sources."""

from drivers.common.durations import Seconds
from drivers.common.errors import BusError, DriverError, InputError, SparewatchError
from drivers.common.settings import Settings
from drivers.protocols import Context, Sensor, Switch

__all__ = [
    "BusError",
    "Context",
    "DriverError",
    "InputError",
    "Seconds",
    "Sensor",
    "Settings",
    "SparewatchError",
    "Switch",
]
