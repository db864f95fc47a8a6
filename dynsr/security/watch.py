"""One period of a search: what it must hold, what has been learnt of it, and the rule that follows."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from enum import Enum

import numpy as np

from dynsr.allocation import security
from dynsr.allocation.period import Rule
from dynsr.allocation.security import Case, Leeway
from dynsr.model import OperatingPoint
from dynsr.security.cuts import CutPool
from dynsr.security.effort import Effort
from dynsr.security.levels import shedding_levels
from dynsr.security.limits import Criteria
from dynsr.security.penalties import likely_cases, shedding_penalties
from dynsr.security.reach import outputs_within
from dynsr.security.snapshot import Snapshot
from dynsr.security.surface import Surface
from dynsr.security.trial import Verdict
from dynsr.simulation.margins import Level

STABLE_MOVE = 2e-3
"""Of a unit's capacity: how far its output may move from one that the network has proved stable."""


class Step(Enum):
    """What a rule is for."""

    PROPOSE = "the model chooses which outages may shed"
    SETTLE = "the plan says which may"
    POLISH = "each stage costs as its chance slopes at the last dispatch"
    KEEP_OUTPUTS = "the same, at that dispatch's outputs: stability hangs on flows that the cuts cannot see"
    MOST_SECURE = "no cuts, and cost aside"


class Watch:
    """With a `shed_cost` in $/MW, the shedding stages are priced."""

    def __init__(self, criteria: Criteria, effort: Effort, shed_cost: float | None) -> None:
        self.criteria, self.effort, self.shed_cost = criteria, effort, shed_cost
        stages = shedding_levels(criteria.snapshot, criteria.floor_hz) if shed_cost else []
        self.pool = CutPool(criteria.snapshot, [*stages[: effort.priced_stages], *criteria.levels], effort)
        self.smooth = bool(stages) and criteria.snapshot.ranges.wide
        """Over ranges, the cost of shed load has a slope to follow."""
        self.learnt_at: Verdict | None = None
        self._given_up, self._misses = frozenset[Case](), 0
        self._rule: tuple[object, Rule | None] = None, None

    def judge(self, snapshot: Snapshot, point: OperatingPoint) -> Verdict:
        evaluation = snapshot.evaluate(point)
        violations = replace(self.criteria, snapshot=snapshot).violations(evaluation)
        reached = likely_cases(self.pool, evaluation) if self.shed_cost else frozenset()
        return Verdict(snapshot, evaluation, violations, reached)

    def commitment(self, point: OperatingPoint) -> bytes:
        return point.online[self.criteria.snapshot.offers.needs_decision].tobytes()

    def begin(self, given_up: frozenset[Case]) -> None:
        """A new plan, which lets those outages reach those stages."""
        self._given_up, self._misses = given_up, 0

    def unplanned(self, verdict: Verdict) -> frozenset[Case]:
        return frozenset() if self.smooth else verdict.reached - self._given_up

    def learn(self, verdict: Verdict, leeway: Leeway) -> None:
        """Correct the cuts by a simulated dispatch, whose LP took that leeway."""
        expected_to_hold = not leeway.slack_mw
        pool, unplanned = self.pool, self.unplanned(verdict)
        known = self.learnt_at and verdict.evaluation is self.learnt_at.evaluation
        if known and not (leeway.slack_mw or verdict.violations or unplanned):
            return
        # A stage that the LP itself could not keep clear of is out of this commitment's reach.
        self._given_up |= {case for case in unplanned if case.level in leeway.slack_mw}
        self._misses += bool(verdict.violations or unplanned) and expected_to_hold
        share = self.effort.back_off * max(self._misses - self.effort.free_misses, 0) * expected_to_hold
        held, back_off = set(), {}
        for case in pool.cases:
            if pool.is_priced(case) and (self.smooth or case in self._given_up):
                continue
            if case in verdict.reached if pool.is_priced(case) else verdict.violations:
                back_off[case] = share
            else:
                held.add(case)
        pool.tighten(verdict.snapshot, verdict.evaluation, held, back_off)
        self.learnt_at, self._rule = verdict, (None, None)

    def start_from(self, surface_of: Callable[[Level], Surface]) -> None:
        """A collapse alone is seldom near, and gets its cuts where a simulation calls for them."""
        if self.criteria.limits and self.effort.planes and not self.has_cuts:
            self.pool.start_from(surface_of)
            self._rule = None, None

    @property
    def has_cuts(self) -> bool:
        return bool(self.learnt_at or self.pool.secure_loss_mw)

    def rule(self, step: Step, excluded: Collection[bytes] = ()) -> Rule | None:
        """It is the same object for as long as it asks the same, which spares the model a rebuild."""
        same_for_all = self.shed_cost is None and step in (Step.PROPOSE, Step.SETTLE, Step.POLISH)
        key = same_for_all or (step, self._given_up), sorted(excluded)
        if key != self._rule[0]:
            self._rule = key, self._new_rule(step, key[1])
        return self._rule[1]

    def _new_rule(self, step: Step, excluded: Sequence[bytes]) -> Rule | None:
        pool, last, snapshot = self.pool, self.learnt_at, self.pool.snapshot
        fleet, losses, proposing = snapshot.simulator.fleet, pool.guarded_losses, step is Step.PROPOSE
        if not (last or pool.guarded or excluded or step is Step.MOST_SECURE):
            return None
        local = self.smooth and step in (Step.POLISH, Step.KEEP_OUTPUTS)
        cost = self.shed_cost
        penalties = shedding_penalties(pool, last.evaluation, cost, local) if last and cost else {}
        # Between dispatches of equal cost, `verified` takes the safer.
        weakest = pool.weakest() if self.shed_cost is not None and not proposing else []
        cuts = pool.cuts(but=() if proposing or local else self._given_up)
        rules = [
            security.bear_outages(cuts, penalties, proposing, weakest),
            security.stay_formed(losses),
            security.differ_from([np.frombuffer(one, bool) for one in excluded]),
        ]
        if step is Step.KEEP_OUTPUTS and last:
            most_mw = STABLE_MOVE * snapshot.offers.capacity_mw.clip(0)
            rules.append(outputs_within(last.evaluation.point.p_mw, most_mw))
        if step is Step.MOST_SECURE:
            rules.append(security.most_secure(fleet.inertia_mws + fleet.synthetic_mws, losses))
        return security.together(*rules)
