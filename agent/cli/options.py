"""Options and argument types that mean the same in every command."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from drivers.common.durations import parse_hours, parse_seconds
from drivers.common.errors import InputError

FILE = click.Path(path_type=Path, readable=False)  # the readers explain what is wrong with a file


class _Duration(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "duration"

    def __init__(self, parse: Callable[[object], float]) -> None:
        self._parse = parse

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return value if isinstance(value, float) else self._parse(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


SECONDS = _Duration(parse_seconds)
HOURS = _Duration(parse_hours)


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


def check_plot(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a plot that cannot be written before the work, not after it."""
    if path is None:
        return None
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"--plot {path}: the name must end in .png or .svg")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: the folder {path.parent} does not exist")
    if find_spec("matplotlib") is None:
        raise InputError('--plot needs matplotlib: run "pip install matplotlib"')
    return path


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
plot_option = click.option(
    "--plot", type=FILE, metavar="FILE", callback=check_plot, help="Write a picture, .png or .svg."
)
seed_option = click.option("--seed", type=click.IntRange(min=0), default=1, help="Repeats a random run.")
