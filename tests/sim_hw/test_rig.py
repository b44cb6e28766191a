import os
import statistics
import subprocess
import sys
import tty

import pytest

from sim_hw.waiting import wait_until


def readings(sensor, count=60):
    return [sensor.measure() for _ in range(count)]


def test_sensor_answers_only_while_powered_and_warm(rig):
    quick, slow = rig.sensor("quick", power="file"), rig.sensor("slow", power="quick-power", warmup="1h")
    assert not quick.answering
    quick.relay.path.write_text("1")
    wait_until(lambda: quick.history("reading"))
    assert slow.powered and not slow.history("reading")
    assert quick.history()[0].what == "on"


def test_thermometer_reads_85_while_it_warms_up(rig):
    probe = rig.sensor("a", "ds18b20", warmup="1h")
    assert "t=85000" in next(probe.sysfs.rglob("w1_slave")).read_text()


def test_each_signal_fault_shows_in_the_readings(rig):
    rig.signal(swing=0)
    sensors = {
        fault: rig.sensor(fault, "modbus-tcp") for fault in ("stuck", "offset", "noise", "spikes", "drift")
    }
    for fault, sensor in sensors.items():
        sensor.fault(fault, 600 if fault == "drift" else 5)
    assert len(set(readings(sensors["stuck"]))) == 1
    assert statistics.mean(readings(sensors["offset"])) == pytest.approx(25, abs=0.1)
    assert statistics.stdev(readings(sensors["noise"])) == pytest.approx(5, rel=0.4)
    assert {round(value) for value in readings(sensors["spikes"])} == {15, 20, 25}
    wait_until(lambda: sensors["drift"].measure() > 21)
    sensors["drift"].repair()
    assert sensors["drift"].measure() < 20.1


def test_failure_to_wake_shows_only_at_the_next_wake(rig):
    sensor = rig.sensor("a", power="serial")
    sensor.relay.command(True)
    sensor.fault("fails-to-wake")
    assert sensor.answering
    sensor.relay.command(False)
    sensor.relay.command(True)
    assert sensor.powered and not sensor.answering


def test_scenario_is_served_on_a_serial_port_that_is_given(rig):
    far, near = os.openpty()
    tty.setraw(near)
    rig.bus("cable", port=os.ttyname(near), baud=19200)
    rig.sensor("a", bus="cable", request="?", line="T={value}")
    os.write(far, b"?")
    assert os.read(far, 100).startswith((b"T=19.", b"T=20."))
    os.close(far), os.close(near)


def test_plugin_imports_nothing_heavy():
    code = (
        "import sys, sim_hw.pytest_plugin; print(*{'paho', 'serial', 'numpy', 'drivers'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


def test_agent_that_refuses_its_configuration_fails_the_test_with_its_message(agent):
    with pytest.raises(AssertionError, match="unknown key"):
        agent.start("mistake = 1")
