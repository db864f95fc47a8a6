"""A few days that stand for a long series."""

import numpy as np
from scipy.spatial.distance import cdist

from dynsr.model import System
from dynsr.model.fields import Array
from dynsr.model.series import AVAILABILITY, COST, LOAD

EXTREME_DAYS = 2


def typical_days(system: System, count: int) -> list[tuple[range, int]]:
    """The periods of `count` whole days, and for how many days each stands.

    The days of the highest and the lowest net load stand for themselves, as they decide what is feasible.
    The rest are medoids of the daily profiles.
    """
    series = system.series
    assert series is not None
    full = max(round(24 / series.step_h), 1)
    days = [day for day in series.days if len(day) == full]
    if len(days) <= count:
        return [(day, 1) for day in days]
    periods = np.array([list(day) for day in days])
    net_mw = series.net_loads_mw(system.buses)[periods]
    extremes = {int(net_mw.max(axis=1).argmax()), int(net_mw.min(axis=1).argmin())}
    others = np.array([k for k in range(len(days)) if k not in extremes])
    profiles = np.hstack([net_mw, *(one[periods] for one in _profiles_mw(system))])[others]
    distances = cdist(profiles, profiles)
    medoids = _medoids(distances, count - len(extremes))
    members = np.bincount(distances[medoids].argmin(axis=0), minlength=len(medoids))
    weights = dict.fromkeys(extremes, 1) | dict(zip(others[medoids].tolist(), members.tolist(), strict=True))
    return [(days[k], weights[k]) for k in sorted(weights) if weights[k]]


def _profiles_mw(system: System) -> list[Array]:
    """Each kind of series as one curve. A change in fuel cost counts as a like share of the load."""
    assert system.series is not None
    sizes_mw, curves = dict(zip(system.unit_names, system.column("p_max_mw"), strict=True)), []
    loads_mw = system.series.loads_mw(system.buses)
    for kind, (names, values) in system.series.profiles.items():
        if kind == LOAD:
            curves.append(loads_mw)
        elif kind == AVAILABILITY:
            curves.append(values @ [sizes_mw[name] for name in names])
        elif kind == COST:
            curves.append(values.mean(axis=1) / (abs(values).mean() or 1.0) * loads_mw.mean())
        else:
            curves.append(values.sum(axis=1))
    return curves


def _medoids(distances: Array, count: int) -> list[int]:
    """Kaufman and Rousseeuw's partitioning around medoids: added greedily, then swapped while that helps."""

    def best_beside(kept: list[int]) -> int:
        nearest = distances[kept].min(axis=0, initial=np.inf)
        return int(np.minimum(distances, nearest).sum(axis=1).argmin())

    medoids = list[int]()
    for _ in range(count):
        medoids.append(best_beside(medoids))
    while True:
        before = distances[medoids].min(axis=0).sum()
        for k in range(count):
            medoids[k] = best_beside(medoids[:k] + medoids[k + 1 :])
        if distances[medoids].min(axis=0).sum() >= before:
            return sorted(set(medoids))
