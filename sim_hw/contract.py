"""Tests that every driver should pass. Subclass one, as Test..., and give it a `harness` fixture."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from drivers import Context, DriverError, InputError
from drivers.guarded import GuardedSensor, GuardedSwitch
from drivers.registry import build_sensor, build_switch
from sim_hw.waiting import wait_until

PERIOD = 0.5


@dataclass(frozen=True, kw_only=True)
class SensorHarness:
    table: Mapping[str, Any]  # `driver` and its options, as in a configuration
    show: Callable[[float], object]  # make the device measure this, between 10 and 40
    unplug: Callable[[], object]
    replug: Callable[[], object]
    resolution: float = 0.5


@dataclass(frozen=True, kw_only=True)
class SwitchHarness:
    table: Mapping[str, Any]
    is_on: Callable[[], bool]
    sabotage: Callable[[], object] | None = None  # stop it from turning on, in a way that can be noticed


def attempt(read: Callable[[], float]) -> float | DriverError:
    try:
        return read()
    except DriverError as error:
        return error


class SensorContract:
    """The bare driver is called, so that an exception other than DriverError fails the test."""

    @pytest.fixture
    def sensor(self, harness: SensorHarness, tmp_path: Path) -> Iterator[GuardedSensor]:
        built = build_sensor(harness.table, Context(folder=tmp_path, period=PERIOD), "harness")
        yield built
        built.driver.close()

    def _expect(self, sensor: GuardedSensor, harness: SensorHarness, value: float) -> None:
        def arrived() -> bool:
            raw = attempt(sensor.driver.read)
            return (
                not isinstance(raw, DriverError)
                and abs(sensor.scaling.apply(raw) - value) <= harness.resolution
            )

        harness.show(value)
        wait_until(arrived, what=f"a reading of {value}")

    def test_readings_follow_the_device(self, sensor: GuardedSensor, harness: SensorHarness) -> None:
        for value in (12.0, 37.0):
            self._expect(sensor, harness, value)

    def test_building_touches_no_hardware(self, harness: SensorHarness, tmp_path: Path) -> None:
        harness.unplug()
        sensor = build_sensor(harness.table, Context(folder=tmp_path), "harness")
        assert sensor.bus and isinstance(sensor.bus, str)
        sensor.driver.close()

    def test_unknown_option_is_refused(self, harness: SensorHarness, tmp_path: Path) -> None:
        with pytest.raises(InputError, match="no_such_option"):
            build_sensor({**harness.table, "no_such_option": 1}, Context(folder=tmp_path), "harness")

    def test_lost_device_is_an_error_until_it_returns(
        self, sensor: GuardedSensor, harness: SensorHarness
    ) -> None:
        self._expect(sensor, harness, 20.0)
        harness.unplug()
        wait_until(lambda: isinstance(attempt(sensor.driver.read), DriverError), what="a DriverError")
        began = time.monotonic()
        outcome = attempt(sensor.driver.read)
        assert isinstance(outcome, DriverError) and str(outcome), (
            "an old value was served, or no reason given"
        )
        assert time.monotonic() - began < 20 * PERIOD, "a read must give up by itself"
        harness.replug()
        self._expect(sensor, harness, 30.0)

    def test_read_after_close_opens_again(self, sensor: GuardedSensor, harness: SensorHarness) -> None:
        self._expect(sensor, harness, 20.0)
        sensor.driver.close()
        sensor.driver.close()
        self._expect(sensor, harness, 30.0)


class SwitchContract:
    @pytest.fixture
    def switch(self, harness: SwitchHarness, tmp_path: Path) -> Iterator[GuardedSwitch]:
        built = build_switch(harness.table, Context(folder=tmp_path, period=PERIOD), "harness")
        yield built
        built.driver.close()

    def _expect(self, switch: GuardedSwitch, harness: SwitchHarness, on: bool) -> None:
        switch.driver.set(on)
        wait_until(lambda: harness.is_on() == on, what=f"the switch to be {'on' if on else 'off'}")

    def test_switch_follows_its_commands(self, switch: GuardedSwitch, harness: SwitchHarness) -> None:
        assert switch.bus and isinstance(switch.bus, str)
        for on in (False, True, True, False):
            self._expect(switch, harness, on)

    def test_closing_leaves_the_output_as_it_is(self, switch: GuardedSwitch, harness: SwitchHarness) -> None:
        for on in (True, False):
            self._expect(switch, harness, on)
            switch.driver.close()
            switch.driver.close()
            assert harness.is_on() == on

    def test_failure_to_switch_is_an_error(self, switch: GuardedSwitch, harness: SwitchHarness) -> None:
        if harness.sabotage is None:
            pytest.skip("this harness cannot break its switch")
        self._expect(switch, harness, False)
        harness.sabotage()
        with pytest.raises(DriverError, match=r"."):
            switch.driver.set(True)
