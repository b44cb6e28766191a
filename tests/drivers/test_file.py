import os
import time

import pytest

from drivers import DriverError


def test_relative_path_starts_at_the_configuration(build, tmp_path):
    (tmp_path / "t").write_text("21500\r\n")
    assert build.sensor(driver="file", path="t", scale=0.001).read() == 21.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_is_read_however_it_was_saved(build, tmp_path, encoding):
    (tmp_path / "t").write_text("21.5 °C\n", encoding=encoding)
    assert build.sensor(driver="file", path="t").read() == 21.5


@pytest.mark.parametrize(("content", "words"), [("", "empty"), ("off", "no number"), ("1" * 99999, "limit")])
def test_file_without_a_number_is_a_failed_reading(build, tmp_path, content, words):
    (tmp_path / "t").write_text(content)
    with pytest.raises(DriverError, match=words):
        build.sensor(driver="file", path="t").read()


def test_comma_that_may_mark_decimals_is_refused_until_settled(build, tmp_path):
    (tmp_path / "t").write_text("21,5")
    with pytest.raises(DriverError, match=r'ambiguous: set decimal = ",".* or field'):
        build.sensor(driver="file", path="t").read()
    assert build.sensor(driver="file", path="t", field=1).read() == 21
    assert build.sensor(driver="file", path="t", decimal=",").read() == 21.5


def test_pipe_in_place_of_the_file_does_not_hang(build, tmp_path):
    os.mkfifo(tmp_path / "t")
    with pytest.raises(DriverError):
        build.sensor(driver="file", path="t").read()


def test_file_that_is_no_longer_written_is_stale(build, tmp_path):
    path, sensor = tmp_path / "t", build.sensor(driver="file", path="t", max_age="1m")
    path.write_text("1")
    assert sensor.read() == 1
    os.utime(path, (0, time.time() - 100))
    with pytest.raises(DriverError, match="max_age"):
        sensor.read()


def test_step_of_the_clock_does_not_age_a_file(build, tmp_path, monkeypatch):
    (tmp_path / "t").write_text("1")
    sensor = build.sensor(driver="file", path="t", max_age="1m")
    sensor.read()
    monkeypatch.setattr(time, "time", lambda: 4e9)
    assert sensor.read() == 1


def test_switch_writes_exactly_its_words(build, tmp_path):
    switch = build.switch(driver="file", path="relay", on="enabled", off="no")
    for on, word in ((True, "enabled"), (False, "no")):
        switch.set(on)
        assert (tmp_path / "relay").read_text() == word and switch.state() is on


def test_welded_relay_is_reported_as_that(build, rig):
    relay = rig.relay("r")
    relay.fault("welded")
    with pytest.raises(DriverError, match="reads back on after being switched off"):
        build.switch(relay.table, settle="20ms").set(False)


def test_file_from_before_the_clock_went_back_is_not_fresh(build, tmp_path):
    (path := tmp_path / "t").write_text("1")
    os.utime(path, (0, time.time() + 3600))
    sensor = build.sensor(driver="file", path="t", max_age="1m")
    with pytest.raises(DriverError, match="unknown age"):
        sensor.read()
    path.write_text("2")
    assert sensor.read() == 2
