import pytest

from drivers import DriverError


def test_members_agree_near_twenty(build):
    a, b = build.sensor(driver="sim"), build.sensor(driver="sim")
    pairs = [(a.read(), b.read()) for _ in range(200)]
    assert all(abs(x - 20) < 0.3 and abs(x - y) < 0.1 for x, y in pairs)
    assert len({x for x, _ in pairs}) == 200


def test_fault_comes_only_in_its_time(build):
    offset = {"driver": "sim", "fault": "offset"}
    assert build.sensor(offset, fault_after="1h").read() < 21
    assert build.sensor(offset, fault_after="0s").read() > 29
    assert build.sensor(offset, fault_after="0s", fault_for="0s").read() < 21


def test_stuck_repeats_and_silence_fails(build):
    stuck = build.sensor(driver="sim", fault="stuck", fault_after="0s")
    assert len({stuck.read() for _ in range(5)}) == 1
    with pytest.raises(DriverError):
        build.sensor(driver="sim", fault="silence", fault_after="0s").read()
