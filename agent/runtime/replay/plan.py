"""The settings of a replay: the options first, then the configuration, then estimates from the file."""

import math
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from agent.core.specs import GroupSpec, Standby
from agent.runtime.replay.guesses import guess_settings
from agent.runtime.replay.recording import START_ROWS, Recording
from drivers.common.errors import InputError, suggest

if TYPE_CHECKING:
    from agent.runtime.config import Config

DEFAULT_NAME = "replay"
_LARGEST = 1e100  # beyond it the estimates' arithmetic would overflow


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The group's settings as the user gave them. None is left out."""

    group: str | None = None
    standby: Standby | None = None
    period: float | None = None
    proof_test: float | None = None
    warmup: float | None = None
    tolerance: float | None = None
    tolerance_pct: float | None = None
    range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for option, value in (("--tolerance", self.tolerance), ("--tolerance-pct", self.tolerance_pct)):
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{option} {value:g}: give a number that is zero or more")
        for option, value in (("--period", self.period), ("--proof-test", self.proof_test)):
            if value == 0:
                raise InputError(f'{option} is zero: give a duration such as "10m"')
        if math.inf in (self.period, self.warmup):
            raise InputError('--period and --warmup cannot be "never": give a duration such as "10s"')


@dataclass(frozen=True)
class Plan:
    spec: GroupSpec
    origins: dict[str, str]  # where each setting came from: option, config, file, estimated or default


def configured_group(config: "Config", name: str | None) -> GroupSpec:
    if not config.specs:
        raise InputError(f"{config.path}: has no [[group]] to take settings from: add one")
    if name is None and len(config.specs) > 1:
        raise InputError(f"{config.path}: has several groups: give --group; {suggest('', config.numbers)}")
    if name is not None and name not in config.numbers:
        raise InputError(f'{config.path}: has no group "{name}"; {suggest(name, config.numbers)}')
    return config.specs[0 if name is None else config.numbers[name]]


def make_plan(recording: Recording, members: int, choices: Choices, configured: GroupSpec | None) -> Plan:
    origins = dict.fromkeys(("standby", "proof_test", "warmup"), "config" if configured else "default")
    origins |= dict.fromkeys(("tolerance", "tolerance_pct", "range"), "config" if configured else "estimated")
    given: dict[str, Any] = {key: value for key in origins if (value := getattr(choices, key)) is not None}
    origins = {"period": "option" if choices.period else "file"} | origins | dict.fromkeys(given, "option")
    if choices.range:
        given["low"], given["high"] = given.pop("range")
    if configured is None and "tolerance" in given and "tolerance_pct" not in given:
        given["tolerance_pct"], origins["tolerance_pct"] = 0.0, "default"
    names = _plain_names(recording.channels.names)
    base = configured or _estimated_group(recording, members, choices)
    spec = replace(base, sensors=names[:members], peers=names[members:], period=recording.period, **given)
    if spec.tolerance == spec.tolerance_pct == 0:
        raise InputError("--tolerance is zero, so no two sensors would agree: give how far they may differ")
    if spec.standby == "auto":
        recording.table.note('standby "auto" is replayed as "cold"; --standby tries another')
        spec = replace(spec, standby="cold")
    return Plan(spec, origins)


def _estimated_group(recording: Recording, members: int, choices: Choices) -> GroupSpec:
    low, high = choices.range or (-_LARGEST, _LARGEST)
    rows = (sample.values[:members] for sample in recording.samples())
    usable = (row for row in rows if any(low <= value <= high for value in row))
    start = np.array(list(islice(usable, START_ROWS))).reshape(-1, members)
    start[(start < low) | (start > high)] = math.nan
    guess = guess_settings(start)
    return GroupSpec(
        name=choices.group or DEFAULT_NAME, sensors=(), period=recording.period, **guess._asdict()
    )


def _plain_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Results join names with "+", so a name holds none."""
    plain = [name.replace("+", "_") for name in names]
    return tuple(name if plain.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(plain, 1))
