"""One unchanged agent fails over through each sensor driver and each switch."""

import os
from pathlib import Path

from sim_hw.waiting import wait_until
from tests.hil.failover_checks import assert_no_wrong_value_is_good

# By group: its sensors, their switches, and what befalls the first.
GROUPS = {
    "stream": ({"kind": "serial", "vanishes": True}, "dtr", "unplug"),
    "request": (
        {"kind": "serial", "request": "T?\r", "checksum": "nmea", "line": "$T,{value}"},
        "rts",
        "bad-crc",
    ),
    "rtu": ({"kind": "modbus-rtu", "bus": "rs485"}, "modbus-rtu", "garbage"),
    "tcp": ({"kind": "modbus-tcp"}, "modbus-tcp", "silence"),
    "onewire": ({"kind": "ds18b20", "vanishes": True}, "gpio", "bad-crc"),
    "hwmon": ({"kind": "hwmon", "vanishes": True}, "file", "unplug"),
    "iio": ({"kind": "iio"}, "serial", "silence"),
    "file": ({"kind": "file"}, "file", "garbage"),
    "mqtt": ({"kind": "mqtt", "interval": "100ms"}, "mqtt", "silence"),
}
FAKE_CHIP = """
import gpiod
from tests.drivers.fake_gpio import FakeChip
gpiod.request_lines = FakeChip({wires}).request_lines
"""
SIM = """
[[group]]
name = "sim"
period = "500ms"
range = [0, 50]
tolerance = 0.5
sensor = [
  { name = "sim-a", driver = "sim", fault = "silence", fault_after = "3s" },
  { name = "sim-b", driver = "sim" },
]
"""


def test_failover_through_every_driver_and_switch(rig, agent, tmp_path):
    wires = {}
    for group, (keys, switch, _) in GROUPS.items():
        rig.signal(group)
        for name in (f"{group}-a", f"{group}-b"):
            power = "file" if switch == "gpio" else switch
            sensor = rig.sensor(name, signal=group, power=power, warmup="100ms", **keys)
            if switch == "gpio":
                wires[len(wires)] = str(sensor.relay.path)
    config = rig.config(period="500ms", warmup="500ms", proof_test="never")
    for line, path in wires.items():
        config = "\n".join(
            f'power = {{ driver = "gpio", line = {line} }}' if f'"{path}"' in row else row
            for row in config.split("\n")
        )
    (tmp_path / "sitecustomize.py").write_text(FAKE_CHIP.format(wires=wires))
    agent.start(
        config + SIM, env={"PYTHONPATH": os.pathsep.join(map(str, [tmp_path, Path(__file__).parents[2]]))}
    )

    for group in GROUPS:
        spare = rig[f"{group}-b"]
        agent.expect_value(group, source=f"{group}-a")
        wait_until(
            lambda spare=spare: spare.history("off") and not spare.powered, what=f"{spare.name} to sleep"
        )
    for group, (_, _, fault) in GROUPS.items():
        rig[f"{group}-a"].fault(fault)
    for group in GROUPS:
        agent.expect_failover(f"{group}-b", group)
        assert rig[f"{group}-b"].powered
    agent.expect_failover("sim-b", "sim")
    assert_no_wrong_value_is_good(agent)
    assert not agent.events("switch-fault")
