"""Durations as people write them: "250ms", "10s", "1h30m", "2y"."""

import math
import re

from drivers.common.errors import InputError

_SECONDS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_SECONDS["y"] = 8760 * _SECONDS["h"]
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PART = rf"({_NUMBER})\s*(ms|min|[smhdwy])\s*"
_MAX_LENGTH = 64


class Seconds(float):
    """A setting in seconds, written with a unit."""


class Hours(float):
    """A setting in hours, written with a unit or as a bare number."""


def parse_seconds(written: object) -> float:
    """The seconds in a duration with a unit. "never" is infinite."""
    text = str(written).strip()
    if text == "never":
        return math.inf
    if len(text) <= _MAX_LENGTH and re.fullmatch(f"(?:{_PART})+", text):
        return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))
    if len(text) <= _MAX_LENGTH and re.fullmatch(_NUMBER, text):
        raise InputError(f'{text} needs a unit: write "{text}s", or use ms, m, h, d, w or y')
    if text.startswith("-"):
        raise InputError(f"{text[:_MAX_LENGTH]} is negative: a duration is zero or more")
    raise InputError(f'"{text[:_MAX_LENGTH]}" is not a duration: write it like "250ms", "10s", "48h" or "2y"')


def parse_hours(written: object) -> float:
    """The hours in a duration, where a bare number means hours."""
    text = str(written).strip()
    if len(text) <= _MAX_LENGTH and re.fullmatch(_NUMBER, text):
        return float(text)
    return parse_seconds(text) / 3600
