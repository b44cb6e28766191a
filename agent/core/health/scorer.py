"""Scores one step's readings: gathers the evidence, runs the rules, and learns."""

import numpy as np

from agent.analytics.fuzzy import Engine
from agent.core.health import comparison, history
from agent.core.health import evidence as e
from agent.core.health.comparison import AGREES, Comparison
from agent.core.health.peers import Peers
from agent.core.health.records import LEARNED, SUSPICIONS, Records
from agent.core.layout import Layout
from agent.core.messages import Flags, Floats, Ints

LARGEST_READING = 1e100  # squares and sums of anything smaller stay finite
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
        self.partner = np.full(slots, layout.nobody)
        # Where the quantity is, by the serving sensor with its unconfirmed jumps taken back.
        self.track = np.full(len(layout.specs), np.nan)
        self.track_at = np.full(len(layout.specs), np.nan)
        self._low, self._high = layout.per_sensor("low"), layout.per_sensor("high")
        self._voices = np.full(slots, np.nan)

    def score(
        self, sensors: Ints, value: Floats, now: Floats, *, in_service: Flags, on_trial: Flags
    ) -> Floats:
        """The health of each reading.

        Members `in_service` may confirm or contradict another; those `on_trial` may only confirm.
        """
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
            self.partner[sensors] = self.layout.nobody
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
            tolerance = records.take(source).tolerance_at(value)
            self.peers.learn(groups[teaches], value[teaches], tolerance[teaches], (residual >= 0)[teaches])

    def note_verdict(self, sensor: int, *, by_operator: bool) -> None:
        """A verdict ends the group's dispute, but one that read wrong must prove that it reads right."""
        records, evidence, partner = self.records, self.evidence[:, sensor], self.partner[sensor]
        read_wrong = max(evidence[e.RESIDUAL], 0) > AGREES or evidence[e.PEER_RESIDUAL] > AGREES
        if by_operator or (read_wrong and evidence[e.STUCK] < 1):
            records.dispute[sensor] = comparison.DISPUTE_CEILING
        else:
            records.dispute[sensor] = 0
        if (
            not by_operator
            and evidence[e.OWN_JUMP] > 0.5
            and evidence[e.NOISE] < 1.5
            and records.run[partner] >= history.SLEEP_JUMP_HOLD
        ):
            records.unproven[sensor] = records.last[sensor]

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
        woke = history.follow_steps(r, value, now, self.track[groups], self.track_at[groups])
        lurched = np.count_nonzero(r.lurched)
        if lurched and np.count_nonzero(woke):
            witness = self._witness(sensors, in_service)
            history.weigh_sleep_jumps(r, value, woke, self.records.take(witness))
        history.follow_repeats(r, value, now, woke, serving & (r.run * r.clamped == 0))
        r.clamped[:] = (excess >= 0) | (value == 0)
        if np.count_nonzero(r.run):
            evidence[e.STUCK] = history.stuck_evidence(r)
        evidence[e.NOISE] = r.noise
        peer_distance = None
        if self.peers.count:
            peer_distance, several = self.peers.distance(groups, value, r.tolerance_at(value))
            evidence[e.PEER_RESIDUAL] = np.where(several, peer_distance, np.nan)
        if np.count_nonzero(r.shift):
            alone = ~in_service[self.layout.others[sensors]].any(axis=1)
            self._acquit_returned(r, alone & ~serving, groups)
            comparison.settle_alone(r, alone)
            evidence[e.JUMP] = np.abs(r.shift) / r.allowed
        if np.count_nonzero(groups[1:] == groups[:-1]):
            health = self._score_together(sensors, r, evidence, peer_distance, in_service, on_trial)
        else:
            self.partner[sensors] = self.layout.nobody
            if np.count_nonzero(r.dispute > comparison.DISPUTED):
                evidence[e.RESIDUAL] = comparison.remembered_residual(r, evidence[e.RESIDUAL])
            has_spare = in_service[self.layout.others[sensors]].any(axis=1)
            evidence[e.EXCURSION] = history.excursion(r) * (has_spare & serving)
            health = self.judge.health(evidence)
        self.records.put(sensors, r)
        return health

    def _witness(self, sensors: Ints, in_service: Flags) -> Ints:
        """For each sensor, the other member in service that was read most recently."""
        others = self.layout.others[sensors]
        read_at = np.where(
            in_service[others], np.nan_to_num(self.records.read_at[others], nan=-np.inf), -np.inf
        )
        witness: Ints = others[np.arange(len(sensors)), read_at.argmax(axis=1)]
        return witness

    def _acquit_returned(self, r: Records, unwitnessed: Flags, groups: Ints) -> None:
        """A failed sensor that jumps back to where the quantity was last seen needs no witness."""
        if np.count_nonzero(unwitnessed):
            track = self.track[groups]
            back = np.abs(r.last - track) < 2 * r.tolerance_at(track)
            r.dispute[unwitnessed & back & (np.abs(r.step) > r.allowed)] = 0

    def _compare(self, sensors: Ints, r: Records, speaks: Flags) -> Comparison:
        self._voices[sensors] = np.where(speaks, r.last, np.nan)
        found = comparison.compare(self.layout, sensors, r, self._voices)
        self._voices[sensors] = np.nan
        return found

    def _score_together(
        self,
        sensors: Ints,
        r: Records,
        evidence: Floats,
        peer_distance: Floats | None,
        in_service: Flags,
        on_trial: Flags,
    ) -> Floats:
        serving = in_service[sensors]
        partner, residual = self._compare(sensors, r, serving)
        if np.count_nonzero(serving) < len(sensors):
            partner, residual = self._hear_the_failed(
                sensors, r, partner, residual, serving, on_trial[sensors]
            )
        compared = residual >= 0
        # A sensor with no partner is given itself, and each use of `other` is masked by the residual.
        place = np.where(compared, sensors.searchsorted(partner), np.arange(len(sensors)))
        comparison.follow_unrest(r, compared & (r.woke + r.woke[place] == 0))
        other = r.take(place)
        apart = np.count_nonzero(residual > AGREES)
        if apart:
            comparison.discount_common_motion(r, other, compared)
            other.shift[:] = r.shift[place]
            evidence[e.OWN_JUMP] = comparison.own_share(r, other, residual)
            evidence[e.OWN_NOISE] = comparison.own_noise(r, other, residual)
            evidence[e.PARTNER_STUCK] = (
                history.doubt_as_witness(other, r, evidence[e.STUCK, place]) * compared
            )
            evidence[e.OUTVOTED] = _outvoted(residual, place, peer_distance)
        evidence[e.RESIDUAL] = comparison.remembered_residual(r, residual)
        self.partner[sensors] = partner
        health = self.judge.health(evidence)
        faulty = health < e.FAULTY
        explained = serving & (faulty | faulty[place])
        if apart and np.count_nonzero(explained):
            self._excuse(sensors, r, evidence, health, serving & ~faulty, explained & ~faulty, place)
        comparison.learn_from_comparison(r, other, residual, explained)
        return health

    def _hear_the_failed(
        self, sensors: Ints, r: Records, partner: Ints, residual: Floats, serving: Flags, on_trial: Flags
    ) -> Comparison:
        """A failed member's reading counts only where it agrees, or where it casts doubt on its verdict."""
        unheard = np.isnan(residual)
        anyone = self._compare(sensors, r, serving | ~np.isnan(r.last))
        place = sensors.searchsorted(np.where(anyone.residual >= 0, anyone.partner, sensors))
        heard = (anyone.residual <= AGREES) & (on_trial[place] | ~serving)
        if np.count_nonzero(r.unproven == r.unproven):
            r.unproven[r.run[place] == 0] = np.nan
            moved_on = np.abs(r.last - r.unproven) > 2 * r.tolerance_at(r.unproven)
            heard |= moved_on[place]
        heard &= unheard
        return Comparison(
            np.where(heard, anyone.partner, partner), np.where(heard, anyone.residual, residual)
        )

    def _excuse(
        self,
        sensors: Ints,
        r: Records,
        evidence: Floats,
        health: Floats,
        sound: Flags,
        excused: Flags,
        place: Ints,
    ) -> None:
        """Score again, without their partner, those whose partner is to blame for the difference."""
        # A shift found on waking, against a stuck or drifting partner, was that partner's doing.
        comparison.forget_shift(r, excused & (r.hold > 0) & (evidence[e.OWN_JUMP, place] < 0.5))
        residual = comparison.remembered_residual(r, self._compare(sensors, r, sound).residual)
        evidence[e.RESIDUAL, excused] = residual[excused]
        evidence[e.JUMP] = np.abs(r.shift) / r.allowed
        evidence[e.OWN_JUMP : e.OUTVOTED + 1, excused] = 0
        health[excused] = self.judge.health(evidence[:, excused])


def _outvoted(residual: Floats, place: Ints, peer_distance: Floats | None) -> Floats:
    """From 0 to 1, how clearly a third member or the peers side with the partner."""
    vote = (
        (residual > AGREES) & (residual[place] <= AGREES) & (place[place] != np.arange(len(place)))
    ).astype(float)
    if peer_distance is not None:
        lead = (peer_distance - peer_distance[place]) / np.maximum(residual, AGREES)
        vote = np.fmax(vote, np.where(peer_distance[place] <= AGREES, lead, 0.0))
    return vote
