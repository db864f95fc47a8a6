"""The variables through which a rule speaks of areas, and what they add to the prices at the buses."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from dynsr.allocation.loss import Area, Inflow, Loss
from dynsr.model.fields import Array
from dynsr.solver import Solution


class AreaTerms:
    def __init__(self, block: Any, period: Any) -> None:
        self._block, self._period = block, period
        self._inflows: dict[Inflow, int] = {}
        self._areas: dict[Area, int] = {}
        block.inflow_mw, block.area_inflow = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
        block.more_area_load = pyo.Var(pyo.Any, dense=False, bounds=(0, 0))  # there to be priced

    @classmethod
    def of(cls, block: Any, period: Any) -> "AreaTerms":
        """One for each rule's block."""
        if not hasattr(block, "area_terms"):
            block.area_terms = cls(block, period)
        return block.area_terms

    def inflow_mw(self, inflow: Inflow) -> Any:
        if inflow not in self._inflows:
            key = self._inflows[inflow] = len(self._inflows)
            lost_mw = self._period.lost_infeed(inflow.opened, inflow.links)[1][inflow.area]
            self._block.area_inflow[key] = self._block.inflow_mw[key] - lost_mw == 0
        return self._block.inflow_mw[self._inflows[inflow]]

    def more_load(self, area: Area) -> Any:
        return self._block.more_area_load[self._areas.setdefault(area, len(self._areas))]

    def congestion_prices(self, solution: Solution) -> Iterator[Array]:
        for inflow, key in self._inflows.items():
            yield -solution.dual(self._block.area_inflow[key]) * inflow.by_bus

    def load_worth(self, solution: Solution) -> Iterator[Array]:
        rows = list(self._block.component_data_objects(pyo.Constraint, active=True))
        worth = solution.worth(list(self._block.more_area_load.values()), rows)
        return (one * area.buses for one, area in zip(worth, self._areas, strict=True))


def lost_mw(block: Any, period: Any, loss: Loss) -> Any:
    """The whole of that loss, in the period's variables."""
    return loss.own_mw(period.p) + (AreaTerms.of(block, period).inflow_mw(loss.inflow) if loss.inflow else 0)


def area_prices(solution: Solution, rules: Iterable[Any], buses: int) -> tuple[Array, Array]:
    """At each bus: what the limits on the areas' imports add to the price, and what a MW of load saves."""
    terms, none = [rule.area_terms for rule in rules if hasattr(rule, "area_terms")], np.zeros(buses)
    return (
        sum((price for one in terms for price in one.congestion_prices(solution)), none),
        sum((worth for one in terms for worth in one.load_worth(solution)), none),
    )
