"""What the search asks of an optimisation model: an hour's dispatch, a day's commitment or a market."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import Generic, Protocol, TypeVar

from dynsr.allocation.period import Rule
from dynsr.allocation.security import Leeway
from dynsr.model import OperatingPoint
from dynsr.security.snapshot import Snapshot
from dynsr.security.surface import Surface
from dynsr.simulation.margins import Level

T = TypeVar("T")
Rules = Sequence[Rule | None]
"""For each period, what the search asks of it. A rule that has not changed is the same object."""


@dataclass(frozen=True, eq=False)
class Solved(Generic[T]):
    """One solution of a model. `answer` is the model's own account, which the search only hands back."""

    answer: T
    snapshots: Sequence[Snapshot]
    points: Sequence[OperatingPoint]
    """For the periods that are simulated. A day's look-ahead is not."""
    leeways: Sequence[Leeway]
    """For every period that was given a rule."""
    objective: float
    """With the rules' penalties and prices."""
    operating_cost: float = nan
    """Of the simulated periods. It is needed where shed load is priced."""
    bound: float = nan
    """Of a proposal: no commitment has a lower objective under its rules."""
    period_h: float = 1.0

    @property
    def with_slack(self) -> set[int]:
        return {t for t, leeway in enumerate(self.leeways[: len(self.points)]) if leeway.slack_mw}

    @property
    def slack_mw(self) -> float:
        """Above 0 if a penalty, and not the bids, set its prices."""
        return sum(sum(leeway.slack_mw.values()) for leeway in self.leeways[: len(self.points)])


class Master(Protocol[T]):
    """Each method raises InfeasibleError if the model has no solution."""

    def propose(self, rules: Rules, too_weak: Solved[T] | None) -> Solved[T]:
        """Choose which units run. Units may be added to a commitment that has just proved `too_weak`."""

    def improve(self, rules: Rules, best: Solved[T]) -> Solved[T]:
        """The same, where a secure solution is there to beat."""
        return self.propose(rules, None)

    def solve(self, rules: Rules, commitment: Solved[T]) -> Solved[T]:
        """Solve again, with the same units running."""

    def surface(self, level: Level) -> Surface:
        """What every period starts from, where that is cheaper than to learn it by proposals."""
        return Surface()
