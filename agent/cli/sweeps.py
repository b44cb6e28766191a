"""Rates on the command line, and the values of a --sweep: a list (0.1,0.5,1) or a range (1e-5..1e-3)."""

from collections.abc import Callable
from typing import Any

import click

from drivers.common.errors import InputError

MAX_CASES = 200
_POINTS = 9


class Amount(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A number within bounds. click's own range lets "nan" through."""

    name = "number"

    def __init__(self, least: float, most: float) -> None:
        self._least, self._most = least, most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = click.FLOAT.convert(value, param, ctx)
        if not self._least <= number <= self._most:
            self.fail(f"{value} is not a number from {self._least:g} to {self._most:g}", param, ctx)
        return number


FAILURE_RATE = Amount(1e-30, 1e12)


def sweep_values(written: str, convert: Callable[[str], Any]) -> list[Any]:
    """A range has every whole number, or else nine values: at equal ratios, or equal steps from 0."""
    ends = written.split("..")
    if len(ends) != 2:
        values = [convert(part.strip()) for part in written.split(",")]
    else:
        low, high = (convert(end.strip()) for end in ends)
        if isinstance(low, str) or not low < high < float("inf"):
            raise InputError(f"--sweep {written}: a range goes from a number to a larger one, like 0.1..1")
        if isinstance(low, int):
            values = list(range(low, min(high, low + MAX_CASES) + 1))
        else:
            shares = [point / (_POINTS - 1) for point in range(1, _POINTS - 1)]
            inner = [low * (high / low) ** share if low else high * share for share in shares]
            values = [low, *(float(f"{value:.12g}") for value in inner), high]
    if len(values) > MAX_CASES:
        raise InputError(f"--sweep: has more than the limit of {MAX_CASES} values: use fewer")
    return values
