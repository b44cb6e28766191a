import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.store import store as store_module
from agent.store.limits import OutboxSettings
from agent.store.reader import StoreReader
from agent.store.store import Store
from drivers.common.durations import Seconds
from drivers.common.errors import InputError
from tests.agent.store.kit import add_event, add_values, event, full_disk, spooled


def told(store):
    types = [notice.type for notice in store.notices]
    store.notices.clear()
    return types


def unsent(store):
    return [json.loads(row.body) for row in store.events.waiting()]


def after_power_cut(store, folder):
    """The files as they are now, in another folder."""
    return Store(shutil.copytree(store.folder, folder))


def test_everything_survives_a_restart_and_ids_go_on(tmp_path):
    store = Store(tmp_path)
    store.stage([], {("snapshot", "tank"): {"failed": ["a"]}, ("feature", "stock"): [1, None]})
    first = add_event(store)
    add_values(store, 0, 1)
    store.close()
    store = Store(tmp_path)
    second = add_event(store)
    assert (store.snapshot("tank"), store.document("stock")) == ({"failed": ["a"]}, [1, None])
    assert (second["store"], second["id"]) == (first["store"], first["id"] + 1)
    assert (unsent(store), spooled(store), told(store)) == ([first, second], [0, 1], [])


def test_a_power_cut_keeps_what_was_committed_and_is_announced(tmp_path):
    store = Store(tmp_path / "a")
    first = add_event(store)
    store.stage([event()], {("snapshot", "tank"): {}})
    again = after_power_cut(store, tmp_path / "b")
    assert (unsent(again), again.snapshot("tank"), told(again)) == ([first], None, ["restarted"])
    assert again.identity == first["store"]


def test_a_second_agent_is_refused_until_the_first_has_gone(tmp_path):
    first = Store(tmp_path)
    with pytest.raises(InputError, match="another agent is using this state_dir"):
        Store(tmp_path)
    add_event(first)
    first.close()
    assert len(unsent(Store(tmp_path))) == 1


def test_a_file_is_not_a_state_dir(tmp_path):
    (tmp_path / "state").write_text("mine")
    with pytest.raises(InputError, match="is not a folder"):
        Store(tmp_path / "state")


@pytest.mark.parametrize("damage", ["text", "truncated", "pages", "foreign", "document"])
def test_a_corrupt_file_is_set_aside_whole_and_the_store_starts_anew(tmp_path, damage):
    store = Store(tmp_path)
    store.stage([event("x" * 900)] * 100, {("snapshot", "tank"): {"role": "failed"}})
    old = store.commit()[0]
    store.close()
    path = tmp_path / "state.db"
    sound = path.read_bytes()
    damaged = {
        "text": b"not a database" * 100,
        "truncated": sound[: len(sound) // 2],
        "pages": sound[:40960] + random.Random(1).randbytes(8192) + sound[49152:],
        "foreign": sound[:68] + b"ELSE" + sound[72:],
        "document": sound.replace(b'{"role"', b"\xff\xfegarbl"),
    }[damage]
    path.write_bytes(damaged)
    store = Store(tmp_path)
    assert "state.db.corrupt-1" in store.notices[0].message
    assert (told(store), store.durable) == (["store-replaced"], True)
    assert (tmp_path / "state.db.corrupt-1").read_bytes() == damaged
    new = add_event(store)
    assert (new["id"], new["store"] != old["store"]) == (1, True)


def test_only_the_latest_corrupt_files_are_kept(tmp_path):
    for _ in range(8):
        (tmp_path / "state.db").write_text("not a database" * 100)
        Store(tmp_path).close()
    assert sorted(path.name[-1] for path in tmp_path.glob("*corrupt*")) == list("45678")


def test_corruption_met_while_running_costs_the_queue_but_not_the_state(tmp_path):
    store = Store(tmp_path)
    store.stage([], {("snapshot", "tank"): {"role": "failed"}})
    add_values(store, *range(20_000))
    store.close()
    store = Store(tmp_path)
    with (tmp_path / "state.db").open("r+b") as file:
        file.seek(40960)
        file.write(bytes(200_000))
    with store.reading():
        spooled(store)
    store.commit()
    assert told(store) == ["store-replaced", "not-durable", "durable"]
    assert (store.spool.tally.lost, store.spool.tally.entries) == (20_000, 0)
    store.close()
    assert Store(tmp_path).snapshot("tank") == {"role": "failed"}


def fail_to_read(store):
    with store.reading():
        raise sqlite3.OperationalError("disk I/O error")


def test_a_read_that_fails_in_passing_costs_nothing_and_is_tried_again(tmp_path):
    store = Store(tmp_path)
    first = add_event(store)
    fail_to_read(store)
    assert store.due_in <= store_module.RETRY_S
    store.commit()
    assert (told(store), unsent(store), store.identity, store.due_in) == ([], [first], first["store"], None)
    assert not list(tmp_path.glob("*corrupt*"))


@pytest.mark.parametrize(("pause", "replaced"), [(5, True), (600, False)])
def test_a_file_is_given_up_only_after_a_minute_of_failed_reads(tmp_path, monkeypatch, pause, replaced):
    store = Store(tmp_path)
    for attempt in range(13):
        assert told(store) == []
        monkeypatch.setattr(store_module, "time", SimpleNamespace(monotonic=lambda n=attempt: n * pause))
        fail_to_read(store)
    assert ("store-replaced" in told(store)) == replaced


def test_a_full_disk_starts_a_new_store_and_all_reaches_the_disk_once_there_is_room(tmp_path):
    store = Store(tmp_path)
    before = add_event(store)
    add_values(store, 0)
    with full_disk():
        store.stage([], {("snapshot", "tank"): {"role": "failed"}})
        during = add_event(store)
        add_values(store, 1)
        store.commit(retry=True)
        seen = (store.durable, told(store), unsent(store), spooled(store))
    assert seen == (False, ["not-durable"], [before, during], [0, 1])
    assert (during["store"] != before["store"], during["id"]) == (True, 1)
    store.commit(retry=True)
    assert (store.durable, told(store)) == (True, ["durable"])
    store.close()
    store = Store(tmp_path)
    after = add_event(store)
    assert (after["store"], after["id"]) == (during["store"], 2)
    assert (unsent(store), spooled(store)) == ([before, during, after], [0, 1])
    assert (store.snapshot("tank"), told(store)) == ({"role": "failed"}, [])


def test_a_run_that_ends_on_a_full_disk_is_announced_by_the_next_under_a_new_store(tmp_path):
    store = Store(tmp_path)
    before = add_event(store)
    with full_disk():
        during = add_event(store)
        store.close()
    Store(tmp_path).close()  # a run too short to tell anyone
    store = Store(tmp_path)
    assert "could not be written" in store.notices[0].message
    assert store.identity not in (before["store"], during["store"])


@pytest.mark.parametrize("ending", ["store.close()", "os._exit(0)"])
def test_a_start_on_a_full_disk_still_restores_the_state_and_recovers(tmp_path, ending):
    script = (
        "import os, pathlib, sys; from agent.store.store import Store\n"
        "store = Store(pathlib.Path(sys.argv[1]))\n"
        f"store.stage([], {{('snapshot', 'tank'): {{'role': 'failed'}}}}); store.commit(); {ending}"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    with full_disk():
        store = Store(tmp_path)
    assert (store.durable, store.snapshot("tank")) == (False, {"role": "failed"})
    store.commit(retry=True)
    assert store.durable
    add_event(store)
    with StoreReader(tmp_path) as reader:
        assert len(reader.events()) == 1


def test_a_first_start_on_a_full_disk_runs_from_memory_and_recovers(tmp_path):
    with full_disk():
        store = Store(tmp_path / "new")
        first = add_event(store)
    assert told(store) == ["not-durable"]
    store.close()
    assert unsent(Store(tmp_path / "new")) == [first]


def test_a_read_only_folder_is_read_and_the_agent_runs_on(tmp_path):
    store = Store(tmp_path)
    add_values(store, 0)
    store.close()
    (tmp_path / "state.db").chmod(0o400)
    tmp_path.chmod(0o500)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("permissions do not bind root")
    store = Store(tmp_path)
    add_values(store, 1)
    assert (told(store), spooled(store)) == (["not-durable"], [0, 1])


def test_memory_stays_bounded_while_the_disk_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MEMORY_BYTES", 30_000)
    store = Store(tmp_path)
    with full_disk():
        for number in range(1000):
            add_values(store, number)
        kept = spooled(store)
    assert store.spool.memory <= 30_000
    assert kept == list(range(store.spool.tally.lost, 1000))


def test_at_the_limit_the_oldest_values_go_first_and_events_last(tmp_path):
    store = Store(tmp_path, OutboxSettings(max_mb=0.01))
    add_event(store)
    add_values(store, *range(500))
    kept = spooled(store)
    assert 0 < len(kept) < 500
    assert kept == list(range(store.spool.tally.lost, 500))
    while store.spool.tally.entries:
        assert store.events.tally.lost == 0
        add_event(store)
        store.enforce_limits(0)
    for _ in range(5):
        last = add_event(store)
        store.enforce_limits(0)
    assert store.spool.tally.lost == 500
    assert [e["id"] for e in unsent(store)] == list(range(store.events.tally.lost + 1, last["id"] + 1))
    assert store.events.tally.lost > 0


def test_the_spool_stops_growing_before_it_fills_the_disk(tmp_path, monkeypatch):
    def a_disk_of_12_mb(folder):
        used = sum(path.stat().st_size for path in tmp_path.iterdir())
        return SimpleNamespace(f_bavail=12_000_000 - used, f_frsize=1)

    monkeypatch.setattr(os, "statvfs", a_disk_of_12_mb)
    store = Store(tmp_path)
    for _ in range(60):
        store.spool.append(1, 0, bytes(200_000))
        store.enforce_limits(0)
        store.commit()
    assert a_disk_of_12_mb(tmp_path).f_bavail > 4_000_000
    assert [row.n for row in store.spool.waiting()] == list(range(store.spool.tally.lost + 1, 61))
    assert store.spool.tally.entries > 8


def test_history_is_kept_for_its_running_time_but_an_unsent_event_for_ever(tmp_path):
    now = [0.0]
    store = Store(tmp_path, OutboxSettings(history=Seconds(100)), lambda: now[0])
    for now[0] in (0, 50, 60, 120):
        add_event(store, f"at {now[0]}")

    def history():
        store.commit()
        with StoreReader(tmp_path) as reader:
            return [e["message"] for e in reader.events()]

    now[0] = 155
    assert len(history()) == 4
    for row in list(store.events.waiting()):
        store.events.remove(row, oldest=True)
    assert history() == ["at 60", "at 120"]


def test_the_file_shrinks_once_the_backlog_has_gone(tmp_path):
    store = Store(tmp_path)
    for _ in range(300):
        store.spool.append(1, 0, bytes(10_000))
    store.commit()
    for row in list(store.spool.waiting()):
        store.spool.remove(row, oldest=True)
    store.commit()
    assert (tmp_path / "state.db").stat().st_size < 100_000


def test_a_commit_is_synced_to_the_disk(tmp_path):
    db = Store(tmp_path).events.db
    assert isinstance(db, sqlite3.Connection)
    assert db.execute("SELECT * FROM pragma_journal_mode, pragma_synchronous").fetchone() == (b"wal", 2)


@given(st.lists(st.tuples(st.sampled_from(["add", "send", "pluck", "restart"]), st.booleans()), max_size=30))
def test_the_spool_is_a_list_whether_or_not_the_disk_takes_each_change(tmp_path_factory, moves):
    folder = tmp_path_factory.mktemp("spool")
    store, model = Store(folder), []
    for number, (move, disk_is_full) in enumerate(moves):
        rows = list(store.spool.waiting())
        if move == "add":
            model.append(number)
            store.spool.append(1, 0, b"%d" % number)
        elif move == "restart":
            store.close()
            store = Store(folder)
        elif rows:
            index = 0 if move == "send" else len(rows) // 2
            del model[index]
            store.spool.remove(rows[index], oldest=move == "send")
        if disk_is_full:
            with full_disk():
                store.commit(retry=True)
        else:
            store.commit(retry=True)
        assert [int(row.body) for row in store.spool.waiting()] == model
        assert store.spool.tally.entries == len(model)
    store.close()
