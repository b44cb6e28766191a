import termios

import pytest

from drivers import DriverError
from sim_hw.waiting import wait_until
from tests.drivers.helpers import first_reading


def test_binary_command_is_sent_as_written(build, terminal):
    build.switch(driver="serial", port=terminal.port, hex=True, on="A0 01 01 A2", off="A0 01 00 A1").set(True)
    assert terminal.read() == b"\xa0\x01\x01\xa2"


def test_silent_relay_board_is_an_error(build, rig):
    relay = rig.relay("r", "serial")
    relay.fault("silence")
    with pytest.raises(DriverError, match="heard nothing"):
        build.switch(relay.table, timeout="50ms").set(True)


def test_relay_shares_a_port_with_the_stream_that_it_powers(build, rig):
    relay = rig.relay("r", "serial", bus="board")
    device = rig.sensor("a", bus="board", power="r")
    sensor = build.sensor(device.table)
    build.switch(relay.table).set(True)
    assert first_reading(sensor) == pytest.approx(20, abs=0.5)


def test_opening_the_port_for_a_sensor_does_not_click_its_dtr_relay(build, rig):
    relay = rig.relay("r", "dtr", bus="adapter")
    device = rig.sensor("a", bus="adapter")
    switch, sensor = build.switch(relay.table), build.sensor(device.table)
    switch.set(False)
    switch.close()
    first_reading(sensor)
    assert not relay.history("on")


def test_inverted_line_is_on_while_not_asserted(build, rig):
    relay = rig.relay("r", "rts")
    build.switch(relay.table, invert=True).set(False)
    assert wait_until(lambda: relay.closed)


def test_closing_the_port_does_not_hang_up(build, terminal):
    attributes = termios.tcgetattr(terminal.near)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(terminal.near, termios.TCSANOW, attributes)
    build.sensor(driver="serial", port=terminal.port).prepare()
    assert not termios.tcgetattr(terminal.near)[2] & termios.HUPCL


def test_port_without_modem_lines_says_so(build, terminal):
    with pytest.raises(DriverError, match="no DTR line"):
        build.switch(driver="dtr", port=terminal.port).set(True)


def test_asking_a_line_for_its_state_does_not_open_the_port_and_click_it(build, rig):
    relay = rig.relay("r", "dtr")
    switch = build.switch(relay.table)
    assert switch.state() is None
    switch.set(False)
    assert switch.state() is False
    assert not relay.history("on")
