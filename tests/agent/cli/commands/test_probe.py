import json

import pytest


@pytest.fixture
def config(rig, tmp_path):
    def write():
        (path := tmp_path / "plant.toml").write_text('[gateway]\nid = "g"\n' + rig.config(period="2s"))
        return path

    return write


def test_probe_shows_raw_value_latency_and_all_four_orders(rig, config, sparewatch):
    rig.sensor("a", "modbus-rtu", scale=0.1)
    (sensor,) = json.loads(sparewatch("probe", config(), "--json").stdout)["sensors"]
    assert sensor["value"] == pytest.approx(20, abs=0.5) == sensor["raw"] / 10
    assert sensor["latency_ms"] > 0
    assert sparewatch("probe", config()).stdout.count("word_order") == 4


def test_sleeping_sensor_is_powered_for_the_read_and_put_back(rig, config, sparewatch):
    a = rig.sensor("a", power="file", warmup="100ms")
    assert "asleep" in sparewatch("probe", config(), "--no-power", "--wait", "0s", expect=1).stdout
    assert not a.history("on")
    sparewatch("probe", config())
    assert [record.what for record in a.history("on", "off")] == ["on", "off"]


def test_each_kind_of_trouble_is_named(rig, config, sparewatch):
    rig.sensor("good", "hwmon")
    rig.sensor("off", "hwmon").fault("offset", 3)
    rig.sensor("unscaled", "hwmon", gateway={"scale": 1000})
    rig.sensor("unplugged").fault("unplug")
    rig.sensor("jammed", "hwmon", power="modbus-tcp").relay.fault("jammed")
    report = json.loads(sparewatch("probe", config(), "--json", "--wait", "0s", expect=1).stdout)
    assert [sensor["origin"] for sensor in report["sensors"]] == [None, None, "sensor", "bus", "switch"]
    assert "differs from good" in report["sensors"][1]["advice"][-1]
    assert "check scale" in report["sensors"][2]["error"]


def test_probe_keeps_off_the_hardware_of_a_running_agent(rig, agent, sparewatch):
    rig.sensor("a", "hwmon")
    agent.start(rig.config())
    agent.expect_value()
    assert "is running" in sparewatch("probe", agent.config_path, expect=2).stderr


def test_with_no_file_it_lists_what_it_finds(rig, sparewatch):
    assert "No sensors" in sparewatch("probe", "--root", rig.bench.folder).stdout
    probe = rig.sensor("a", "ds18b20")
    assert f'id = "{probe.id}"' in " ".join(sparewatch("probe", "--root", rig.bench.folder).stdout.split())
    (found,) = json.loads(sparewatch("probe", "--root", rig.bench.folder, "--json").stdout)["found"]
    assert found["value"] == pytest.approx(20, abs=0.5)
