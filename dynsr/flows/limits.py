"""Rows that keep branches within their ratings, added only as an answer is found to need them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynsr.flows.injections import Injections
from dynsr.grid.dc import DcNetwork
from dynsr.model.fields import Array
from dynsr.solver import Solution, weighted_sum

TOLERANCE_MW = 1e-6
MOST_NEW_ROWS = 100
INTACT = ""


class Limit(NamedTuple):
    outage: str
    """INTACT, or the outage after which it holds."""
    line: int
    way: int
    """1 for a flow towards to_bus, and -1 for one towards from_bus."""


class LineLimits:
    """One network's rows, in `line_limit` of a block. Several networks may share the block, by `case`."""

    def __init__(
        self,
        block: Any,
        network: DcNetwork,
        injections: Injections,
        case: int = 0,
        most_overload_mw: Callable[[], float | None] = lambda: 0.0,
    ) -> None:
        self.block, self.network, self.injections, self._case = block, network, injections, case
        if not hasattr(block, "line_limit"):
            block.line_limit = pyo.Constraint(pyo.Any)
            block.overload = pyo.Var(pyo.Any, dense=False, bounds=(0, 0))
        self.overloads: dict[Limit, Any] = {}
        """Slacks, which are closed except to find out what an infeasible case lacks."""
        self._most_overload_mw, self._made = most_overload_mw, 0
        self._rows: dict[tuple[int, int], tuple[Limit, Array]] = {}

    def refine(self, solution: Solution) -> bool:
        """Limit the branches that this solution overloads with none open, and say if there were any."""
        network, injections = self.network, self.injections
        if np.isinf(network.rating_mw).all():
            return False
        flows_mw = network.flows_at(injections.values(solution))
        over = np.flatnonzero(abs(flows_mw) > network.rating_mw + TOLERANCE_MW).tolist()
        over.sort(key=lambda line: -abs(flows_mw[line]) / network.rating_mw[line])
        limits = [Limit(INTACT, line, 1 if flows_mw[line] > 0 else -1) for line in over]
        if not (limits := [one for one in limits if one not in self.overloads][:MOST_NEW_ROWS]):
            return False
        factors = network.shift_factors(np.array([limit.line for limit in limits])).T
        for limit, by_bus in zip(limits, factors, strict=True):
            idle_mw = by_bus @ injections.fixed_mw + network.shifted_mw[limit.line]
            most_mw = network.rating_mw[limit.line] - limit.way * idle_mw
            self.add(limit, limit.way * by_bus, most_mw)
        return True

    def add(
        self,
        limit: Limit,
        by_bus: Array,
        most_mw: float,
        slopes: Sequence[float] = (),
        others: Sequence[Any] = (),
    ) -> tuple[int, int]:
        """The injections' variables weighed `by_bus`, plus the `others`, are at most that. Gives its key."""
        if limit not in self.overloads:
            self.overloads[limit] = self.block.overload[self._case, len(self.overloads)]
            self.overloads[limit].setub(self._most_overload_mw())
        key, self._made = (self._case, self._made), self._made + 1
        weights = [*self.injections.slopes(by_bus), *slopes, -1.0]
        variables = [*self.injections.variables, *others, self.overloads[limit]]
        self.block.line_limit[key] = weighted_sum(weights, variables) <= float(most_mw)
        self._rows[key] = limit, by_bus
        return key

    def drop(self, key: tuple[int, int]) -> None:
        self.block.line_limit[key].deactivate()
        del self._rows[key]

    def _duals(self, solution: Solution) -> Iterator[tuple[Limit, Array, float]]:
        return ((*row, solution.dual(self.block.line_limit[key])) for key, row in self._rows.items())

    def congestion_prices(self, solution: Solution) -> Array:
        """What the limits add to the price at each bus."""
        return sum((dual * by_bus for _, by_bus, dual in self._duals(solution)), 0 * self.network.centre)

    def line_prices(self, solution: Solution) -> Array:
        """What one more MW of each branch's ratings would save."""
        prices = np.zeros(len(self.network.ends))
        for limit, _, dual in self._duals(solution):
            prices[limit.line] += abs(dual)
        return prices
