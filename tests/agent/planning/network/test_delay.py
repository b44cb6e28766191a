import networkx as nx
import numpy as np
import pytest

from agent.planning.network.delay import best_path_delay, path_delay
from agent.planning.network.graph import Network
from tests.agent.planning.network.samples import network_of


def network(*links):
    rows = np.array(links)
    nodes = int(rows[:, :2].max()) + 1
    return Network(tuple("abcdef"[:nodes]), rows[:, :2].astype(int), rows[:, 2], np.ones(nodes))


def test_without_neighbours_overhearing_saves_nothing():
    delay = best_path_delay(network((0, 1, 0.5), (1, 2, 0.25)), 0, 2)
    assert (delay.path, delay.hop_by_hop, delay.overhearing) == (["a", "b", "c"], 6, pytest.approx(6))


def test_parallel_links_carry_the_same_transmission():
    assert best_path_delay(network((0, 1, 0.5), (1, 0, 0.5)), 0, 1).hop_by_hop == pytest.approx(4 / 3)


def test_overhearing_matches_simulated_packets():
    rng = np.random.default_rng(1)
    direct, to_relay, onward = 0.3, 0.8, 0.9
    counts = []
    for _ in range(20_000):
        count = 1
        while rng.random() >= direct:
            if rng.random() < to_relay:
                count += rng.geometric(onward)
                break
            count += 1
        counts.append(count)
    delay = path_delay(network((0, 1, direct), (0, 2, to_relay), (2, 1, onward)), [0, 1], "")
    assert delay.hop_by_hop == pytest.approx(1 / direct)
    assert delay.overhearing == pytest.approx(np.mean(counts), rel=0.015)


@pytest.mark.parametrize("seed", range(10))
def test_overhearing_is_never_slower(seed):
    mesh, _ = network_of(nx.connected_watts_strogatz_graph(15, 4, 0.3, seed=seed))
    mesh.link_up[:] = np.random.default_rng(seed).uniform(0.05, 1, len(mesh.ends))
    delay = best_path_delay(mesh, 0, 14)
    assert 1 <= delay.overhearing <= delay.hop_by_hop + 1e-12
