"""A requirement table as linear rows, on the safe side, with their error on fresh points."""

from typing import NamedTuple

import numpy as np

from dynsr.model.fields import Array, Flags
from dynsr.operating.needs import MOST_LOSSES, Needs, with_added
from dynsr.operating.planes import covering, highest
from dynsr.simulation.aggregate import Cells

INERTIA, LOSS, DEMAND, FIRST_AWARD = range(4)
"""The columns of a point. The awards follow the products."""
SMALL_LOSSES = 0.05
"""An error counts as a share of the requirement, or of this share of the largest loss if that is more."""
USUAL_LOSSES = 20.0
"""The rows rule out an inertia that needs more than this many times the loss, unless a cell does."""
CLEAR = 1.01
"""Of that inertia. A step of response makes a cliff there, which the time step places only so well."""
FRESH_POINTS, EDGE_PROBES = 200, 16


class Rows(NamedTuple):
    coefficients: Array
    at_least: Array
    errors: dict[str, float]


class Box:
    """The ranges of a table. `loses_load`: a loss takes its damping with it."""

    def __init__(self, low: Array, high: Array, loses_load: bool) -> None:
        self.low, self.high, self.loses_load = low, high, loses_load
        self.axes = np.flatnonzero(high > low)

    def points(self, cube: Array) -> Array:
        points = np.tile(self.low, (len(cube), 1))
        points[:, self.axes] += cube * (self.high - self.low)[self.axes]
        return points

    def cells(self, cube: Array) -> Cells:
        return cells_of(self.points(cube), self.loses_load)

    def rows(self, planes: Array, bounded: int) -> Array:
        """That a point's column is at least each plane: the coefficients, then the right-hand side."""
        rows = np.zeros((len(planes), len(self.low) + 1))
        rows[:, self.axes] = -planes[:, :-1] / (self.high - self.low)[self.axes]
        rows[:, -1] = planes[:, -1] + rows[:, :-1] @ self.low
        rows[:, bounded] = 1.0
        return rows


def cells_of(points: Array, loses_load: bool) -> Cells:
    demand_mw = np.maximum(points[:, DEMAND] - loses_load * points[:, LOSS], 0.0)
    return Cells(points[:, INERTIA], points[:, LOSS], demand_mw, points[:, FIRST_AWARD:].copy())


def table_rows(needs: Needs, box: Box, solved: int, most_losses: float) -> Rows:
    """`most_losses` is the table's largest requirement, in multiples of its loss."""
    floor = _inertia_rows(needs, box, solved, min(max(1.05 * most_losses, 2.0), MOST_LOSSES / 1.05))
    mix, least_mw = needs.identity[solved], SMALL_LOSSES * box.high[LOSS]

    def inertia_short_mws(cube: Array) -> Array:
        return (floor[:, -1] - box.points(cube) @ floor[:, :-1].T).max(axis=1, initial=0.0)

    def within(cube: Array) -> Array:
        short_mws, cube = inertia_short_mws(cube), cube.copy()
        if INERTIA not in box.axes:
            return cube[short_mws <= 0]
        cube[:, 0] += short_mws / (box.high - box.low)[INERTIA]
        return cube[cube[:, 0] <= 1]

    def needed_mw(cube: Array, guess_mw: Array | None) -> Array:
        return needs.safe_amounts_mw(box.cells(cube), mix, guess_mw)

    def enough(cube: Array, mw: Array) -> Flags:
        cells = box.cells(cube)
        return needs.holds(with_added(cells, mix, mw)) & np.isnan(needs.harmful_mw(cells, mix, mw))

    planes = covering(needed_mw, enough, within, len(box.axes), least_mw)
    planes = np.vstack([planes[planes.any(axis=1)], np.zeros(len(box.axes) + 1)])
    rows = np.vstack([box.rows(planes, FIRST_AWARD + solved), floor])

    fresh = np.random.default_rng(1).random((FRESH_POINTS if len(box.axes) else 1, len(box.axes)))
    asked_mw, allowed = highest(planes, fresh), inertia_short_mws(fresh) <= 0
    true_mw = needed_mw(fresh, asked_mw)
    scale_mw = np.maximum(np.where(np.isinf(true_mw), 1.0, true_mw), least_mw)
    excess_pct = np.maximum(100 * (asked_mw - true_mw) / scale_mw, -100.0)[allowed]
    overshoots = needs.overshoots(with_added(box.cells(fresh), mix, asked_mw))
    overshoots |= np.isfinite(needs.harmful_mw(box.cells(fresh), mix, asked_mw))
    errors = {
        "fresh_points": len(fresh),
        "worst_shortfall_pct": -excess_pct.min(initial=0.0) + 0.0,
        "mean_excess_pct": excess_pct.mean() if allowed.any() else np.nan,
        "worst_excess_pct": excess_pct.max(initial=0.0),
        "overshoot_pct": 100 * np.mean(allowed & overshoots),
        "ruled_out_pct": 100 * np.mean(~allowed & np.isfinite(true_mw)),
    }
    return Rows(rows[:, :-1] + 0.0, rows[:, -1] + 0.0, errors)


def _inertia_rows(needs: Needs, box: Box, solved: int, table_losses: float) -> Array:
    """They rule out the points at which the requirement runs away, overshoots, or cannot be met."""
    others = Box(box.low, np.where(np.arange(len(box.low)) == INERTIA, box.low, box.high), box.loses_load)

    most_losses = max(USUAL_LOSSES, table_losses)

    def ample(cube: Array) -> Cells:
        cells = others.cells(cube)
        cells.awards_mw[:, solved] = most_losses * cells.loss_mw
        return cells

    def enough(cube: Array, mws: Array) -> Flags:
        return needs.holds(ample(cube)._replace(inertia_mws=mws / CLEAR))

    def needed_mws(cube: Array, _: Array | None) -> Array:
        # Twice the range is as good as never, and a plane can hold it.
        return np.minimum(CLEAR * needs.inertias_mws(ample(cube)), 2 * box.high[INERTIA])

    axes = len(others.axes)
    probes = np.random.default_rng(2).uniform(-1, 2, (1 + 64 * axes, axes)).clip(0, 1)
    if enough(probes, np.full(len(probes), box.low[INERTIA])).all():
        return np.empty((0, len(box.low) + 1))
    while most_losses > table_losses:
        few = probes[:EDGE_PROBES]
        cells = ample(few)._replace(inertia_mws=needed_mws(few, None))
        if not needs.overshoots(cells)[cells.inertia_mws > box.low[INERTIA]].any():
            break
        most_losses = max(most_losses / 2, table_losses)
    return others.rows(covering(needed_mws, enough, lambda cube: cube, axes, box.low[INERTIA]), INERTIA)
