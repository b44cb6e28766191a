from concurrent.futures import ThreadPoolExecutor

import pytest

from drivers import BusError, DriverError
from sim_hw.contract import attempt
from sim_hw.devices.modbus import with_crc
from tests.drivers.helpers import first_error, first_reading

BOTH = pytest.mark.parametrize("kind", ["modbus-rtu", "modbus-tcp"])
NEAR_20 = pytest.approx(20, abs=0.5)


def requests(rig, unit):
    return [record.detail[2:] for record in rig["bus"].history("request") if record.detail[0] == unit]


@BOTH
def test_neighbouring_registers_take_one_request_a_tick(build, rig, kind):
    places = (0, 2, 4, 10)
    for place in places:
        rig.signal(f"s{place}", value=place)
        rig.sensor(f"r{place}", kind, bus="bus", unit_id=1, register=place, signal=f"s{place}")
    sensors = [build.sensor(rig[f"r{place}"].table) for place in places]
    for _ in range(2):
        assert tuple(round(sensor.read()) for sensor in sensors) == places
    assert requests(rig, 1) == [(0, 6), (10, 2)] * 2


def test_long_run_of_registers_is_cut_at_the_limit(build, rig):
    devices = [rig.sensor(f"r{n}", "modbus-tcp", bus="bus", unit_id=1, register=2 * n) for n in range(70)]
    assert [sensor.read() for sensor in [build.sensor(d.table) for d in devices]] == [NEAR_20] * 70
    assert requests(rig, 1) == [(0, 124), (124, 16)]


def test_wrong_address_does_not_fail_its_neighbour(build, rig):
    table = rig.sensor("a", "modbus-rtu").table
    right, wrong = build.sensor(table), build.sensor(table, register=2)
    assert right.read() == NEAR_20
    with pytest.raises(DriverError, match="count from 0"):
        wrong.read()


def test_echo_is_named_and_then_handled(build, rig):
    rig.bus("bus", echo=True)
    table, relay = rig.sensor("a", "modbus-rtu", bus="bus").table, rig.relay("r", "modbus-rtu", bus="bus")
    del table["echo"]
    sensor = build.sensor(table, timeout="300ms")
    first_error(sensor, "echo = true")
    build.switch(relay.table).set(True)
    assert relay.closed and first_reading(sensor) == NEAR_20


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        ("modbus-rtu", "bad-crc", "CRC"),
        ("modbus-rtu", "garbage", "garbage"),
        ("modbus-tcp", "garbage", "not Modbus"),
    ],
)
def test_damaged_reply_is_a_failed_reading(build, rig, kind, fault, words):
    device = rig.sensor("a", kind)
    sensor = build.sensor(device.table, timeout="100ms")
    device.fault(fault)
    first_error(sensor, words)
    device.repair()
    assert first_reading(sensor) == NEAR_20


@BOTH
def test_late_reply_is_not_taken_for_the_next_requests(build, rig, kind):
    device = rig.sensor("a", kind)
    sensor = build.sensor(device.table, timeout="400ms")
    device.fault("late", 0.5)
    with pytest.raises(DriverError, match="no reply"):
        sensor.read()
    device.signal.set(30)
    device.fault("late", 0.2)
    assert first_reading(sensor) == pytest.approx(30, abs=0.5)


def test_very_late_reply_is_not_taken_for_another_registers(build, terminal):
    table = {"driver": "modbus", "port": terminal.port, "timeout": "500ms"}
    first, second = build.sensor(table, register=0), build.sensor(table, register=9)
    with pytest.raises(DriverError):
        first.read()
    terminal.read()
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(second.read)
        for value in (111, 222):
            terminal.read()
            terminal.write(with_crc(bytes([1, 3, 2, 0, value])))
        assert reading.result() == 222


@BOTH
def test_dead_device_is_backed_off_from_until_it_is_woken(build, rig, kind):
    dead, live = (rig.sensor(name, kind, bus="bus") for name in ("dead", "live"))
    dead.fault("silence")
    sensors = [build.sensor(dead.table, period=60, timeout="30ms"), build.sensor(live.table, period=60)]
    for _ in range(10):
        missed, value = (attempt(sensor.read) for sensor in sensors)
        assert type(missed) is DriverError and value == NEAR_20
    assert len(requests(rig, dead.unit)) == 3
    sensors[0].prepare()
    attempt(sensors[0].read), sensors[1].read()
    assert len(requests(rig, dead.unit)) == 4


def test_slow_device_gets_its_gap_before_each_request(build, rig):
    sensor = build.sensor(rig.sensor("a", "modbus-rtu", bus="bus").table, gap="100ms")
    sensor.read(), sensor.read()
    first, second = rig["bus"].history("request")
    assert second.time - first.time >= 0.1


def test_cut_cable_is_a_bus_fault(build, rig):
    devices = [rig.sensor(name, "modbus-rtu", bus="bus") for name in "ab"]
    sensors = [build.sensor(device.table, period=0.3) for device in devices]
    assert [first_reading(sensor) for sensor in sensors] == [NEAR_20] * 2
    rig["bus"].fault("silence")
    outcomes = [attempt(sensor.read) for sensor in sensors * 2]
    assert all(isinstance(outcome, BusError) for outcome in outcomes[1:])
    rig["bus"].repair()
    assert [first_reading(sensor) for sensor in sensors] == [NEAR_20] * 2


def test_dropped_idle_connection_costs_no_reading(build, rig):
    device = rig.sensor("a", "modbus-tcp")
    sensor = build.sensor(device.table)
    sensor.read()
    device.fault("unplug")
    device.repair()
    assert sensor.read() == NEAR_20


def test_inverted_coil_is_cleared_for_on(build, rig):
    relay = rig.relay("r", "modbus-tcp", coil=3)
    switch = build.switch(relay.table, invert=True, readback=True)
    switch.set(False)
    assert relay.commanded and switch.state() is False
