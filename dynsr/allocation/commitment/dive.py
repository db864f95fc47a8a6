"""From a day's relaxation to whole numbers by LPs alone, each starting from the last one's basis.

Unlike `minimum_power` it settles a unit for a run of periods at once, and never goes back on a choice.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynsr.model.fields import Array, Flags
from dynsr.solver import Solution, Solver, cheapest

WHOLE = 1e-6
NEARLY, ALIKE = 0.9, 0.5
SLIGHT = 5e-4
"""Of the cost. A choice that adds no more is taken without trying the other."""
CAREFUL_STEPS = 40
"""After these, each step settles more, so that the dive ends."""
THRESHOLDS = (0.5, 0.2, 0.05, WHOLE)


class Dive:
    """`on` is [unit][period]. The `others` are whole numbers that are rounded once the units are settled."""

    def __init__(
        self,
        solver: Solver,
        on: Sequence[Sequence[Any]],
        size_mw: Array,
        others: list[Any],
        held: Array | None = None,
    ) -> None:
        self.solver, self.on, self.others = solver, [one for row in on for one in row], others
        self.shape, self.size_mw = (len(on), len(on[0]) if on else 0), size_mw
        self.held = np.full(self.shape, np.nan) if held is None else held

    def whole_units(self, solution: Solution) -> Solution | None:
        """None if the dive meets a dead end."""
        step, slight = 0, SLIGHT * abs(solution.objective)
        while True:
            part = solution.values(self.on).reshape(self.shape)
            doubtful = (np.minimum(part, 1 - part) > WHOLE) & np.isnan(self.held)
            if not doubtful.any():
                self.held = part.round()
                return solution
            if step >= CAREFUL_STEPS:
                self.held = np.where(part > 1 - WHOLE, 1.0, self.held)
            nearly = doubtful & (part >= NEARLY - 0.05 * max(step - CAREFUL_STEPS, 0))
            found = self._hold(nearly, 1.0, solution.objective + 4 * slight) if nearly.any() else None
            for most in (self.shape[1], 1):
                found = found or self._settle(
                    self._run_in_doubt(part, doubtful, most), part, solution.objective, slight
                )
            if found is None:
                return None
            solution, step = found, step + 1

    def _run_in_doubt(self, part: Array, doubtful: Flags, most: int) -> Flags:
        """The unit with the most at stake, in its like periods up to `most` from its fullest."""
        stakes_mw = doubtful * part * self.size_mw[:, None]
        unit = stakes_mw.sum(axis=1).argmax()
        t = stakes_mw[unit].argmax()
        near = abs(np.arange(self.shape[1]) - t) < most
        alike = doubtful[unit] & near & (part[unit] > ALIKE * part[unit, t])
        runs, chosen = np.cumsum(~alike), np.zeros(self.shape, bool)
        chosen[unit] = alike & (runs == runs[t])
        return chosen

    def _settle(self, chosen: Flags, part: Array, cost: float, slight: float) -> Solution | None:
        """Hold those in the cheaper state."""
        first = float(part[chosen].mean() > 0.4)
        for state in (first, 1 - first):
            if found := self._hold(chosen, state, cost + slight):
                return found
        if (found := self._hold(chosen, first, np.inf)) is None:
            return self._hold(chosen, 1 - first, np.inf)
        return self._hold(chosen, 1 - first, found.objective) or found

    def _hold(self, chosen: Flags, state: float, cutoff: float) -> Solution | None:
        held = np.where(chosen, state, self.held)
        if found := self.solver.probe(self.on, held.ravel(), cutoff):
            self.held = held
        return found

    def whole_others(self, leaning: Array) -> Solution | None:
        """The cheapest rounding of the others, given how far each leans to 1."""
        roundings = {(leaning > threshold).tobytes(): leaning > threshold for threshold in THRESHOLDS}
        found = [
            self.solver.probe(self.on + self.others, np.concatenate([self.held.ravel(), rounded]))
            for rounded in roundings.values()
        ]
        return cheapest(*found)
