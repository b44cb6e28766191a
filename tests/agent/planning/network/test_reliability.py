import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.planning.network import frontier
from agent.planning.network.graph import Network, needed_blocks
from agent.planning.network.ordering import order_links
from agent.planning.network.reliability import MAX_STATES, Effort, solve
from tests.agent.planning.network.samples import by_enumeration, network_of, subdivided

CHANCES = st.sampled_from([0.9, 0.5, 0.75, 0.2, 0.99, 1.0, 0.6, 0.85, 0.0])


@st.composite
def questions(draw):
    """Small networks, with parallel links, self-loops, islands and certainties among them."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    nodes, links = int(rng.integers(2, 7)), int(rng.integers(3, 9))
    ends = rng.integers(nodes, size=(links, 2))
    if draw(st.booleans()):
        ends[:nodes] = [(node, (node + 1) % nodes) for node in range(min(nodes, links))]
    link_up, node_up = (np.array([draw(CHANCES) for _ in range(count)]) for count in (links, nodes))
    terminals = rng.permutation(nodes)[: draw(st.sampled_from([2, nodes, 3, 1]))].tolist()
    return Network(tuple(map(str, range(nodes))), ends, link_up, node_up), terminals


def with_zero(chances, index):
    return np.where(np.arange(len(chances)) == index, 0.0, chances)


@settings(max_examples=250)
@given(questions())
def test_failing_links_and_nodes_agree_with_enumeration(question):
    result, truth = solve(*question), by_enumeration(*question)
    assert result.exact
    assert (result.reliability, result.unreliability) == pytest.approx((truth, 1 - truth), abs=1e-12)


@settings(max_examples=80)
@given(questions())
def test_each_loss_agrees_with_enumeration(question):
    network, terminals = question
    result = solve(network, terminals, Effort(losses=True))
    for link in range(len(network.ends)):
        truth = by_enumeration(replace(network, link_up=with_zero(network.link_up, link)), terminals)
        assert result.without_link.get(link, result.reliability) == pytest.approx(truth, abs=1e-12)
    for node, without in result.without_node.items():
        others = [terminal for terminal in terminals if terminal != node]
        truth = by_enumeration(replace(network, node_up=with_zero(network.node_up, node)), others)
        assert without == pytest.approx(truth, abs=1e-12)


@pytest.mark.parametrize("terminals", [[0, 7], [1, 4, 6], range(8)])
def test_a_cube_with_failing_nodes_agrees_with_enumeration(terminals):
    network, _ = network_of(nx.hypercube_graph(3), 0.8)
    network = replace(network, node_up=np.array([1, 1, 0.9, 0.7, 1, 0.8, 1, 1]))
    assert solve(network, terminals).reliability == pytest.approx(
        by_enumeration(network, terminals), abs=1e-12
    )


def test_a_complete_graph_follows_gilberts_recurrence():
    connected = {1: 1.0}
    for n in range(2, 10):
        parts = (math.comb(n - 1, k - 1) * connected[k] * 0.6 ** (k * (n - k)) for k in range(1, n))
        connected[n] = 1 - sum(parts)
    assert solve(network_of(nx.complete_graph(9), 0.4)[0]).reliability == pytest.approx(
        connected[9], abs=1e-12
    )


def test_a_tiny_unreliability_keeps_its_digits():
    network, _ = network_of(nx.MultiGraph([(0, 1)] * 4), 1 - 2**-20)
    assert solve(network).unreliability == pytest.approx(2**-80, rel=1e-12, abs=0)


def test_states_too_wide_for_one_key_give_the_same_answer(monkeypatch):
    network, _ = network_of(nx.grid_2d_graph(5, 5), node=0.9)
    expected = solve(network, [0, 1, 2])
    monkeypatch.setattr(frontier, "_ROWS_PER_KEY", 2)
    wide = solve(network, [0, 1, 2])
    assert (wide.reliability, wide.states) == (
        pytest.approx(expected.reliability, abs=1e-14),
        expected.states,
    )


@pytest.mark.parametrize(
    ("graph", "widest"),
    [
        (nx.grid_2d_graph(10, 10), 11),
        (nx.grid_2d_graph(5, 40), 6),
        (subdivided(nx.grid_2d_graph(8, 8)), 10),
        (nx.wheel_graph(100), 4),
        (nx.complete_bipartite_graph(3, 40), 5),
        (nx.circular_ladder_graph(60), 6),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_order_is_narrow_however_the_input_is_shuffled(graph, widest, seed):
    network, _ = network_of(graph, seed=seed)
    (block,) = needed_blocks(network, range(len(graph)))
    order = order_links(block, MAX_STATES)
    assert sorted(order.links) == list(range(len(network.ends)))
    assert order.widths.max() <= widest


def test_what_lies_off_the_route_costs_nothing():
    graph = nx.complete_graph(40)
    nx.add_path(graph, [0, "a", "b"])
    network, numbers = network_of(graph)
    result = solve(network, [numbers[0], numbers["b"]])
    assert result.exact
    assert result.reliability == pytest.approx(0.81)


def test_a_long_chain_needs_no_recursion():
    network, _ = network_of(nx.path_graph(1500), 0.999)
    assert solve(network).reliability == pytest.approx(0.999**1499)


@pytest.mark.parametrize("terminals", [[0, 5], [0, 5, 9], None])
def test_monte_carlo_intervals_hold_the_exact_answer(terminals):
    twins = nx.grid_2d_graph(3, 3)
    twins.add_edges_from(nx.grid_2d_graph(range(2, 5), range(2, 5)).edges)
    network, _ = network_of(twins, 0.8, 0.97)
    truth = solve(network, terminals).reliability
    results = [solve(network, terminals, Effort(0, 3001, seed)) for seed in range(40)]
    assert not any(result.exact for result in results)
    assert sum(result.interval[0] <= truth <= result.interval[1] for result in results) >= 35
    assert max(result.interval[1] - result.interval[0] for result in results) < 0.06


@pytest.mark.parametrize("terminals", [[0, 5], None])
def test_sampled_losses_are_near_the_exact_ones(terminals):
    network, _ = network_of(nx.grid_2d_graph(4, 4), 0.8, 0.98)
    exact = solve(network, terminals, Effort(losses=True))
    sampled = solve(network, terminals, Effort(max_states=0, samples=100_000, losses=True))
    assert not sampled.losses_exact
    assert sampled.without_link == pytest.approx(exact.without_link, abs=0.012)
    assert sampled.without_node == pytest.approx(exact.without_node, abs=0.012)


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(17, 17), nx.complete_graph(30)])
def test_a_network_past_the_limit_is_sampled(graph):
    result = solve(network_of(graph)[0], effort=Effort(max_states=10**6, samples=2000))
    assert (result.exact, result.samples, result.states) == (False, 2000, 0)
    assert result.interval[0] < result.reliability <= result.interval[1]
