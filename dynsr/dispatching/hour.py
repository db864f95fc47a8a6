"""One hour's dispatch, as the search sees it."""

import time
from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from dynsr.allocation.period import SEARCHING
from dynsr.allocation.problem import Problem
from dynsr.allocation.reserve import SHORTFALL_COST
from dynsr.allocation.security import SECURITY, Leeway
from dynsr.dispatching.methods import Answer
from dynsr.model import InfeasibleError
from dynsr.security.effort import Effort
from dynsr.security.master import Master, Rules, Solved
from dynsr.security.snapshot import Snapshot
from dynsr.solver import held


class Hour(Master[Answer]):
    """`method` solves `problem`. For the first proposal, which has no cuts, `unlimited` does instead."""

    def __init__(
        self,
        snapshot: Snapshot,
        problem: Problem,
        method: Callable[[], Answer],
        unlimited: Callable[[], Answer] | None = None,
    ) -> None:
        self.snapshot, self.problem, (self.period,) = snapshot, problem, problem.periods
        self._method, self._unlimited = method, unlimited

    def propose(self, rules: Rules, too_weak: Solved[Answer] | None) -> Solved[Answer]:
        method, self._unlimited = self._unlimited or self._method, None
        solved = self._solved(rules, method)
        return replace(solved, bound=solved.objective - (solved.answer.gap or 0.0) * abs(solved.objective))

    def solve(self, rules: Rules, commitment: Solved[Answer]) -> Solved[Answer]:
        decided = np.flatnonzero(self.snapshot.offers.needs_decision)
        with held([self.period.on[unit] for unit in decided], commitment.points[0].online[decided]):
            return self._solved(rules, self._method)

    def _solved(self, rules: Rules, method: Callable[[], Answer]) -> Solved[Answer]:
        self.period.keep_rule(SECURITY, rules[0])
        answer = method()
        if (offers := self.snapshot.offers).full_headroom:
            answer = replace(answer, allocation=answer.allocation.with_full_headroom(offers))
        point, solution = answer.allocation.point, answer.allocation.solution
        # A dispatch is not the cheaper for leaving its reserve short.
        objective = solution.objective + SHORTFALL_COST * round(answer.allocation.shortfall_mw, 6)
        operating_cost = float(self.snapshot.unit_costs(point).sum())
        return Solved(
            answer, [self.snapshot], [point], [Leeway.of(self.period, solution)], objective, operating_cost
        )


class PricedHour(Hour):
    """For `verified`: no reserve is required but by the search's own rules."""

    def __init__(self, snapshot: Snapshot, problem: Problem, effort: Effort, deadline_s: float = inf) -> None:
        super().__init__(snapshot, problem, self._answer)
        self._effort, self._deadline_s = effort, deadline_s
        problem.solver.prefer_branching()

    def propose(self, rules: Rules, too_weak: Solved[Answer] | None) -> Solved[Answer]:
        return self._solved(rules, lambda: self._answer(proposing=True))

    def _answer(self, proposing: bool = False) -> Answer:
        left_s = self._deadline_s - time.monotonic()
        with self.problem.stopping(
            self._effort.stop._replace(time_limit_s=left_s if 0 < left_s < inf else None)
        ):
            solution = self.problem.attempt(SEARCHING if proposing else self._effort.accuracy)
        if solution is None:
            raise InfeasibleError("No dispatch is feasible with that plan.")
        return Answer(self.period.allocation(solution), None)
