"""A grid with no list of units: its inertia, its demand and so many MW of each response product."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dynsr.dynamics import runner
from dynsr.dynamics.batch import Outcome
from dynsr.model import Bus, Event, ResponseProduct, System, Unit
from dynsr.model.fields import Array, Flags, Indices
from dynsr.simulation.simulator import Disturbances, Points, Simulator

BUS, INERTIA = "grid", "inertia"
AMPLE_MW = 1e9
FAR_PU = 1e9


def aggregate_system(
    products: Sequence[ResponseProduct],
    held_mw: Mapping[str, float],
    inertia_mws: float,
    demand_mw: float,
    **settings: Any,
) -> System:
    """One bus, one machine with all the inertia, and a provider named for each product, holding its MW."""
    machine = Unit(INERTIA, BUS, "nuclear", demand_mw, 0.0, p_mw=demand_mw, mva=inertia_mws, h_s=1.0)
    providers = []
    for product in products:
        mw, up = held_mw.get(product.product, 0.0), product.direction == "up"
        provider = Unit(product.product, BUS, "battery", mw, 0.0, -mw, p_mw=0.0, mva=mw or 1.0, h_s=0.0)
        providers.append(
            replace(provider, product=product.product, reserve_mw=mw * up, reserve_down_mw=mw * (not up))
        )
    units = tuple(replace(unit, outage_prob=0.0) for unit in (machine, *providers))
    return System(units, (Bus(BUS, demand_mw),), products=tuple(products), **settings)


class Cells(NamedTuple):
    """A row for each run."""

    inertia_mws: Array
    loss_mw: Array
    demand_mw: Array
    """That is left to damp."""
    awards_mw: Array
    """[run, product]"""

    def of_runs(self, runs: Indices | Flags) -> "Cells":
        return Cells(*(values[runs] for values in self))


class Aggregate:
    """Many such grids in one batch. Each is a grid of 1 MW·s and 1 MW under factors of its own size."""

    def __init__(
        self, products: Sequence[ResponseProduct], horizon_s: float, window_s: float | None, **settings: Any
    ) -> None:
        ample_mw = {product.product: AMPLE_MW for product in products}
        self.system = aggregate_system(products, ample_mw, 1.0, 1.0, **settings)
        self._simulator = Simulator(self.system, horizon_s, False, window_s)
        self._up = np.array([product.direction == "up" for product in products])
        self._event = Disturbances.of(self.system, [[Event(loss_mw=1.0)]])

    def run(
        self, cells: Cells, factors: Array, halvings: int, deepest_hz: float, highest_hz: float | None = None
    ) -> Outcome:
        """At one step. A run ends where it passes `deepest_hz`, or any `highest_hz`."""
        count, units = len(cells.loss_mw), len(self.system.units)
        p_mw, up_mw, down_mw = (np.zeros((count, units)) for _ in range(3))
        up_mw[:, 1:], down_mw[:, 1:] = cells.awards_mw * self._up, cells.awards_mw * ~self._up
        online = np.tile(np.append(True, cells.awards_mw.any(axis=0)), (count, 1))
        events = self._event.of_runs(np.zeros(count, int))._replace(loss_mw=cells.loss_mw[:, None])
        batch = self._simulator.batch(Points(p_mw, up_mw, online, down_mw), np.arange(count), events)
        sizes = np.column_stack([cells.inertia_mws, cells.demand_mw, np.ones(count)])
        batch = replace(
            batch.under(sizes * factors),
            collapse_pu=self.system.speed_pu(deepest_hz),
            collapse_high_pu=FAR_PU if highest_hz is None else self.system.speed_pu(highest_hz),
            takeover_s=self.system.takeover_s,
        )
        return runner.run_once(self._simulator.fleet, batch, halvings)
