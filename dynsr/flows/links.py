"""The flows of HVDC links as a model's decisions."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from scipy import sparse

from dynsr.flows.injections import Injections
from dynsr.grid.dc import DcNetwork
from dynsr.model import Link
from dynsr.model.fields import Array
from dynsr.model.topology import Areas, areas
from dynsr.solver import Solution, weighted_sum

IDLE_MW = 1e-7
MOST_CLOSINGS = 3


class LinkFlows:
    """A variable for each direction of each link, since the losses fall on the end that receives."""

    def __init__(self, block: Any, links: Sequence[Link], bus_index: Mapping[str, int]) -> None:
        self.links = links
        self._limits_mw = [
            (max(low_mw, 0.0), max(high_mw, 0.0))
            for link in links
            for low_mw, high_mw in (link.limits_mw, [-mw for mw in link.limits_mw[::-1]])
        ]
        block.link_flow = pyo.Var(range(2 * len(links)), bounds=lambda _, k: self._limits_mw[k])
        self.variables = list(block.link_flow.values())
        infeeds = np.zeros((len(bus_index), len(self.variables)))
        for k, link in enumerate(links):
            ends = [bus_index[link.from_bus], bus_index[link.to_bus]]
            infeeds[ends, 2 * k], infeeds[ends, 2 * k + 1] = link.infeeds_mw(1.0), link.infeeds_mw(-1.0)
        self.placing = sparse.csr_array(infeeds)
        """[bus, variable]"""
        self._is_end = np.asarray(infeeds.any(axis=1))
        self._closings = [0] * len(links)

    def among(self, buses: list[int]) -> "LinkFlows":
        """The same variables, with the buses in this order."""
        other = copy(self)
        other.placing, other._is_end = self.placing[buses], self._is_end[buses]
        return other

    def flow(self, link: int) -> Any:
        return self.variables[2 * link] - self.variables[2 * link + 1]

    @property
    def losses(self) -> Any:
        return weighted_sum(-self.placing.sum(axis=0), self.variables)

    def infeed(self, bus: int) -> Any:
        return weighted_sum(self.placing[[bus]].toarray()[0], self.variables) if self._is_end[bus] else 0.0

    def flows_mw(self, solution: Solution) -> Array:
        return (solution.values(self.variables).reshape(-1, 2) @ [1.0, -1.0]).round(9) + 0.0

    def refine(self, solution: Solution) -> bool:
        """An LP can be rid of power by sending it both ways. Close the lesser way, until the link is idle."""
        changed = False
        for k, sent_mw in enumerate(solution.values(self.variables).reshape(-1, 2)):
            if sent_mw.min() > IDLE_MW and self.links[k].loss_pct:
                self.variables[2 * k + int(sent_mw.argmin())].setub(0.0)
                self._closings[k], changed = self._closings[k] + 1, True
            elif sent_mw.max() <= IDLE_MW and self._closings[k] < MOST_CLOSINGS:
                for way in (2 * k, 2 * k + 1):
                    changed |= self.variables[way].ub != self._limits_mw[way][1]
                    self.variables[way].bounds = self._limits_mw[way]
        return changed


def lost_infeed(
    network: DcNetwork,
    injections: Injections,
    flows: LinkFlows,
    opened: Collection[int],
    links: Collection[int],
) -> tuple[Areas, list[Any]]:
    """The areas once these branches open and these links trip, and the MW that each loses."""
    parts, lost = areas(network.system, opened) if opened else network.areas, []
    tripped = np.isin(np.arange(len(flows.variables)) // 2, list(links))
    for inside in np.eye(len(parts))[:, parts.of_bus]:
        # The losses are drawn at the loads, so a part exports what it injects beyond its share of them.
        exported = inside - ((network.inside * network.centre) @ inside)[network.areas.of_bus]
        slopes = [*-injections.slopes(exported), *(flows.placing.T @ inside) * tripped]
        fixed_mw = float(exported @ injections.fixed_mw)
        lost.append(weighted_sum(slopes, [*injections.variables, *flows.variables]) - fixed_mw)
    return parts, lost


def link_table(links: Sequence[Link], flows_mw: Array) -> pd.DataFrame:
    rows = [
        (link.link, link.from_bus, link.to_bus, mw, link.rating_mw, abs(mw) * link.loss_pct / 100)
        for link, mw in zip(links, flows_mw, strict=True)
    ]
    return pd.DataFrame(rows, columns=["link", "from_bus", "to_bus", "flow_mw", "rating_mw", "losses_mw"])
