"""The minimum-power heuristic: settle which units run, LP after LP.

In the LP a unit may run in part. The heuristic takes the unit that is furthest from either state, holds it
in the nearer one and solves again, until none is left between 0 and its minimum. It then goes back to the
most promising choices that it passed over, for as long as they might save something worth the LPs.

It is for one hour. A day has too many choices to go back to, and takes `commitment.dive`.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from dynsr.model.fields import Array
from dynsr.solver import Solution, Solver, cheapest, relative_gap

WHOLE = 1e-6
CLOSE_ENOUGH = 1e-5
EFFORT = ((CLOSE_ENOUGH, 40), (1e-3, 100), (4e-3, 600))
"""(gap, LPs): go on while the proven gap is above this and fewer LPs than that have been solved."""


def settle(
    solver: Solver, on: Sequence[Any], outputs: Sequence[Any], limits_mw: Array, gap: float = 0.0
) -> Solution | None:
    """The best whole answer found, with the best bound; None if none was.

    `limits_mw` has each unit's minimum and capacity, as two rows. An answer within the `gap` ends the search.
    """
    minimum_mw, capacity_mw = limits_mw
    best: Solution | None = None
    order, solves = count(), 0
    passed_over: list[tuple[float, int, Array]] = [(-np.inf, next(order), np.full(len(on), np.nan))]
    while (
        passed_over
        and relative_gap(best, passed_over[0][0]) > gap
        and _worth_going_on(best, passed_over[0][0], solves)
    ):
        held: Array | None = heapq.heappop(passed_over)[2]
        while held is not None:
            relaxed, solves = solver.probe(on, held), solves + 1
            if relaxed is None or relative_gap(best, relaxed.objective) <= CLOSE_ENOUGH:
                break
            part, p_mw = relaxed.values(on), relaxed.values(outputs)
            undecided = (part > WHOLE) & (part < 1 - WHOLE) & np.isnan(held)
            below_minimum = undecided & (p_mw < minimum_mw - WHOLE)
            if not below_minimum.any():
                best, solves = cheapest(best, solver.probe(on, (part > WHOLE).astype(float))), solves + 1
                if not undecided.any() or relative_gap(best, relaxed.objective) <= CLOSE_ENOUGH:
                    break
            candidates = below_minimum if below_minimum.any() else undecided
            progress = np.maximum(part, np.minimum(p_mw / np.maximum(minimum_mw, WHOLE), 1.0))
            unit = int(np.argmax(np.where(candidates, np.minimum(part, 1 - part) * (capacity_mw + 1), -1)))
            other, held = held.copy(), held.copy()
            held[unit] = progress[unit] >= 0.5
            other[unit] = 1 - held[unit]
            heapq.heappush(passed_over, (relaxed.objective, next(order), other))
    if best is None:
        return None
    return replace(best, bound=min(best.objective, passed_over[0][0] if passed_over else np.inf))


def _worth_going_on(best: Solution | None, bound: float, solves: int) -> bool:
    return any(relative_gap(best, bound) > gap and solves < most for gap, most in EFFORT)
