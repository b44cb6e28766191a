"""Time zones: offsets in cells and column names, and local times around a clock change."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from drivers.common.errors import InputError

# Only abbreviations with one meaning: CST, IST and BST each have several.
_HOURS = {"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_HOURS |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_HOURS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([01]?\d)(?::?([0-5]\d))?")
_IN_NAME = re.compile(r"(?<![a-z])(?:(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?|[ce]es?t|[emp][sd]t)(?![a-z/])")
_EPOCH = datetime(1970, 1, 1)


@lru_cache(maxsize=64)
def offset_seconds(zone: str) -> int | None:
    """How far ahead of UTC "+02:00", "gmt-6" or "cest" is."""
    if found := _OFFSET.fullmatch(zone):
        return int(found[1] + "1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
    return _HOURS[zone] * 3600 if zone in _HOURS else None


def find_zone(given: str | None, column_name: str) -> tzinfo | None:
    """The zone of times written without one: the user's, or the one in a name like "Time, GMT+02:00"."""
    if given is None:
        names = _IN_NAME.findall(column_name.lower())
        offset = offset_seconds(names[0]) if len(names) == 1 else None
        return None if offset is None else timezone(timedelta(seconds=offset))
    if (offset := offset_seconds(given.lower())) is not None and ("/" not in given and given != "CET"):
        return timezone(timedelta(seconds=offset))
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(given)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {given} is unknown: write it like Europe/Berlin or +02:00") from None


class LocalTime:
    """Turns local times into UTC. The hour that autumn repeats is told apart by the order of the rows."""

    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone or UTC
        fixed = self._zone.utcoffset(None)
        self._fixed = None if fixed is None else fixed.total_seconds()
        self._previous: float | None = None
        self._direction = 1
        self._repeats = False  # rows share times, as in long format

    def to_utc(self, local: float) -> float:
        if self._fixed is not None:
            return local - self._fixed
        moment = (_EPOCH + timedelta(seconds=local)).replace(tzinfo=self._zone)
        early, late = moment.timestamp(), moment.replace(fold=1).timestamp()
        previous, chosen = self._previous, early
        if previous is not None and early < late:
            first, second = (early, late)[:: self._direction]
            step = (first - previous) * self._direction
            chosen = first if step > 0 or (step == 0 and self._repeats) else second
        elif previous == early:
            self._repeats = True
        elif previous is not None:
            self._direction = 1 if early > previous else -1
        self._previous = chosen
        return chosen
