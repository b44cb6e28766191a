"""Turning a table of settings into a typed one, with errors that name the place and the fix."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from drivers.common.documents import read_toml
from drivers.common.durations import Hours, Seconds, parse_hours, parse_seconds
from drivers.common.errors import InputError, suggest

T = TypeVar("T")
_TYPE_WORDS = {
    "str": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}
_describe: Callable[[Any], inspect.Type] = cache(inspect.type_info)


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The base of every table of settings. Raise InputError in __post_init__ to refuse one."""


def load_settings(path: Path, kind: type[T]) -> T:
    return convert(read_toml(path), kind, str(path))


def convert(table: object, kind: type[T], where: str) -> T:
    """Check `table` against `kind`. `where` starts every message, such as the file's name."""
    _check(table, _describe(kind), where, [])
    try:
        return msgspec.convert(table, kind, dec_hook=_decode)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$")
        place, found = _follow(table, path)
        raise _refusal(where, place, _plain(cause, found)) from None


def _decode(kind: type, written: object) -> object:
    if kind is Seconds:
        return Seconds(parse_seconds(written))
    if kind is Hours:
        return Hours(parse_hours(written))
    raise NotImplementedError(kind)


def _refusal(where: str, place: Sequence[str], cause: str) -> InputError:
    return InputError(": ".join(part for part in (where, ", ".join(place), cause) if part))


def _item_place(place: list[str], index: int, item: object) -> list[str]:
    name = item.get("name") if isinstance(item, dict) else None
    label = f'"{name}"' if isinstance(name, str) else str(index + 1)
    return [*place[:-1], f"{place[-1] if place else 'item'} {label}"]


def _check(value: object, kind: inspect.Type, where: str, place: list[str]) -> None:
    """Refuse what msgspec lets through or cannot offer a fix for: NaN, unknown keys and choices."""
    if isinstance(value, float) and math.isnan(value):
        raise _refusal(where, place, "nan is not a number: give a value")
    match kind, value:
        case inspect.Metadata(), _:
            _check(value, kind.type, where, place)
        case inspect.UnionType(), _:
            choices = [t for t in kind.types if not isinstance(t, inspect.NoneType)]
            tables = [t for t in choices if isinstance(t, inspect.StructType)]
            if len(choices) == 1 or (len(tables) == 1 and isinstance(value, dict)):
                _check(value, (tables or choices)[0], where, place)
        case inspect.LiteralType(), str() if value not in kind.values:
            raise _refusal(where, place, f'"{value}" is unknown; {suggest(value, map(str, kind.values))}')
        case inspect.StructType(), dict():
            fields = {field.encode_name: field.type for field in kind.fields}
            for key, item in value.items():
                if key in fields:
                    _check(item, fields[key], where, [*place, key])
                elif kind.forbid_unknown_fields and key != kind.tag_field:
                    raise _refusal(where, place, f'unknown key "{key}"; {suggest(key, fields)}')
        case inspect.DictType(), dict():
            for key, item in value.items():
                _check(item, kind.value_type, where, [*place, key])
        case inspect.CollectionType(), list():
            for index, item in enumerate(value):
                _check(item, kind.item_type, where, _item_place(place, index, item))
        case inspect.CollectionType(), dict() if place:
            raise _refusal(where, place, "expected a list, got one table: head it with [[double brackets]]")
        case inspect.TupleType(), list():
            for item, item_kind in zip(value, kind.item_types, strict=False):
                _check(item, item_kind, where, place)


def _follow(value: Any, path: str) -> tuple[list[str], object]:
    """The place that one of msgspec's paths leads to, in the file's own names, and what is there."""
    place: list[str] = []
    for key, index in re.findall(r"\.([\w-]+)|\[(\d+|\.\.\.)\]", path):
        if key and isinstance(value, dict):
            place, value = [*place, key], value.get(key)
        elif index.isdigit() and isinstance(value, list):
            value = value[int(index)]
            place = _item_place(place, int(index), value)
        else:
            return place, None
    return place, value


def _plain(cause: str, found: object) -> str:
    if missing := re.fullmatch(r"Object missing required field `(.+)`", cause):
        return f'the key "{missing[1]}" is missing: add it'
    if not cause.startswith("Expected"):
        return cause

    def words(match: re.Match[str]) -> str:
        return " or ".join(_TYPE_WORDS.get(name, name) for name in match[1].split(" | ") if name != "null")

    if isinstance(found, str | int | float):
        cause = f"{cause.partition(', got')[0]}, got {msgspec.json.encode(found).decode()[:80]}"
    return "e" + re.sub(r"`([a-z |]+)`", words, cause)[1:]
