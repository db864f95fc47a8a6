"""A solver for large models that are solved again and again with a few rows changed.

Its dive knows nothing of what the whole numbers mean: it rounds those that the rows leave room for. Searches
that know them for units are `allocation.minimum_power` and `allocation.commitment.dive`.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from dynsr.model.fields import Array, Flags, Indices
from dynsr.solver.highs import Solver
from dynsr.solver.solution import Solution, cheapest, relative_gap

MOST_DIVE_LPS = 150
WHOLE = 1e-7
FEW = 12
"""With no more fractions than this left, each is tried both ways."""


class DivingSolver(Solver):
    """It keeps the basis while rows are only replaced, and a search first dives."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._keeps_basis = True

    def _worth_mending(self, old_names: list[Hashable]) -> bool:
        return {row.name for _, row in self._rows.values()}.issuperset(old_names)

    def search(self, gap: float, time_limit_s: float, start: Solution | None = None) -> Solution | None:
        """As `solve`. If rounding by LPs comes within the gap of the relaxation, that is the answer."""
        if (relaxed := self.solve(relax=True)) is None or not len(self._integer):
            return relaxed
        if relative_gap(start, relaxed.objective) > gap:
            start = cheapest(start, self._dive(relaxed, self.run_time_s + time_limit_s))
        if start is not None and relative_gap(start, relaxed.objective) <= gap:
            return replace(start, bound=relaxed.objective, row_duals=None)
        found = self.solve(gap=gap, time_limit_s=time_limit_s, start=start)
        if found is not None and start is not None and start.objective < found.objective:
            return replace(start, bound=found.bound, proven=found.proven, row_duals=None)
        return found

    def _dive(self, solution: Solution, until_s: float) -> Solution | None:
        columns, held = self._integer, np.full(len(self._integer), np.nan)
        variables = [self._variables[column] for column in columns]
        room = _Room(self._highs.getLp(), columns.astype(np.int64))

        def tried(places: Any, values: Any) -> Solution | None:
            trial = held.copy()
            trial[places] = values
            return self.probe(variables, trial)

        for _ in range(MOST_DIVE_LPS):
            values = solution.column_values[columns]
            distance = abs(values - values.round())
            left = np.flatnonzero(distance > WHOLE)
            if not len(left):
                return solution
            if self.run_time_s > until_s:
                break
            batch, target = _next_batch(values[left], *room.free_ways(solution, left))
            places = left[batch]
            found = tried(places, target) if len(batch) else None
            if found is None:
                places = left[[distance[left].argmin()]]
                found = cheapest(*(tried(places, way(values[places])) for way in (np.floor, np.ceil)))
            if found is None:
                break
            solution, held[places] = found, found.column_values[columns[places]].round()
        return None


def _next_batch(fractions: Array, up: Flags, down: Flags) -> tuple[Indices, Array]:
    """Which to round at once, and to what: those that break no row, or else the nearest quarter."""
    nearest = fractions.round()
    if (up | down).any():
        batch = np.flatnonzero(up | down)
        return batch, np.select([up & down, up], [nearest, np.ceil(fractions)], np.floor(fractions))[batch]
    count = len(fractions) // 4 if len(fractions) > FEW else 0
    batch = np.argsort(abs(fractions - nearest), kind="stable")[:count]
    return batch, nearest[batch]


class _Room:
    """How far whole-number columns can move without breaking a row."""

    def __init__(self, lp: Any, columns: Indices) -> None:
        given, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        kind = sparse.csc_array if given.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        self._matrix = sparse.csc_array(kind((given.value_, given.index_, given.start_), shape))
        self._columns, self._low, self._high = columns, np.array(lp.row_lower_), np.array(lp.row_upper_)

    def free_ways(self, solution: Solution, places: Indices) -> tuple[Flags, Flags]:
        """For each, whether it can be rounded up, and down, with everything else as it is."""
        columns, activity = self._columns[places], self._matrix @ solution.column_values
        values, entries = solution.column_values[columns], self._matrix[:, columns].tocoo()

        def free(move: Any) -> Flags:
            moved = activity[entries.row] + entries.data * move[entries.col]
            broken = (moved < self._low[entries.row] - WHOLE) | (moved > self._high[entries.row] + WHOLE)
            return np.bincount(entries.col, broken, len(columns)) == 0

        return free(np.ceil(values) - values), free(np.floor(values) - values)
