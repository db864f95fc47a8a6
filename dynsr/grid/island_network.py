"""One island of a network, with its limits and both of its power flows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dynsr.grid.ac import AcNetwork
from dynsr.grid.dc import DcNetwork
from dynsr.grid.islands import Island
from dynsr.model import Branch, Bus, System
from dynsr.model.topology import branch_labels

USUAL_VOLTAGE_PU = (0.9, 1.1)


class IslandNetwork:
    """Its arrays run over its own buses and branches; `at` places its buses in the whole network."""

    def __init__(
        self, island: Island, buses: Sequence[Bus], branches: Sequence[Branch], base_mva: float
    ) -> None:
        self.at, self.label, self.base_mva = island.buses, island.label, base_mva
        self.buses = [buses[place] for place in island.buses]
        self.branches = [branches[place] for place in island.branches]
        labels = branch_labels(branches)
        self.branch_labels = [labels[place] for place in island.branches]
        self.rating_mw = np.array([branch.rating_mw or np.inf for branch in self.branches])
        low, high = USUAL_VOLTAGE_PU
        self.v_max_pu = np.array([bus.v_max_pu or max(high, bus.v_min_pu or 0) for bus in self.buses])
        self.v_min_pu = np.minimum(
            [low if b.v_min_pu is None else b.v_min_pu for b in self.buses], self.v_max_pu
        )

    @cached_property
    def dc(self) -> DcNetwork:
        unloaded = tuple(Bus(bus.bus, 0.0) for bus in self.buses)
        return DcNetwork(System((), unloaded, tuple(self.branches), base_mva=self.base_mva))

    @cached_property
    def ac(self) -> AcNetwork:
        return AcNetwork(self.buses, self.branches, self.base_mva)
