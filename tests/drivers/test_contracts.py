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
    @pytest.fixture(params=["file", "serial", "dtr", "rts", "modbus-rtu", "modbus-tcp", "mqtt"])
    def harness(self, request, rig):
        relay = rig.relay("r", request.param)
        table, sabotage = relay.table, partial(relay.fault, "jammed")
        if request.param in ("dtr", "rts"):  # nothing is wired back, so only a lost port can be noticed
            sabotage = None
        if request.param == "mqtt":
            table["timeout"] = "1s"
        return SwitchHarness(table=table, is_on=lambda: relay.closed, sabotage=sabotage or self._unplug(rig))

    def _unplug(self, rig):
        return partial(rig["r-bus"].fault, "unplug")
