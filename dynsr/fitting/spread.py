"""The ranges that a study should use: how far the three factors vary from one event to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dynsr.fitting.estimate import LEVEL, Estimate
from dynsr.fitting.parameters import DELIVERY, FACTORS, LOAD_DAMPING
from dynsr.fitting.replay import TraceReplay
from dynsr.model import System
from dynsr.model.fields import Array
from dynsr.model.system import RANGES

FEWEST_EVENTS = 3
LEAST_FACTOR = 0.1


class Spread(NamedTuple):
    ranges: dict[str, tuple[float, float]]
    """As factors on the fitted values."""
    measured: list[str]
    """Those of the ranges that the events show. The others are the system's, widened if they must be."""
    own: Array
    """[event, parameter]: what each event gives alone; NaN if it was not tried."""


def spread_of(estimate: Estimate, system: System) -> Spread:
    replays, free = estimate.replays, estimate.free
    traces = np.flatnonzero(
        [isinstance(r, TraceReplay) and len(r.bins_s) > r.matched + len(free) for r in replays]
    )
    own = np.full((len(replays), len(estimate.values)), np.nan)
    seen, real = np.full(len(free), np.inf), estimate.margins
    if len(traces) >= FEWEST_EVENTS and len(free):
        for k in traces.tolist():
            own[k, free] = Estimate([replays[k]], free, estimate.values).values[free]
        variances = _between(own[traces][:, free] - estimate.values[free], estimate.own_variances(traces))
        seen, real = np.hypot(
            estimate.margins, stdtrit(len(traces) - 1, (1 + LEVEL) / 2) * np.sqrt(variances)
        )
    ranges, measured = {name: getattr(system, name) for name in RANGES}, []
    for index, seen_width, real_width in zip(free.tolist(), seen, real, strict=True):
        if index >= len(FACTORS) or not (value := estimate.values[index]):
            continue
        # Noise alone must not widen a range, and a spread that noise could hide must not narrow it.
        name = RANGES[index]
        assumed_width = value * np.ptp(ranges[name]) / 2
        width = seen_width if seen_width <= assumed_width else real_width
        low, high = 1 - width / value, min(value + width, FACTORS[index].highest) / value
        if index == DELIVERY:  # no corner may give more than the reserve held
            high = min(high, max(1 / (value * system.delivery), 1.0))
        if seen_width <= assumed_width or assumed_width < real_width <= seen_width < np.inf:
            measured.append(name)
        else:
            low, high = min(low, ranges[name][0]), max(high, ranges[name][1])
        ranges[name] = _outwards((max(low, 0.0 if index == LOAD_DAMPING else LEAST_FACTOR), high))
    return Spread(ranges, measured, own)


def _between(offsets: Array, variances: Array) -> Array:
    """The variance between events with their noise, and without it, by DerSimonian and Laird's weights."""
    weights = 1 / variances
    total, scatter, noise = weights.sum(axis=0), (weights * offsets**2).sum(axis=0), len(offsets) - 1
    shares = np.array([np.maximum(scatter, noise), np.maximum(scatter - noise, 0.0)])
    return shares / (total - (weights**2).sum(axis=0) / total)


def _outwards(ends: Sequence[float]) -> tuple[float, float]:
    return float(np.floor(1000 * ends[0] + 1e-6) / 1000), float(np.ceil(1000 * ends[1] - 1e-6) / 1000)
