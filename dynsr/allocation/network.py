"""The network in one period's LP: each area's balance, the links' flows, line limits and losses."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynsr.flows.injections import Injections
from dynsr.flows.limits import LineLimits
from dynsr.flows.links import LinkFlows
from dynsr.flows.losses import LossCuts
from dynsr.grid.dc import DcNetwork
from dynsr.model.fields import Array
from dynsr.solver import Solution, weighted_sum


class NetworkModel:
    def __init__(self, block: Any, network: DcNetwork, losses: bool) -> None:
        self.block, self.network, areas = block, network, range(len(network.areas))
        self.links = LinkFlows(block, network.system.links, network.system.bus_index)
        outputs, links = list(block.p.values()), self.links
        self.injections = Injections.of_units(network, outputs, links.variables, links.placing)
        variables = self.injections.variables
        block.losses, block.loss_remainder = (pyo.Var(areas, bounds=(0, 0)) for _ in range(2))
        # Closed, except to find out what an infeasible case lacks.
        block.unserved, block.surplus = (pyo.Var(areas, bounds=(0, 0)) for _ in range(2))
        block.power_balance, block.loss_cut = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        for area, inside in enumerate(network.inside):
            others = [
                one[area] for one in (block.unserved, block.surplus, block.losses, block.loss_remainder)
            ]
            supply = weighted_sum([*self.injections.slopes(inside), 1, -1, -1, -1], [*variables, *others])
            block.power_balance[area] = supply == float(inside @ network.demand_mw)
        self.limits = LineLimits(block, network, self.injections, 0, lambda: block.unserved[0].ub)
        self._losses = [
            LossCuts(
                block, network, self.injections, block.losses[area], area, area, block.loss_remainder[area]
            )
            for area in areas
            if losses and network.loss_per_mw2[network.branch_area == area].any()
        ]

    def restart(self, last: Solution | None) -> None:
        """Before a new search."""
        for cuts in self._losses:
            cuts.restart(last)

    def refine(self, solution: Solution, loss_share: float, close: bool) -> bool:
        """Add what this solution shows to be missing, and say if there was any."""
        changes = [cuts.refine(solution, loss_share, close) for cuts in self._losses]
        return any([*changes, self.limits.refine(solution), self.links.refine(solution)])

    def price_parts(self, solution: Solution) -> tuple[Array, Array, Array]:
        """At each bus: the price at its area's load centre, and what losses and congestion add to it."""
        energy = solution.duals(self.block.power_balance.values())[self.network.areas.of_bus]
        losses = sum((cuts.prices(solution) for cuts in self._losses), np.zeros(len(energy)))
        return energy, losses, self.limits.congestion_prices(solution)
