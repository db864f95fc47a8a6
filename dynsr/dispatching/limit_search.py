"""Keeping any method clear of the limits and of a collapse: solve, simulate, learn, and solve again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsr.allocation.problem import Problem
from dynsr.allocation.security import SECURITY, excesses_mw, is_steady, security, trust_region
from dynsr.dispatching.methods import Answer
from dynsr.model import InfeasibleError, OperatingPoint
from dynsr.model.notes import warning
from dynsr.model.progress import progress
from dynsr.security.cuts import SecurityCuts
from dynsr.security.levels import COLUMNS, Level
from dynsr.security.limits import Criteria, collapses, miss_of
from dynsr.simulation.evaluator import Evaluation
from dynsr.solver import held

MOST_ROUNDS, MOST_ROUNDS_ONCE_HELD, MOST_STEPS = 14, 6, 4
ROUNDS_ON_THE_NETWORK = 7, 3
SETTLED_COST = 2e-4
TRUST_REGIONS = (10.0, 0.03, 0.003)
"""How far a second try may stray from the dispatch that it starts from, as shares of the load."""
STRAIN = warning(
    "limits_strained", "the limits hold only at the edge of what the units can do; a penalty set the prices."
)


class Try(NamedTuple):
    answer: Answer
    evaluation: Evaluation
    miss: float
    cost: float
    excess_mw: dict[int, float]
    """By how much it expected to miss each level. A penalty then set its prices."""


class LimitSearch:
    """`solve` runs the method on `problem`, and `first` is its answer with nothing to hold."""

    def __init__(
        self, criteria: Criteria, problem: Problem, solve: Callable[[], Answer], first: Answer
    ) -> None:
        self.criteria, self.snapshot, self.problem = criteria, criteria.snapshot, problem
        self._solve, self._first, self._tries = solve, first, list[Try]()
        self._search()

    @property
    def holds(self) -> bool:
        return not self._best.miss

    @property
    def nearest(self) -> Answer:
        return self._best.answer

    @property
    def _best(self) -> Try:
        return min(reversed(self._tries), key=lambda one: (one.miss, bool(one.excess_mw), one.cost))

    def _search(self) -> None:
        self._tries.clear()
        if not (first := self._record(self._first, np.inf, {})).miss:
            return
        self._close_in(first.evaluation)
        strained = any(one.excess_mw for one in self._tries)
        self._excess_mw = sum(self._tries[-1].excess_mw.values())
        self._approach()
        if self.holds and strained:
            # What was learnt far from here may rule out better answers, so start again without it.
            self._close_in(self._best.evaluation)

    def answer(self, attainable: Criteria | None = None, secure: OperatingPoint | None = None) -> Answer:
        """Raises InfeasibleError if the limits cannot be held, even at the stated values.

        The dispatch `secure` meets what is `attainable`, so a method that missed it may only have started too
        far away.
        """
        if attainable and (asked := self.criteria.no_stricter_than(attainable)) != self.criteria:
            self.criteria = asked
            self._search()
        while not self.holds:
            if secure is not None and (answer := self._from_secure_point(secure)):
                return answer
            violations = self.criteria.violations(self._best.evaluation)
            if (relaxed := self.criteria.relaxed(violations)) is None:
                raise self.criteria.refusal(violations, self._excess_mw)
            self.criteria = relaxed
            self._search()
        return self._held()

    def _from_secure_point(self, point: OperatingPoint) -> Answer | None:
        """Keep its units running, and stray ever less far from it."""
        decided, (period,) = np.flatnonzero(self.snapshot.offers.needs_decision), self.problem.periods
        with held([period.on[unit] for unit in decided], point.online[decided]), suppress(InfeasibleError):
            for share in TRUST_REGIONS:
                period.set_rule("trust_region", trust_region(point, share * self.snapshot.system.load_mw))
                self._close_in(self.snapshot.evaluate(point))
                if self.holds:
                    break
        period.set_rule("trust_region", None)
        if not self.holds:
            return None
        answer = replace(self._held(), gap=None)
        note = warning(
            "trust_region", "it is secure only near the verified dispatch, which affects the prices."
        )
        return answer if share == TRUST_REGIONS[0] else replace(answer, notes=(*answer.notes, note))

    def _held(self) -> Answer:
        answer = self.nearest
        return replace(answer, notes=(*answer.notes, STRAIN)) if self._best.excess_mw else answer

    def _record(self, answer: Answer, cost: float, excess_mw: dict[int, float]) -> Try:
        evaluation = self.snapshot.evaluate(answer.allocation.point)
        self._tries.append(
            Try(answer, evaluation, miss_of(self.criteria.confirmed_violations(evaluation)), cost, excess_mw)
        )
        return self._tries[-1]

    def _try(self, cuts: SecurityCuts) -> Try:
        progress(f"Holding the frequency limits: round {len(self._tries)}")
        (period,) = self.problem.periods
        period.set_rule(SECURITY, security(cuts.active()))
        answer = self._solve()
        return self._record(answer, self.problem.last.objective, excesses_mw(period, self.problem.last))

    def _close_in(self, evaluation: Evaluation) -> None:
        cuts, last_cost, excess_mw = (
            SecurityCuts(self.snapshot, self.criteria.levels),
            np.inf,
            dict[int, float](),
        )
        most, once_held = (
            ROUNDS_ON_THE_NETWORK if self.snapshot.evaluate.settings else (MOST_ROUNDS, MOST_ROUNDS_ONCE_HELD)
        )
        for round_number in range(most):
            missed = bool(self.criteria.violations(evaluation))
            cuts.tighten(evaluation, missed * max(round_number, 1), excess_mw)
            if not missed and (excess_mw or not round_number):
                cuts.admit_last_point()
            one = self._try(cuts)
            evaluation, excess_mw = one.evaluation, one.excess_mw
            steady = is_steady(one.cost, last_cost, SETTLED_COST, strained=bool(excess_mw))
            steady &= round_number >= 4 or not collapses(evaluation)
            if steady and bool(one.miss) == bool(excess_mw):
                return
            if not self._best.miss and round_number >= once_held:
                return
            if evaluation.failure or (evaluation.stable_below_mw and excess_mw) or self.snapshot.out_of_time:
                return  # the cuts have no more to offer
            last_cost = one.cost

    def _approach(self) -> None:
        """Cuts learnt at a level out of reach mislead, so aim a little beyond what was reached."""
        share = 0.5
        for _ in range(MOST_STEPS if self.criteria.limits.keys() - {"RoCoF"} else 0):
            best = self._best
            if not best.miss or best.evaluation.stable_below_mw or best.evaluation.failure:
                return
            cuts = SecurityCuts(
                self.snapshot, [_part_way(level, best.evaluation, share) for level in self.criteria.levels]
            )
            cuts.learn(best.evaluation)
            if self._try(cuts).miss > 0.98 * best.miss:
                share /= 3
            # Its prices are those of other levels than the limits.
            self._tries[-1] = self._tries[-1]._replace(excess_mw=self._tries[-1].excess_mw or {-1: 0.0})


def _part_way(level: Level, evaluation: Evaluation, share: float) -> Level:
    if level.measure == "rocof":
        return level
    reached = evaluation.limited(level.scenario, COLUMNS[level.measure])[evaluation.credible].min()
    return level._replace(value=level.value - (1 - share) * max(level.value - reached, 0))
