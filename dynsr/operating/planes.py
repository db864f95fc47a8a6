"""A few planes whose highest lies just above a function: the form that a linear program can hold."""

from collections.abc import Callable
from itertools import product

import numpy as np

from dynsr.model.fields import Array, Flags

MOST_PLANES, SPLITS, REFITS = 48, 80, 4
GOOD_EXCESS = 0.008
"""On average, as a share of the function. More planes are not worth their rows."""
SHORT_WEIGHT = 6.0
"""On a sample above the planes, which will lift a whole plane."""
SPARE = 5e-3
"""Of the function, added to every plane, for what lies between the samples."""
SAMPLES_AN_AXIS, PROBES_AN_AXIS, MOST_PROBINGS = 100, 250, 6

Function = Callable[[Array, Array | None], Array]
"""From points of the unit cube and any guesses, to its values; inf where it has none."""


def highest(planes: Array, points: Array) -> Array:
    """`planes` has a row for each: its slopes, then its constant."""
    return _heights(planes, points).max(axis=1)


def _heights(planes: Array, points: Array) -> Array:
    return points @ planes[:, :-1].T + planes[:, -1]


def covering(
    function: Function,
    enough: Callable[[Array, Array], Flags],
    within: Callable[[Array], Array],
    axes: int,
    least: float,
) -> Array:
    """Planes above `function` on the unit cube, or on the part to which `within` moves points.

    `enough` tells, more cheaply, whether given values are above it. Errors count as shares of the function,
    or of `least` where it is smaller. There are no planes if it has no value anywhere.
    """
    draws = np.random.default_rng(0)
    corners = np.array(list(product((0.0, 1.0), repeat=axes))).reshape(2**axes, axes)
    points = np.unique(
        within(np.vstack([corners, _towards_faces(draws, SAMPLES_AN_AXIS * axes, axes)])), axis=0
    )
    values = function(points, None) if len(points) else np.empty(0)
    if not (known := np.isfinite(values)).any():
        return np.empty((0, axes + 1))
    points, values = points[known], values[known]
    planes = _fitted(points, values, least)
    for _ in range(MOST_PROBINGS if axes else 0):
        probes = within(_towards_faces(draws, 20 * PROBES_AN_AXIS * axes, axes))
        # The highest plane is furthest below a curved function where two planes meet.
        heights = np.sort(np.column_stack([_heights(planes, probes), np.zeros(len(probes))]), axis=1)
        ridges = np.argsort(heights[:, -1] - heights[:, -2])[: PROBES_AN_AXIS * axes // 2]
        probes = np.unique(np.vstack([probes[ridges], probes[: len(ridges)]]), axis=0)
        asked = np.maximum(highest(planes, probes), 0.0)
        if not (missed := ~enough(probes, asked + SPARE / 2 * np.maximum(asked, least))).any():
            break
        more = function(probes[missed], asked[missed])
        points = np.vstack([points, probes[missed][np.isfinite(more)]])
        values = np.append(values, more[np.isfinite(more)])
        planes = _fitted(points, values, least) if missed.mean() > 0.02 else _lifted(planes, points, values)
    return _lifted(planes, points, values + SPARE * np.maximum(values, least) * (values > 0))


def _towards_faces(draws: np.random.Generator, count: int, axes: int) -> Array:
    """The worst errors lie on the faces and edges, which even draws never reach."""
    return np.clip(draws.uniform(-0.15, 1.15, (count, axes)), 0.0, 1.0)


def _fitted(points: Array, values: Array, least: float) -> Array:
    """Split a plane that asks too much, and refit all by Magnani and Boyd's least squares and partition."""
    scale, needed, draws = np.maximum(values, least), values > 0, np.random.default_rng(0)
    design = np.column_stack([points, np.ones(len(points))])

    def plane(rows: Flags, weight: Array, before: Array) -> Array:
        residual = (values - design @ before)[rows] * weight[rows]
        return before + np.linalg.lstsq(design[rows] * weight[rows, None], residual, rcond=1e-6)[0]

    def excess(planes: Array) -> Array:
        return np.maximum(highest(_lifted(planes, points, values), points) - values, 0.0) / scale

    best = plane(needed, 1 / scale, np.zeros(design.shape[1]))[None]
    over = excess(best)
    for _ in range(SPLITS):
        if over.mean() < GOOD_EXCESS or len(best) >= MOST_PLANES:
            break
        owner = _heights(best, points).argmax(axis=1)
        own = owner == (k := draws.choice(owner, p=over / over.sum()))
        side = (points - points[own].mean(axis=0)) @ draws.normal(size=points.shape[1]) > 0
        halves = [plane(own & needed & half, 1 / scale, best[k]) for half in (side, ~side)]
        planes = np.vstack([np.delete(best, k, axis=0), *halves])
        for _ in range(REFITS):
            heights = _heights(planes, points)
            owner, height = heights.argmax(axis=1), heights.max(axis=1)
            weight = np.where(height < values, SHORT_WEIGHT, 1.0) / scale
            # Where the function is 0, a plane may lie anywhere below.
            counts = needed | (height > 0)
            planes = np.array([plane((owner == k) & counts, weight, planes[k]) for k in set(owner[counts])])
            if (new := excess(planes)).mean() < over.mean():
                best, over = planes, new
    return _lifted(best, points, values)


def _lifted(planes: Array, points: Array, values: Array) -> Array:
    """Each by as much as the samples under it lie above it. A plane that no sample needs is dropped."""
    heights, needed = _heights(planes, points), values > 0
    if not needed.any():
        return planes
    owner, short = heights.argmax(axis=1)[needed], (values - heights.max(axis=1))[needed]
    lifted = planes.copy()
    for k in np.unique(owner):
        lifted[k, -1] += max(short[owner == k].max(), 0.0)
    return lifted[np.unique(owner)]
