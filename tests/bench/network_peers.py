"""Runs in a peer's own environment: a JSON job on stdin, a JSON answer on stdout."""

import json
import resource
import sys
import time

CPU_LIMIT = 10  # seconds for an exact solver, with its imports


def graphillion(job):
    from graphillion import GraphSet

    edges = [tuple(edge) for edge in job["edges"]]
    start = time.process_time()
    # Breadth first from a corner suits a grid, and ours gets no such hint.
    corner = min(job["terminals"], key=lambda node: sum(node in edge for edge in edges))
    GraphSet.set_universe(edges, traversal="bfs", source=corner)
    value = GraphSet.reliability(dict.fromkeys(edges, job["link"]), job["terminals"])
    return value, time.process_time() - start


def repyability(job):
    from repyability import Network

    links = {f"link {number}": (u, v, 1 - job["link"]) for number, (u, v) in enumerate(job["edges"])}
    start = time.process_time()
    value = float(Network(links, *job["terminals"]).sf())
    return value, time.process_time() - start


def pymoo(job):
    """The hypervolume of all that each run evaluated: as pymoo comes, then with our repair and start."""
    import numpy as np
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.core.repair import Repair
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling
    from pymoo.optimize import minimize

    from agent.planning.network.design import Designer
    from agent.planning.network.search.problem import POPULATION
    from agent.planning.network.topologies import Goal
    from tests.agent.planning.network.samples import offered

    designer = Designer(offered(job["shape"]), Goal())

    def run(seed, helped):
        ours, rng, seen = designer.problem(two_objectives=True), np.random.default_rng(seed), []

        class Links(Problem):
            def _evaluate(self, designs, out, *args, **kwargs):
                out["F"] = ours.measure(designs.astype(bool))
                seen.append(out["F"])

        class Connect(Repair):
            def _do(self, problem, designs, **kwargs):
                return ours.connect(designs.astype(bool), rng)

        extras = {"sampling": ours.sample(POPULATION, rng), "repair": Connect()} if helped else {}
        operators = {"crossover": TwoPointCrossover(), "mutation": BitflipMutation()}
        algorithm = NSGA2(POPULATION, **({"sampling": BinaryRandomSampling()} | operators | extras))
        links = Links(n_var=len(designer.candidates.cost), n_obj=2, xl=0, xu=1, vtype=bool)
        minimize(links, algorithm, ("n_eval", job["evaluations"]), seed=seed)
        return designer.hypervolume(np.concatenate(seen))

    return [[run(seed, helped) for seed in range(job["seeds"])] for helped in (False, True)]


if __name__ == "__main__":
    if sys.argv[1] != "pymoo":
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_LIMIT, CPU_LIMIT))
    print(json.dumps(globals()[sys.argv[1]](json.load(sys.stdin))))
