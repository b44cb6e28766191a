"""Independent answers for the Markov model: long arithmetic, and a simulation event by event."""

import math
import random

import mpmath


def textbook_generator(standby, members, crews, failure, repair):
    """The birth-death generator as nested lists; the state is the number of healthy members."""
    rows = [[0 * failure] * (members + 1) for _ in range(members + 1)]
    for healthy, row in enumerate(rows):
        if healthy:
            row[healthy - 1] = failure * (healthy if standby == "hot" else 1)
        if healthy < members:
            row[healthy + 1] = repair * min(crews, members - healthy)
        row[healthy] = -sum(row)
    return rows


def precise_figures(standby, members, crews, failure, repair, time, healthy):
    with mpmath.workdps(160):
        rates = mpmath.mpf(float(failure)), mpmath.mpf(float(repair))
        generator = mpmath.matrix(textbook_generator(standby, members, crews, *rates))
        repaired = mpmath.expm(generator * time)[healthy, :]
        mttf = mpmath.lu_solve(-generator[1:, 1:], mpmath.ones(members, 1))[healthy - 1]
        generator[0, :] = mpmath.zeros(1, members + 1)
        unrepaired = mpmath.expm(generator * time)[healthy, :]
        return {
            "availability": float(sum(repaired[1:])),
            "unavailability": float(repaired[0]),
            "reliability": float(sum(unrepaired[1:])),
            "unreliability": float(unrepaired[0]),
            "mttf_h": float(mttf),
        }


class SimulatedGroup:
    """The policy with its real clockwork: proof tests at a fixed interval, and a fixed warm-up gap."""

    def __init__(self, model, seed):
        self.model, self.random = model, random.Random(seed)
        self.restart()

    def restart(self):
        self.now = self.hours_without_value = self.warm_at = 0.0
        self.working, self.hidden, self.next_test = self.model.members, 0, self.model.proof_test_h

    def time_to_outage(self):
        self.restart()
        while self.working:
            self.advance()
        return self.now

    def unavailability(self, hours):
        start, lost = self.now, self.hours_without_value
        while self.now < start + hours:
            self.advance()
        return (self.hours_without_value - lost) / (self.now - start)

    def advance(self):
        model, spares = self.model, max(self.working - 1, 0)
        rates = {
            self.fail_over: model.failure_rate * (self.working > 0),
            self.fail_unseen: spares * model.dormant_rate,
            self.repair: model.repair_rate * min(model.crews, model.members - self.working - self.hidden),
        }
        then = min(self.now + self.random.expovariate(sum(rates.values())), self.next_test)
        warming = max(0.0, min(then, self.warm_at) - self.now)
        self.hours_without_value += warming if self.working else then - self.now
        self.now = then
        if then == self.next_test:
            self.hidden, self.next_test = 0, then + model.proof_test_h
        else:
            self.random.choices(list(rates), list(rates.values()))[0]()

    def fail_over(self):
        self.working, self.hidden = self.working - 1, 0
        while self.working and self.random.random() < self.model.wake_failure:
            self.working -= 1
        self.warm_at = self.now + self.model.warmup_h if self.working else 0.0
        self.next_test = self.now + self.model.proof_test_h if self.working > 1 else math.inf

    def fail_unseen(self):
        self.working, self.hidden = self.working - 1, self.hidden + 1

    def repair(self):
        self.working += 1
        if self.working + self.hidden == 2:
            self.next_test = self.now + self.model.proof_test_h
