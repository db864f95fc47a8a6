"""The network as the dynamics see it, which has more in it than the power flow's."""

import numpy as np

from dynsr.grid.ac import AcNetwork, Phasors
from dynsr.model import Branch, Bus, System


class Circuit(AcNetwork):
    """The system's buses and branches, and after them a terminal and a transformer for each step-up.

    A shunt that belongs to a branch is part of that branch here, so that the two open together.
    """

    def __init__(self, system: System) -> None:
        self.grid = AcNetwork(system.buses, system.branches, system.base_mva)
        """That of the power flow, in which a unit stands at its own bus."""
        behind = {
            index: unit
            for index, unit in enumerate(system.units)
            if (unit.step_up_r_pu or unit.step_up_x_pu) and unit.type != "load"
        }
        terminals = [Bus(f"{unit.unit} terminal", 0.0) for unit in behind.values()]
        step_ups = [
            Branch(
                unit.bus,
                terminal.bus,
                x_pu=unit.step_up_x_pu * system.base_mva / unit.base_mva,
                r_pu=unit.step_up_r_pu * system.base_mva / unit.base_mva,
                tap=unit.step_up_tap,
            )
            for unit, terminal in zip(behind.values(), terminals, strict=True)
        ]
        branches = [*system.branches, *step_ups]
        super().__init__([*system.buses, *terminals], branches, system.base_mva)
        self._stepped_up = np.array(list(behind), int)
        self.node = np.array([system.bus_index[unit.bus] for unit in system.units])
        """Of each unit's terminals."""
        self.node[self._stepped_up] = np.arange(self.grid.size, self.size)

        at_from = [complex(branch.from_shunt_mw, branch.from_shunt_mvar) for branch in branches]
        at_to = [complex(branch.to_shunt_mw, branch.to_shunt_mvar) for branch in branches]
        at_ends = np.array([*at_from, *at_to], complex)
        self.own = self.own + at_ends
        np.subtract.at(self.shunt, self.near, at_ends)

    def from_flow(self, voltage: Phasors, output_mva: Phasors) -> tuple[Phasors, Phasors]:
        """Every node's voltage, and each unit's output at its terminals, from those at the buses."""
        branches = len(self.near) // 2
        ends = np.arange(branches - len(self._stepped_up), branches)
        high, output_mva = voltage[self.near[ends]], output_mva.copy()
        entering = -np.conj(output_mva[self._stepped_up] / high)
        low = (entering - self.own[ends] * high) / self.mutual[ends]
        current = self.own[ends + branches] * low + self.mutual[ends + branches] * high
        output_mva[self._stepped_up] = low * current.conj()
        return np.concatenate([voltage, low]), output_mva
