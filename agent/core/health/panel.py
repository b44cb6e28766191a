"""Scores the members of groups that have more than one reading in a step, against each other."""

import numpy as np

from agent.core.health import comparison, history
from agent.core.health import evidence as e
from agent.core.health.comparison import AGREES, Comparison
from agent.core.health.records import Records
from agent.core.layout import Layout
from agent.core.messages import Flags, Floats, Ints

MOVED_ON = 2.0  # tolerances
UNMENDED = 0.7  # of the difference for which a sensor failed


class Panel:
    """One step's hearing. It fills in `evidence` and updates `r`, which hold one column per sensor.

    A member that is `serving` may confirm or contradict another; one `on_trial` may only confirm.
    """

    def __init__(
        self, layout: Layout, sensors: Ints, r: Records, evidence: Floats, serving: Flags, on_trial: Flags
    ) -> None:
        self._r, self._evidence, self._serving, self._on_trial = r, evidence, serving, on_trial
        self._itself = np.arange(len(sensors))
        # Each sensor's fellow members as columns of `r`; one that gave no reading is the sensor itself.
        others = layout.others[sensors]
        places = np.minimum(sensors.searchsorted(others), len(sensors) - 1)
        self._present = sensors[places] == others
        self._others = np.where(self._present, places, self._itself[:, None])

    def score(self, judge: e.Judge, peer_distance: Floats | None) -> tuple[Floats, Ints]:
        """Each sensor's health, and the column of its partner, which is its own if it has none."""
        r, evidence, serving = self._r, self._evidence, self._serving
        place, residual = self._compare(serving)
        if np.count_nonzero(serving) < len(serving):
            place, residual = self._hear_the_failed(place, residual)
        compared, apart = residual >= 0, residual > AGREES
        comparison.follow_unrest(r, compared & (r.woke + r.woke[place] == 0))
        partner = r.take(place)
        # What a failed member's difference is made of changes nothing: it just keeps it out.
        contested = apart & serving
        if np.count_nonzero(contested):
            comparison.discount_common_motion(r, partner, contested)
            partner.shift[:] = r.shift[place]
            evidence[e.OWN_JUMP] = comparison.own_share(r, partner)
            evidence[e.OWN_NOISE] = comparison.own_noise(r, partner)
            evidence[e.PARTNER_STUCK] = history.doubt_as_witness(partner, r, evidence[e.STUCK, place])
            evidence[e.OUTVOTED] = self._outvoted(residual, place, peer_distance)
            evidence[e.ATTRIBUTION, ~contested] = 0
        evidence[e.RESIDUAL] = comparison.remembered_residual(r, residual)
        health = judge.health(evidence)
        faulty = health < e.FAULTY
        explained = serving & (faulty | faulty[place])
        if np.count_nonzero(excused := explained & apart & ~faulty):
            self._excuse(excused, place, serving & ~faulty)
            health[excused] = judge.health(evidence[:, excused])
        comparison.learn_from_comparison(r, partner, residual, explained)
        return health, place

    def _compare(self, speaks: Flags) -> Comparison:
        return comparison.compare(self._r, self._others, self._present & speaks[self._others])

    def _hear_the_failed(self, place: Ints, residual: Floats) -> Comparison:
        """A failed member's reading counts only where it agrees, or where it casts doubt on its verdict."""
        r = self._r
        anyone = comparison.compare(r, self._others, self._present)
        heard = (anyone.residual <= AGREES) & (self._on_trial[anyone.place] | ~self._serving)
        if np.count_nonzero(unproven := r.unproven == r.unproven):
            # The verdict rested on a motionless partner: it stands once that moves, and is in doubt
            # if only the failed one does.
            proven = unproven & (r.run[anyone.place] == 0)
            r.unproven[proven] = np.nan
            r.dispute[anyone.place[proven]] = 0
            heard |= (np.abs(r.last - r.unproven) > MOVED_ON * r.tolerance_at(r.unproven))[anyone.place]
        if np.count_nonzero(r.believed):
            # One that was only silent is back, and differs by just the jump that was believed meanwhile.
            left_over = np.abs(r.last - r.last[anyone.place] - r.believed)
            heard |= (r.only_silent[anyone.place] > 0) & (left_over < np.abs(r.believed) / 4)
        heard &= np.isnan(residual)
        # A tolerance that grows with the reading can swallow an offset, which is no repair.
        unmended = ~self._serving & (np.abs(r.last - r.last[place]) > UNMENDED * r.failed_by)
        residual = np.where(unmended, np.maximum(residual, MOVED_ON), residual)
        return Comparison(np.where(heard, anyone.place, place), np.where(heard, anyone.residual, residual))

    def _outvoted(self, residual: Floats, place: Ints, peer_distance: Floats | None) -> Floats:
        """From 0 to 1, how clearly a third member or the peers side with the partner."""
        vote: Floats = 1.0 * ((residual[place] <= AGREES) & (place[place] != self._itself))
        if peer_distance is not None:
            lead = (peer_distance - peer_distance[place]) / np.maximum(residual, AGREES)
            vote = np.fmax(vote, np.where(peer_distance[place] <= AGREES, lead, 0.0))
        return vote

    def _excuse(self, excused: Flags, place: Ints, sound: Flags) -> None:
        """Take the faulty partner out of the evidence against these sensors."""
        r, evidence = self._r, self._evidence
        # A shift found on waking, against a stuck or drifting partner, was that partner's doing.
        comparison.forget_shift(r, excused & (r.hold > 0) & (evidence[e.OWN_JUMP, place] < 0.5))
        residual = comparison.remembered_residual(r, self._compare(sound).residual)
        evidence[e.RESIDUAL, excused] = residual[excused]
        evidence[e.JUMP, excused] = (np.abs(r.shift) / r.allowed)[excused]
        evidence[e.ATTRIBUTION, excused] = 0
