"""Which sizes are worth scheduling.

A larger battery can do all that a smaller one can, so its running cost bounds that of every size below it.
A size is ruled out once that bound and its own capital cost exceed the best total found.
"""

from collections.abc import Callable, Collection, Mapping
from math import floor, inf, isfinite, log10
from typing import NamedTuple

STEPS = 10
AT_ONCE = 2
"""Fixed, so that the sizes tried do not depend on the number of cores."""
SLACK = 1e-3
"""Of the running cost: a schedule is not quite optimal, so its cost is not quite a bound."""


class Size(NamedTuple):
    mw: float
    """For a condenser, MVA."""
    mwh: float

    def covers(self, other: "Size") -> bool:
        return self.mw >= other.mw and self.mwh >= other.mwh


NONE = Size(0.0, 0.0)


def round_step(top: float, steps: int = STEPS) -> float:
    """A round number, of which at most `steps` reach the top."""
    decade = 10.0 ** floor(log10(top / steps))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade * steps >= top * (1 - 1e-9))


def grid(powers_mw: Collection[float], durations_h: Collection[float]) -> set[Size]:
    return {Size(round(mw, 9), round(mw * hours, 9)) for mw in powers_mw for hours in durations_h}


class Bounds:
    """What the running costs found so far say of other sizes. A size that will not do costs inf.

    Those that failed `needlessly` bound no other: their method did not try to avoid what befell them.
    """

    def __init__(
        self,
        running: Mapping[Size, float],
        capital: Callable[[Size], float],
        needlessly: Collection[Size] = (),
    ) -> None:
        self.running, self.capital = running, capital
        self._bounding = [size for size in running if size not in needlessly]
        self.best = min(running, key=lambda size: (running[size] + capital(size), size))
        self.least_total = running[self.best] + capital(self.best)

    def at_most(self, size: Size) -> float:
        return min((cost for other, cost in self.running.items() if size.covers(other)), default=inf)

    def at_least(self, size: Size) -> float:
        return max((self.at_most(other) for other in self._bounding if other.covers(size)), default=-inf)

    def _rules_out(self, size: Size, running: float) -> bool:
        return running == inf or running - SLACK * abs(running) + self.capital(size) >= self.least_total

    def may_save(self, size: Size) -> bool:
        """Whether it could lower the running cost of the least size by more than a schedule's own error."""
        least = self.at_least(size)
        return least + SLACK * abs(least) < self.running[min(self.running)] or least == -inf

    def still_open(self, sizes: Collection[Size]) -> list[Size]:
        untried = sorted(size for size in sizes if size not in self.running)
        return [size for size in untried if not self._rules_out(size, self.at_least(size))]

    def next_sizes(self, sizes: Collection[Size]) -> list[Size]:
        """The likeliest to be the best, and the likeliest to rule out many others."""
        if not (left := self.still_open(sizes)):
            return []
        guesses = {size: self._guess(size) for size in sorted(sizes) if size not in self.running}

        def closed_by(size: Size) -> tuple[int, float]:
            below = (other for other in left if size.covers(other))
            return sum(other == size or self._rules_out(other, guesses[size]) for other in below), size.mw

        likeliest = min(left, key=lambda size: guesses[size] + self.capital(size))
        telling = sorted((size for size in guesses if size != likeliest), key=closed_by, reverse=True)
        return [likeliest, *(size for size in telling[: AT_ONCE - 1] if closed_by(size)[0])]

    def _guess(self, size: Size) -> float:
        """Between its bounds, nearer that of the nearer size."""
        low, high = self.at_least(size), self.at_most(size)
        if not (isfinite(low) and isfinite(high)):
            return low if isfinite(low) else high
        costs = [(self.capital(other), other, self.at_most(other)) for other in self.running]
        below = max(cost for cost, other, found in costs if size.covers(other) and found == high)
        above = min(cost for cost, other, found in costs if other.covers(size) and found == low)
        share = (above - self.capital(size)) / (above - below) if above > below else 0.5
        return low + share * (high - low)
