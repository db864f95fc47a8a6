"""What a start costs, by how long the unit has been off."""

from collections import defaultdict
from math import inf
from typing import NamedTuple

from dynsr.model.system import System

TOLERANCE_H = 1e-6


class StartCosts(NamedTuple):
    """One unit's, from hot to cold. The first `off_h` is 0."""

    off_h: tuple[float, ...]
    costs: tuple[float, ...]

    def after(self, off_h: float = inf) -> float:
        return self.costs[sum(least_h <= off_h + TOLERANCE_H for least_h in self.off_h) - 1]


def start_costs_of(system: System) -> list[StartCosts]:
    """A unit's own start_cost holds up to its first row of starts.csv, if it may start that soon."""
    rows = defaultdict(list)
    for row in system.starts:
        rows[row.unit].append((row.off_h, row.start_cost))
    found = []
    for unit in system.units:
        steps = sorted(rows[unit.unit])
        if not steps or steps[0][0] > unit.min_down_h:
            steps.insert(0, (0.0, unit.start_cost))
        off_h, costs = zip(*steps, strict=True)
        found.append(StartCosts((0.0, *off_h[1:]), costs))
    return found
