"""The detection targets, on real recordings."""

import csv

import pytest

from tests.bench import bench_detection as detection

AT_MOST = {"silent_injected": 1, "silent_real": 1, "wrong_overall": 0.2, "spare_awake": 10, "accused": 0}
AT_LEAST = {"served_injected": 97, "served_real": 95, "served_healthy": 99}


@pytest.fixture(scope="module")
def scorer(shared):
    return detection.load_scorer(shared)


def test_every_target_is_met_on_five_seeds(shared, scorer):
    for figures in detection.scores(scorer, shared / "data/pairs", detection.SEEDS):
        assert all(figures[name] <= limit for name, limit in AT_MOST.items()), figures
        assert all(figures[name] >= limit for name, limit in AT_LEAST.items()), figures


def test_fast_signals_get_no_healthy_sensor_accused(scorer, tmp_path):
    (figures,) = detection.scores(scorer, detection.write(tmp_path / "fast", detection.fast_signals()), [1])
    assert figures["accused"] == 0
    assert figures["silent_injected"] <= 1
    assert figures["spare_awake"] <= 10


def test_peers_settle_a_real_drift_before_it_is_five_degrees(shared, sparewatch, tmp_path):
    lines = (shared / "data/pairs/lab-drift.csv").read_text().splitlines()
    recording, out = tmp_path / "lab.csv", tmp_path / "out.csv"
    recording.write_text("\n".join([lines[0], *lines[8000:11200]]))
    settings = ["--sensors", "a,b", "--peers", "p1,p2", "--tolerance", 2, "--range=-10,60"]
    sparewatch("replay", recording, *settings, "--out", out)
    rows = zip(*(csv.DictReader(path.read_text().splitlines()) for path in (recording, out)), strict=True)
    read, served = next((read, served) for read, served in rows if served["failed"])
    assert (served["failed"], served["active"]) == ("a", "b")
    assert 2 < float(read["a"]) - float(read["b"]) < 5
