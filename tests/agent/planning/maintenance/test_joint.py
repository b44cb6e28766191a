import math
import random
from dataclasses import replace

import numpy as np
import pytest
from mdptoolbox.mdp import FiniteHorizon
from pytest import approx

from agent.planning.maintenance.joint import JointProblem, baselines, solve
from agent.planning.maintenance.joint_model import Choice, Supply
from agent.planning.maintenance.warning import Spare

PAIR = JointProblem(
    horizon_h=960,
    step_h=24,
    failure_rate=0.004,
    members=2,
    spares_age=False,
    healthy=2,
    stock=0,
    max_stock=2,
    spare=Spare(cost=200, lead_time_h=72, shortage_cost_per_hour=0.5),
    holding_cost_per_hour=0.05,
    failure_cost=500,
    outage_cost_per_hour=30,
    repair_cost=120,
    repair_success=0.4,
    replace_cost=40,
)
TRIO = replace(PAIR, members=3, spares_age=True, healthy=1, stock=1, spare=Spare(cost=300, lead_time_h=0))


@pytest.mark.parametrize("problem", [PAIR, TRIO])
def test_backward_induction_agrees_with_pymdptoolbox(problem):
    plan = solve(problem)
    process = plan.process
    supplies = np.eye(len(process.supplies))
    factors = zip(process.next_healthy, process.next_supply, strict=True)
    transitions = np.array([np.kron(healthy, supplies[supply]) for healthy, supply in factors])
    rewards = -np.minimum(process.cost, 1e12).reshape(len(transitions), -1).T
    peer = FiniteHorizon(transitions, rewards, 1, problem.steps)
    peer.run()
    assert plan.costs.ravel() == approx(-peer.V[:, 0], rel=1e-10)
    assert (plan.policy[0].ravel() == peer.policy[:, 0]).all()


def live_through(problem, choose, chance):
    """The cost of one random run, in continuous time and with none of the solver's tables."""
    healthy, stock, on_order, arrives, cost = problem.healthy, problem.stock, 0, None, 0.0
    for step in range(problem.steps):
        if step == arrives:
            stock, on_order = stock + on_order, 0
        choice = choose(step, healthy, Supply(stock, on_order, arrives - step if on_order else 0))
        mended = choice.replace + (choice.repair and chance.random() < problem.repair_success)
        healthy, stock = min(problem.members, healthy + mended), stock - choice.replace
        assert stock >= 0 and not (on_order and choice.order)
        if choice.order:
            on_order, arrives = choice.order, step + problem.lead_steps
        cost += choice.repair * problem.repair_cost + choice.replace * problem.replace_cost
        cost += choice.order * problem.spare.cost + stock * problem.holding_cost_per_hour * problem.step_h
        if healthy < problem.members and not stock:
            cost += problem.spare.shortage_cost_per_hour * problem.step_h
        left = problem.step_h
        while healthy and left > 0:
            left -= chance.expovariate(problem.failure_rate * (healthy if problem.spares_age else 1))
            healthy -= left > 0
            cost += problem.failure_cost * (healthy == 0)
        cost += max(left, 0) * problem.outage_cost_per_hour
    return cost


def assert_runs_cost(expected, problem, choose):
    chance = random.Random(1)
    costs = [live_through(problem, choose, chance) for _ in range(4000)]
    assert np.mean(costs) == approx(expected, abs=2.6 * np.std(costs) / math.sqrt(len(costs)))


@pytest.mark.parametrize("problem", [PAIR, TRIO])
def test_running_the_policy_costs_what_the_solver_expects(problem):
    plan = solve(problem)
    numbers = {supply: number for number, supply in enumerate(plan.process.supplies)}

    def choose(step, healthy, supply):
        return plan.process.choices[plan.policy[step, healthy, numbers[supply]]]

    assert_runs_cost(plan.expected_cost, problem, choose)


@pytest.mark.parametrize("name", ["run to failure", "replace on failure", "fixed interval"])
def test_rule_of_thumb_costs_what_running_it_does_and_more_than_the_policy(name):
    plan = solve(PAIR)
    [rule] = [rule for rule in baselines(plan.process) if rule.name == name]

    def choose(step, healthy, supply):
        wanted = 2 - healthy if healthy == 0 or name == "replace on failure" else 0
        if rule.interval_h and step and step * 24 % rule.interval_h == 0:
            wanted = max(1, 2 - healthy)
        used = min(wanted, supply.stock)
        return Choice(False, used, 0 if supply.on_order else max(0, rule.stock - supply.stock + used))

    assert_runs_cost(rule.expected_cost, PAIR, choose)
    assert rule.expected_cost > plan.expected_cost


def test_table_has_the_choice_of_every_state_once():
    plan = solve(PAIR)
    rules = list(plan.rules())
    for healthy, number in np.ndindex(plan.costs.shape):
        stock, on_order, due = plan.process.supplies[number]
        alike = [r for r in rules if (r.healthy, r.stock, r.on_order) == (healthy, stock, on_order)]
        [rule] = [r for r in alike if r.due_h is None or r.due_h[0] <= due * 24 <= r.due_h[1]]
        held = {plan.process.choices[c] for c in plan.policy[: round(rule.until_h / 24), healthy, number]}
        assert held == {(rule.repair, rule.replace, rule.order)}


def test_nothing_is_done_when_outages_cost_nothing():
    free = replace(PAIR, failure_cost=0, outage_cost_per_hour=0, spare=Spare(cost=0, lead_time_h=24))
    plan = solve(free)
    assert (plan.expected_cost, str(plan.now)) == (0, "wait")
