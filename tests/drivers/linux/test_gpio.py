"""At gpiod's boundary: no chip is involved."""

import errno

import gpiod
import pytest

from drivers import DriverError, InputError
from drivers.linux import gpio
from sim_hw.contract import SwitchContract, SwitchHarness
from tests.drivers.fake_gpio import FakeChip, FakeRequest

LINE = {"driver": "gpio", "line": 17, "settle": "0s"}


@pytest.fixture
def chip(monkeypatch):
    chip = FakeChip()
    monkeypatch.setattr(gpiod, "request_lines", chip.request_lines)
    monkeypatch.setattr(gpio, "_claims", {})
    return chip


class TestContract(SwitchContract):
    @pytest.fixture
    def harness(self, chip):
        return SwitchHarness(
            table=LINE, is_on=lambda: chip.levels[17][-1] == 1, sabotage=lambda: chip.shorted.update({17: 0})
        )


@pytest.mark.parametrize("active_low", [False, True])
@pytest.mark.parametrize("on", [False, True])
def test_line_shows_one_level_through_claim_close_and_reload(build, chip, active_low, on):
    for _ in range(2):
        switch = build.switch(LINE, active_low=active_low)
        switch.state()
        switch.set(on)
        switch.close()
    assert chip.levels == {17: [int(on != active_low)]}


def test_contact_is_read_back_on_another_line(build, chip):
    switch = build.switch(LINE, readback=27)
    switch.set(False)
    with pytest.raises(DriverError, match="reads back off"):
        switch.set(True)
    chip.shorted[27] = 1
    switch.set(True)


def test_lost_chip_is_claimed_again(build, chip):
    switch = build.switch(LINE)
    switch.set(True)
    chip.error = OSError(errno.EACCES, "Permission denied")
    with pytest.raises(DriverError, match='group "gpio"'):
        switch.set(False)
    chip.error = None
    switch.set(False)
    assert chip.levels[17] == [1, None, 0]


def test_real_gpiod_reports_a_missing_chip(build, tmp_path):
    with pytest.raises(DriverError, match="No such file"):
        build.switch(LINE, chip=str(tmp_path / "gpiochip9")).set(True)


def test_one_failed_read_does_not_let_go_of_the_line(build, chip, monkeypatch):
    def noisy(*_):
        raise OSError(errno.EIO, "Input/output error")

    switch = build.switch(LINE)
    switch.set(True)
    monkeypatch.setattr(FakeRequest, "get_value", noisy)
    with pytest.raises(DriverError, match="Input/output"):
        switch.state()
    assert chip.levels[17] == [1]


def test_a_line_cannot_be_its_own_contact(build):
    with pytest.raises(InputError, match="another line"):
        build.switch(LINE, readback=17)
