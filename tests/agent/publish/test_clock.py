import time
from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st

from agent.publish import clock
from agent.publish.clock import WallClock, format_time, system_clock_is_set, was_set_by


@given(st.floats(-1e9, 1e10))
def test_a_time_is_rfc_3339_in_utc_to_the_millisecond(seconds):
    moment = datetime.fromisoformat(format_time(seconds))
    assert moment.tzinfo == UTC
    assert abs(moment.timestamp() - seconds) < 0.00051


def test_stamps_say_unsynced_until_the_clock_is_known_to_be_set_and_not_after(monkeypatch):
    monkeypatch.setattr(clock, "_ASK_EVERY_S", 0)
    answers = iter([False, True, False])
    wall = WallClock(lambda: 1.8e9, is_set=lambda: next(answers))
    assert [wall.stamp().fields().get("clock") for _ in range(3)] == ["unsynced", None, None]
    assert wall.stamp(1e9).clock == "unsynced"


def test_by_default_the_system_is_asked():
    assert ("clock" not in WallClock(lambda: 1.8e9).stamp().fields()) == system_clock_is_set()


def test_a_real_time_clock_that_lost_its_time_vouches_for_nothing(tmp_path):
    (tmp_path / "hctosys").write_text("1\n")
    for seconds, trusted in ((12, False), (int(time.time()), True)):
        (tmp_path / "since_epoch").write_text(f"{seconds}\n")
        assert was_set_by(tmp_path) is trusted
