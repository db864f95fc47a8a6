"""A few days that stand for a long series."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from dynsr.model import System
from dynsr.model.fields import Array
from dynsr.model.series import AVAILABILITY, COST, INJECTION, LOAD, OUTPUTS, Series

EXTREME_DAYS = 3


def typical_days(system: System, count: int) -> list[tuple[range, int]]:
    """The periods of at most `count` days, and for how many days each stands.

    The days of the highest and the lowest net load, and of the least spare capacity, stand for themselves, as
    they decide what is feasible. The rest are medoids of the profiles of the whole days.
    """
    series = system.series
    assert series is not None
    if len(days := series.days) <= count:
        return [(day, 1) for day in days]
    net_mw, starts = series.net_loads_mw(system.buses), [day.start for day in days]
    hardest = [net_mw.argmax(), net_mw.argmin(), _spare_mw(system).argmin()]
    weights = dict.fromkeys((np.searchsorted(starts, hardest, "right") - 1).tolist(), 1)
    full = max(round(24 / series.step_h), 1)
    if others := [k for k, day in enumerate(days) if len(day) == full and k not in weights]:
        periods = np.array([list(days[k]) for k in others])
        profiles = np.hstack([one[periods] for one in (net_mw, *_profiles_mw(system))])
        distances = cdist(profiles, profiles)
        medoids = _medoids(distances, count - len(weights))
        members = np.bincount(distances[medoids].argmin(axis=0), minlength=len(medoids))
        weights |= {others[k]: int(many) for k, many in zip(medoids, members, strict=True) if many}
    return [(days[k], weights[k]) for k in sorted(weights)]


def whole_day(series: Series, day: range) -> Series:
    """That day. Where the series begins or ends inside it, the neighbouring day lends the missing hours."""
    step, full = pd.Timedelta(hours=series.step_h), round(24 / series.step_h)
    first, last, missing = series.times[day.start], series.times[day.stop - 1], full - len(day)
    periods, start = list(day), first
    if len(series) >= full and (first - step).date() == first.date():
        periods, start = [*range(day.stop, day.stop + missing), *day], first - missing * step
    elif len(series) >= full and (last + step).date() == last.date():
        periods = [*day, *range(day.start - missing, day.start)]
    times = pd.date_range(start, periods=len(periods), freq=step)
    whole = Series(
        times, {kind: (names, values[periods]) for kind, (names, values) in series.profiles.items()}
    )
    # A change of the clocks may leave the lent hours on another date.
    return whole if len(whole.days) == 1 else series.periods(day.start, day.stop)


def _spare_mw(system: System) -> Array:
    """Capacity less load, but for a constant."""
    series = system.series
    assert series is not None

    def columns(*kinds: str) -> dict[str, Array]:
        profiles = (series.profiles[kind] for kind in kinds if kind in series.profiles)
        return {
            name: values for one in profiles for name, values in zip(one.names, one.values.T, strict=True)
        }

    most_mw, shares = columns(*OUTPUTS), columns(AVAILABILITY)
    able_mw = (most_mw.get(unit.unit, unit.p_max_mw) * shares.get(unit.unit, 1.0) for unit in system.units)
    return sum(able_mw) + sum(columns(INJECTION).values()) - series.loads_mw(system.buses)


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
