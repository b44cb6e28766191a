"""Rule files, and the choice of an engine to run them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, get_args

import msgspec

from agent.analytics.fuzzy import Engine, NumpyEngine, RuleBase
from agent.analytics.fuzzy.conditions import parse
from agent.analytics.fuzzy.rulebase import Rule, UnknownNameError
from agent.analytics.fuzzy.variables import Term, Variable
from drivers.common.documents import read_toml
from drivers.common.errors import InputError, suggest
from drivers.common.settings import Settings, convert

HEALTH_RULES = Path(__file__).parents[1] / "core" / "health_rules.toml"
EngineName = Literal["numpy", "scikit-fuzzy"]


class _Output(Settings):
    range: tuple[float, float]
    terms: dict[str, Any]
    about: str = ""


class _Input(_Output):
    optional: bool = False


class _Rule(Settings):
    name: str
    condition: str = msgspec.field(name="if")
    then: str
    weight: float = 1.0


class _File(Settings):
    input: dict[str, Any]
    output: dict[str, Any]
    rule: list[_Rule]


def load_rules(path: Path | None, default: Path = HEALTH_RULES) -> RuleBase:
    """The rules of `default`, or those of `path` if they can stand in for them."""
    if path is None:
        return read_rules(default)
    return read_rules(path, like=read_rules(default))


def read_rules(path: Path, like: RuleBase | None = None) -> RuleBase:
    """Any rule file; or, given `like`, one that has the same output and some of the same inputs."""
    file = convert(read_toml(path), _File, str(path))
    if len(file.output) != 1:
        raise InputError(f"{path}: there are {len(file.output)} outputs: give exactly one")
    inputs = tuple(_variable(n, table, _Input, f"{path}: input, {n}") for n, table in file.input.items())
    (output,) = (_variable(n, table, _Output, f"{path}: output, {n}") for n, table in file.output.items())
    if like is not None:
        _check_fit(path, inputs, output, like)
    rules = []
    for rule in file.rule:
        with _refusing(f'{path}: rule "{rule.name}", if'):
            rules.append(Rule(rule.name, parse(rule.condition), rule.then, rule.weight))
    with _refusing(str(path)):
        return RuleBase(inputs, output, tuple(rules))


def make_engine(rules: RuleBase, name: EngineName = "numpy") -> Engine:
    if name not in get_args(EngineName):
        raise InputError(f'the engine "{name}" is unknown; {suggest(name, get_args(EngineName))}')
    with _refusing(f"the {name} engine"):
        if name == "numpy":
            return NumpyEngine(rules)
        from agent.analytics.fuzzy.scikit import ScikitEngine

        return ScikitEngine(rules)


@contextmanager
def _refusing(where: str) -> Iterator[None]:
    try:
        yield
    except UnknownNameError as error:
        raise InputError(f"{where}: {error}; {suggest(error.name, error.known)}") from None
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def _variable(name: str, table: object, kind: type[_Output], where: str) -> Variable:
    settings = convert(table, kind, where)
    terms = {term: _term(shape, f"{where}, terms, {term}") for term, shape in settings.terms.items()}
    optional = isinstance(settings, _Input) and settings.optional
    with _refusing(where):
        return Variable(name, *settings.range, terms, settings.about, optional)


def _term(shape: object, where: str) -> Term:
    if isinstance(shape, list) and shape and isinstance(shape[0], list):
        points = convert(shape, tuple[tuple[float, float], ...], where)
        with _refusing(where):
            return Term(points)
    corners = convert(shape, list[float], where)
    with _refusing(where):
        return Term.from_corners(corners)


def _check_fit(path: Path, inputs: tuple[Variable, ...], output: Variable, like: RuleBase) -> None:
    wanted = like.output
    if (output.name, output.low, output.high) != (wanted.name, wanted.low, wanted.high):
        raise InputError(
            f"{path}: output, {output.name}: these rules must give {wanted.name}: "
            f"write [output.{wanted.name}] with range = [{wanted.low:g}, {wanted.high:g}]"
        )
    offered = dict(zip(like.input_names, like.inputs, strict=True))
    for variable in inputs:
        if variable.name not in offered:
            raise InputError(f'{path}: unknown input "{variable.name}"; {suggest(variable.name, offered)}')
        if offered[variable.name].optional and not variable.optional:
            raise InputError(
                f"{path}: input, {variable.name}: is sometimes unknown: add optional = true, "
                f'and a rule for when "{variable.name} is unknown"'
            )
