import math

import networkx as nx
import pytest

from agent.planning.network.nodes import with_nodes
from drivers.common.errors import InputError
from tests.agent.planning.network.samples import network_of
from tests.agent.runtime.scripted import bench, dead, group

__all__ = ["bench"]


def node_up(folder, text):
    (folder / "nodes.toml").write_text(text)
    network, notes = with_nodes(network_of(nx.path_graph(2))[0], 1.0, folder / "nodes.toml")
    return network.node_up.tolist(), notes


def test_a_node_takes_the_rate_that_a_gateway_measured(bench, tmp_path):
    bench.run(group(keys='mttf = "1000h"'), 120, {30: bench.does("tank.a", dead)})
    rate = bench.said("tank/reliability")[-1]["failure_rate_per_h"]
    up, notes = node_up(
        tmp_path, 'state_dir = "state"\nmission_time = 100\n[[node]]\nfailure_rate = { group = "tank" }'
    )
    assert up == pytest.approx([math.exp(-100 * rate)] * 2, rel=1e-4)
    assert "1 failure in" in notes[0]


def test_a_repaired_node_may_count_by_its_availability(tmp_path):
    text = 'mission_time = "1y"\nfigure = "availability"\n'
    text += '[[node]]\nnames = ["1"]\nfailure_rate = 0.01\nrepair_rate = 0.09'
    assert node_up(tmp_path, text)[0] == pytest.approx([1, 0.9])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[node]]\nfailure_rate = 1", "needs a time"),
        ("[[node]]\nreliability = 0.9\nspares = 1", "spares and repairs need a rate"),
        ("[[node]]\nnames = [7]\nreliability = 0.9", 'node 1, names: there is no node "7"'),
        ("[[node]]\nnames = [1, 1]\nreliability = 0.9", "given twice"),
    ],
)
def test_a_wrong_file_is_refused_at_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        node_up(tmp_path, text)
