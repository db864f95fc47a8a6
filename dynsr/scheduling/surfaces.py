"""The security surface that a window's periods start from. One serves every day of like demand."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import log2

from dynsr.model import Unit
from dynsr.scheduling.curves import ByContent
from dynsr.scheduling.window import Window, with_full_stores
from dynsr.security.effort import Effort
from dynsr.security.snapshot import Snapshot
from dynsr.security.surface import Surface, sampled
from dynsr.simulation.margins import Level
from dynsr.simulation.options import Options


def surfaces_of(window: Window) -> Callable[[Level], Surface]:
    """Of the tables' units, with the demand within a factor of 1.4 of the window's mean.

    Simulation soon corrects a surface that promises too much, but not one that promises too little. So it has
    no knock-on trips, whose size follows each period's outputs, and it knows each unit that can hold reserve.
    """
    busiest = max(window.hours, key=lambda snapshot: snapshot.system.load_mw)
    if (mean_mw := sum(one.system.load_mw for one in window.hours) / len(window.hours)) <= 0:
        return lambda _: Surface()
    tables = with_full_stores(window.job.system).replace(series=None, protection=())
    tables = tables.replace(units=tuple(_with_room(window, u, unit) for u, unit in enumerate(tables.units)))
    system = tables if tables.load_mw > 0 else tables.replace(buses=busiest.system.buses)
    key = ByContent(system.with_demand(2.0 ** round(log2(mean_mw))))
    options, effort = replace(window.hours[0].options, losses=False), window.effort
    return lambda level: _fitted(
        key, options, level._replace(excused=frozenset()), effort.planes, effort.line_tolerance
    )


def _with_room(window: Window, u: int, tabled: Unit) -> Unit:
    """A unit that has a range of output only in the series, as it is where it can hold the most."""
    if tabled.p_max_mw > max(tabled.p_min_mw, 0.0):
        return tabled
    hour = max(window.hours, key=lambda one: one.offers.most_reserve_mw[u])
    return hour.system.units[u] if hour.offers.most_reserve_mw[u] > 0 else tabled


@lru_cache(maxsize=16)
def _fitted(key: ByContent, options: Options, level: Level, planes: int, tolerance: float) -> Surface:
    snapshot = Snapshot(key.system, options, Effort(rough_simulation=True), stores_followed=True)
    return Surface.fitted(sampled(snapshot, level), planes, tolerance)
