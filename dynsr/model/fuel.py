"""Fuel curves, and the costs that they give."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsr.model.equipment import CostStep, FuelPoint, Unit
from dynsr.model.fields import Array
from dynsr.model.series import changed

PRICED_BY_CURVE = ("energy_cost", "no_load_cost", "quadratic_cost")


class FuelCurve(NamedTuple):
    """Straight lines between its points, and on beyond the first and the last."""

    p_mw: tuple[float, ...]
    litres_per_h: tuple[float, ...]

    def at(self, p_mw: Array | float) -> Array:
        x, y = np.array(self.p_mw), np.array(self.litres_per_h)
        k = np.clip(np.searchsorted(x, p_mw) - 1, 0, len(x) - 2)
        return np.asarray(y[k] + (p_mw - x[k]) * (y[k + 1] - y[k]) / (x[k + 1] - x[k]))


def fuel_curves(units: Iterable[Unit], points: Iterable[FuelPoint]) -> dict[str, FuelCurve]:
    """By unit. A curve that the checks refuse, or of a unit of 0 MW, is left out."""
    own = defaultdict[str, dict[float, float]](dict)
    for point in points:
        own[point.unit][point.load_pct] = point.litres_per_h
    curves = {}
    for unit in (unit for unit in units if len(own.get(unit.unit, ())) > 1 and unit.p_max_mw > 0):
        load_pct, litres = zip(*sorted(own[unit.unit].items()), strict=True)
        if np.isfinite([*load_pct, *litres, unit.p_min_mw]).all():
            curves[unit.unit] = FuelCurve(tuple(pct / 100 * unit.p_max_mw for pct in load_pct), litres)
    return curves


@lru_cache(maxsize=1024)
def convex_hull(curve: FuelCurve, low_mw: float, high_mw: float) -> FuelCurve:
    """Over the unit's range, and from below: an optimiser needs costs that do not fall as output rises."""
    low_mw = min(max(low_mw, 0.0), 0.999 * high_mw)
    corners: list[tuple[float, float]] = []
    for mw in (low_mw, *(mw for mw in curve.p_mw if low_mw + 1e-9 < mw < high_mw - 1e-9), high_mw):
        litres = float(curve.at(mw))
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if y1 < y0 + (litres - y0) * (x1 - x0) / (mw - x0) - 1e-9 * abs(litres):
                break
            corners.pop()
        corners.append((mw, litres))
    return FuelCurve(*zip(*corners, strict=True))


def with_fuel_costs(
    units: Sequence[Unit], costs: Sequence[CostStep], points: Sequence[FuelPoint], price: float
) -> tuple[tuple[Unit, ...], tuple[CostStep, ...]]:
    """The units and the cost steps, with those of each unit that has a curve worked out from it."""
    curves = fuel_curves(units, points)
    priced, steps = [], [step for step in costs if step.unit not in curves]
    for unit in units:
        if unit.unit not in curves:
            priced.append(unit)
            continue
        hull = convex_hull(curves[unit.unit], unit.p_min_mw, unit.p_max_mw)
        corners = pairwise(zip(*hull, strict=True))
        slopes = [price * (y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in corners]
        no_load_cost = round(price * hull.litres_per_h[0] - slopes[0] * hull.p_mw[0], 9)
        slopes = [round(slope, 9) for slope in slopes]
        priced.append(changed(unit, energy_cost=slopes[0], no_load_cost=no_load_cost, quadratic_cost=0.0))
        steps += [
            CostStep(unit.unit, round(mw, 9), c) for mw, c in zip(hull.p_mw[1:], slopes[1:], strict=False)
        ]
    return tuple(priced), tuple(steps)


def on_new_ratings(
    points: Iterable[FuelPoint], before: Iterable[Unit], after: Iterable[Unit]
) -> tuple[FuelPoint, ...]:
    """The same litres at the same MW, for units that are derated."""
    ratios = {a.unit: a.p_max_mw / b.p_max_mw for a, b in zip(before, after, strict=True) if b.p_max_mw}
    return tuple(changed(p, load_pct=p.load_pct * ratios[p.unit]) for p in points if ratios.get(p.unit))
