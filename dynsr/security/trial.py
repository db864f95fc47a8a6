"""A solution that has been simulated, and how two of them compare."""

from dataclasses import dataclass
from math import inf
from typing import Generic, NamedTuple, Self

from dynsr.allocation.security import Case
from dynsr.security.limits import Violation, size_of
from dynsr.security.master import Solved, T
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.evaluator import Evaluation
from dynsr.simulation.risk import Draws, Risk


class Verdict(NamedTuple):
    """Of the simulation, on one period."""

    snapshot: Snapshot
    evaluation: Evaluation
    violations: list[Violation]
    reached: frozenset[Case]
    """The priced stages that its outages reach more often than not."""


@dataclass(frozen=True, eq=False)
class Trial(Generic[T]):
    solved: Solved[T]
    verdicts: list[Verdict]
    cost: float
    """The objective; where shed load is priced, the operating cost and the simulated interruptions."""
    collapses: int
    """Where shed load is priced: the outages that must not collapse the system, but do within the ranges."""
    is_a_start: bool = False

    @classmethod
    def of(cls, solved: Solved[T], verdicts: list[Verdict], shed_cost: float | None, draws: Draws) -> Self:
        if shed_cost is None:
            return cls(solved, verdicts, solved.objective, 0)
        risks = [Risk.of(verdict.evaluation, draws) for verdict in verdicts]
        shed_mw = solved.period_h * sum(risk.expected_shed_mw for risk in risks)
        allowed = verdicts[0].snapshot.options.allow_collapse
        collapses = 0 if allowed else sum(int(risk.collapses.sum()) for risk in risks)
        return cls(solved, verdicts, solved.operating_cost + shed_cost * shed_mw, collapses)

    @property
    def violation(self) -> float:
        return sum(size_of(verdict.violations) for verdict in self.verdicts)

    @property
    def broken(self) -> set[int]:
        return {t for t, verdict in enumerate(self.verdicts) if verdict.violations}

    @property
    def beyond_cuts(self) -> bool:
        """It has no AC power flow, or is unstable though the LP has done all that it can."""
        found = [verdict.evaluation for verdict in self.verdicts]
        return any(one.failure or (one.stable_below_mw and self.solved.slack_mw) for one in found)

    @property
    def rank(self) -> tuple[float, ...]:
        # Every collapse is the same violation, so the slack tells those apart.
        violation, slack_mw = self.violation, self.solved.slack_mw
        short_mw = (slack_mw or inf) if violation else 0.0
        return violation, short_mw, self.collapses, round(self.cost, 7), slack_mw, self.is_a_start
