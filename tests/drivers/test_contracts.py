"""Our own drivers pass the contract that we offer to others."""

from functools import partial

import pytest

from sim_hw.contract import SensorContract, SensorHarness, SwitchContract, SwitchHarness

SENSORS = {
    "stream": {"kind": "serial"},
    "request": {"kind": "serial", "request": "T?\r", "checksum": "crc16"},
    **{
        kind: {"kind": kind}
        for kind in ("modbus-rtu", "modbus-tcp", "ds18b20", "hwmon", "iio", "file", "mqtt")
    },
}


class TestSensors(SensorContract):
    @pytest.fixture(params=SENSORS)
    def harness(self, request, rig):
        device = rig.sensor("a", **SENSORS[request.param])
        unplug = partial(device.fault, "unplug")
        return SensorHarness(table=device.table, show=device.signal.set, unplug=unplug, replug=device.repair)


class TestSwitches(SwitchContract):
    @pytest.fixture(params=["file", "serial", "dtr", "modbus-rtu", "modbus-tcp", "mqtt"])
    def harness(self, request, rig):
        relay = rig.relay("r", request.param)
        table = relay.table | ({"timeout": "1s"} if request.param == "mqtt" else {})
        # Nothing is wired back to a DTR relay's port, so only a lost port can be noticed.
        part, fault = (relay.bus, "unplug") if request.param == "dtr" else (relay, "jammed")
        return SwitchHarness(table=table, is_on=lambda: relay.closed, sabotage=partial(part.fault, fault))
