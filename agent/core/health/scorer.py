"""Scores one step's readings: gathers the evidence, runs the rules, and learns."""

import numpy as np

from agent.analytics.fuzzy import Engine
from agent.core.health import comparison, history
from agent.core.health import evidence as e
from agent.core.health.comparison import AGREES
from agent.core.health.panel import Panel
from agent.core.health.peers import Peers
from agent.core.health.records import LEARNED, SUSPICIONS, Records
from agent.core.layout import Layout
from agent.core.messages import Flags, Floats, Ints

LARGEST_READING = 1e100  # squares and sums of anything smaller stay finite
RESTART_PERIODS = 1e4  # how long the agent is taken to have been away
STILL_WITNESS = 3  # repeats
CLOSE_AGREEMENT = 0.75  # tolerances: closer than this, a pair may teach its peers' offsets


class Scorer:
    def __init__(self, layout: Layout, engine: Engine) -> None:
        self.layout = layout
        self.judge = e.Judge(engine)
        self.records = Records.fresh(layout)
        self.peers = Peers(layout)
        slots = layout.nobody + 1
        self.reading = np.full(slots, np.nan)
        self.health = np.full(slots, np.nan)
        self.evidence = np.repeat(e.NO_EVIDENCE, slots, axis=1)
        self.partner = np.arange(slots)  # whom each was last compared with, or itself
        # Where the quantity is, by the serving sensor with its unconfirmed jumps taken back.
        self.track = np.full(len(layout.specs), np.nan)
        self.track_at = np.full(len(layout.specs), np.nan)
        self._low, self._high = layout.per_sensor("low"), layout.per_sensor("high")

    def score(
        self, sensors: Ints, value: Floats, now: Floats, *, in_service: Flags, on_trial: Flags
    ) -> Floats:
        """The health of each reading. `sensors` is ascending; the two masks cover all sensors."""
        self.reading[sensors] = value
        evidence = e.NO_EVIDENCE.repeat(len(sensors), axis=1)
        excess = np.maximum(self._low[sensors] - value, value - self._high[sensors])
        inside = excess <= 0
        if np.count_nonzero(inside) == len(sensors):
            health = self._score_usable(sensors, value, now, excess, evidence, in_service, on_trial)
        else:
            evidence[e.MISSED] = np.isnan(value) * (self.evidence[e.MISSED, sensors] + 1)
            limit = np.clip(value, self._low[sensors], self._high[sensors])
            beyond = excess / self.records.take(sensors).tolerance_at(limit)
            evidence[e.OUT_OF_RANGE] = np.where(excess > 0, 1 + beyond, 0.0)
            health = self.judge.health(evidence)
            self.partner[sensors] = sensors
            # A healthy sensor at the end of the range may read a tolerance past it.
            usable = beyond <= 1
            if np.count_nonzero(usable):
                part = evidence[:, usable]
                health[usable] = self._score_usable(
                    sensors[usable], value[usable], now[usable], excess[usable], part, in_service, on_trial
                )
                evidence[:, usable] = part
        self.evidence[:, sensors] = evidence
        self.health[sensors] = health
        return health

    def follow(self, groups: Ints, source: Ints, now: Floats, read: Ints, good: Flags) -> None:
        """Move the track of each of `groups` to its serving sensor, and learn the peers' offsets."""
        records = self.records
        value = records.last[source]
        self.track[groups] = value - records.shift[source]
        self.track_at[groups] = now
        records.offset[read] = (
            records.last[read] - records.shift[read] - self.track[self.layout.group_of[read]]
        )
        if self.peers.count:
            residual = self.evidence[e.RESIDUAL, source]
            teaches = good & ~(residual > CLOSE_AGREEMENT)
            # Midway between two members, so that the one that is served does not pull its peers along.
            value = (value + records.last[self.partner[source]]) / 2
            tolerance = records.take(source).tolerance_at(value)
            self.peers.learn(groups[teaches], value[teaches], tolerance[teaches], (residual >= 0)[teaches])

    def note_verdict(self, sensor: int, *, by_operator: bool) -> None:
        """Remember what a sensor failed for: one that read wrong must prove that it reads right."""
        records, evidence, partner = self.records, self.evidence[:, sensor], self.partner[sensor]
        read_wrong = evidence[e.RESIDUAL] > AGREES or evidence[e.PEER_RESIDUAL] > AGREES
        if by_operator or read_wrong:
            records.dispute[sensor] = comparison.DISPUTE_CEILING
        jumped_once = evidence[e.OWN_JUMP] > 0.5 and evidence[e.NOISE] < 1.5 and not by_operator
        difference = abs(records.last[sensor] - records.last[partner])
        records.failed_by[sensor] = difference if jumped_once else np.inf
        witness_was_still = records.run[partner] >= STILL_WITNESS
        records.unproven[sensor] = records.last[sensor] if jumped_once and witness_was_still else np.nan
        records.only_silent[sensor] = evidence[e.MISSED] > 0 and records.dispute[sensor] < comparison.DISPUTED
        if evidence[e.STUCK] >= 1 or by_operator:
            # Whoever failed on this one's word alone is owed a fresh hearing.
            for other in self.layout.others[sensor]:
                if not np.isnan(records.unproven[other]) or (by_operator and records.only_silent[other]):
                    records.reset(other, SUSPICIONS)

    def resume(self, group: int, active: int, now: float) -> None:
        """After a restart, expect each sensor where it was: a fault may have come with the outage."""
        long_ago = now - RESTART_PERIODS * self.layout.specs[group].period
        self.records.read_at[self.layout.sensors(group)] = long_ago - 1
        if active >= 0:
            self.records.read_at[active] = self.track_at[group] = long_ago
            self.track[group] = self.records.last[active] - self.records.shift[active]

    def take_vindication(self, sensors: Ints) -> Floats:
        readings = self.records.vindicated[sensors]
        self.records.vindicated[sensors] = 0
        return readings

    def end_dispute(self, sensor: int) -> None:
        self.records.reset(sensor, ("dispute", "apart_for"))

    def clear_suspicions(self, sensor: int) -> None:
        self.records.reset(sensor, (*SUSPICIONS, "last", "read_at", "offset"))
        self.evidence[:, sensor] = e.NO_EVIDENCE[:, 0]
        self.health[sensor] = np.nan

    def forget(self, sensor: int) -> None:
        self.clear_suspicions(sensor)
        self.records.reset(sensor, LEARNED)
        self.peers.forget(self.layout.group_of[sensor])

    def _score_usable(
        self,
        sensors: Ints,
        value: Floats,
        now: Floats,
        excess: Floats,
        evidence: Floats,
        in_service: Flags,
        on_trial: Flags,
    ) -> Floats:
        groups = self.layout.group_of[sensors]
        serving = in_service[sensors]
        r = self.records.take(sensors)
        history.follow_steps(r, value, now, self.track[groups], self.track_at[groups])
        if np.count_nonzero(r.lurched) and np.count_nonzero(r.woke):
            history.weigh_sleep_jumps(r, value, self.records.take(self._witness(sensors, in_service)))
        history.follow_repeats(r, value, now, serving)
        r.clamped[:] = (excess >= 0) | (value == 0)
        accompanied = np.logical_or.reduce(in_service[self.layout.others[sensors]], axis=1)
        if np.count_nonzero(r.shift):
            if np.count_nonzero(alone := ~accompanied & (r.shift != 0)):
                comparison.settle_alone(r, alone)
            evidence[e.JUMP] = np.abs(r.shift) / r.allowed
        if np.count_nonzero(history.outlasts_record(r)):
            evidence[e.STUCK] = history.stuck_evidence(r)
        if np.count_nonzero(spared := accompanied & serving):
            evidence[e.EXCURSION] = history.excursion(r) * spared
        if np.count_nonzero(r.dispute > comparison.DISPUTED):
            self._acquit_returned(r, ~(accompanied | serving), groups)
            evidence[e.RESIDUAL] = comparison.remembered_residual(r, evidence[e.RESIDUAL])
        evidence[e.NOISE] = r.noise
        peer_distance = None
        if self.peers.count:
            peer_distance, several = self.peers.distance(groups, value, r.tolerance_at(value))
            evidence[e.PEER_RESIDUAL] = np.where(several, peer_distance, np.nan)
        health = self._decide(sensors, groups, r, evidence, peer_distance, serving, on_trial)
        self.records.put(sensors, r)
        return health

    def _decide(
        self,
        sensors: Ints,
        groups: Ints,
        r: Records,
        evidence: Floats,
        peer_distance: Floats | None,
        serving: Flags,
        on_trial: Flags,
    ) -> Floats:
        """Members that were read together go before a panel; the rest are judged on their own."""
        neighbours = groups[1:] == groups[:-1]
        if not np.count_nonzero(neighbours):
            self.partner[sensors] = sensors
            return self.judge.health(evidence)
        together = np.zeros(len(sensors), dtype=bool)
        together[1:] = neighbours
        together[:-1] |= neighbours
        if np.count_nonzero(together) == len(sensors):
            panel = Panel(self.layout, sensors, r, evidence, serving, on_trial[sensors])
            health, place = panel.score(self.judge, peer_distance)
            self.partner[sensors] = sensors[place]
            return health
        self.partner[sensors] = sensors
        health, at = self.judge.health(evidence), together.nonzero()[0]
        part, part_evidence = r.take(at), evidence[:, at]
        distance = None if peer_distance is None else peer_distance[at]
        health[at] = self._decide(
            sensors[at], groups[at], part, part_evidence, distance, serving[at], on_trial
        )
        r.put(at, part)
        evidence[:, at] = part_evidence
        return health

    def _witness(self, sensors: Ints, in_service: Flags) -> Ints:
        """For each sensor, the other member in service that was read most recently."""
        others = self.layout.others[sensors]
        read_at = self.records.read_at[others]
        latest = np.where(in_service[others] & (read_at == read_at), read_at, -np.inf).argmax(axis=1)
        witness: Ints = others[np.arange(len(sensors)), latest]
        return witness

    def _acquit_returned(self, r: Records, unwitnessed: Flags, groups: Ints) -> None:
        """A failed sensor that jumps back to where the quantity was last seen needs no witness."""
        if np.count_nonzero(unwitnessed):
            track = self.track[groups]
            off, tolerance = np.abs(r.last - track), r.tolerance_at(track)
            leapt = np.abs(r.step) > np.maximum(2 * off, tolerance / 2)
            acquitted = unwitnessed & leapt & (off < 2 * tolerance)
            r.dispute[acquitted] = 0
            comparison.forget_shift(r, acquitted)
