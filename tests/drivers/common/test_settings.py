"""Durations, TOML files and typed settings, as people get them wrong."""

import math
from typing import Literal

import pytest

from drivers.common.durations import Seconds, parse_hours, parse_seconds
from drivers.common.errors import InputError
from drivers.common.settings import Settings, load_settings


class Probe(Settings):
    name: str
    period: Seconds
    mode: Literal["cold", "hot"] = "cold"
    gain: float = 1


class Site(Settings):
    probe: list[Probe]


CLEAN = '[[probe]]\nname = "°C"\nperiod = "2s"\n'


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("250ms", 0.25), ("1h30m", 5400), ("1.5 min", 90), ("2y", 63072000), ("never", math.inf)],
)
def test_durations(text, seconds):
    assert parse_seconds(text) == seconds


def test_bare_number_is_hours_only_where_hours_are_asked_for():
    assert parse_hours(5) == parse_hours("300m") == 5
    with pytest.raises(InputError, match='write "5s"'):
        parse_seconds(5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (path := tmp_path / "site.toml").write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    assert load_settings(path, Site) == Site([Probe("°C", Seconds(2))])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "gian = 2", 'probe "°C": unknown key "gian"; did you mean "gain"?'),
        (CLEAN + 'mode = "clod"', 'mode: "clod" is unknown; did you mean "cold"?'),
        (CLEAN + 'gain = "2"', 'gain: expected a number, got "2"'),
        (CLEAN + "gain = nan", "nan is not a number"),
        (CLEAN + "gain = 1,5", "write decimals with a point"),
        (CLEAN.replace('"2s"', "2s"), "go in quotes"),
        (CLEAN.replace("[[probe]]", "[probe]"), "[[double brackets]]"),
        ('[[probe]]\nname = "a"', 'the key "period" is missing'),
        (CLEAN.encode("cp1252"), "line 2: byte 0xb0 is not UTF-8"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested deeper"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_mistake_gets_a_message_with_the_file_and_the_fix(tmp_path, content, words):
    (path := tmp_path / "site.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError) as refusal:
        load_settings(path, Site)
    assert str(refusal.value).startswith(str(path))
    assert words in str(refusal.value)
