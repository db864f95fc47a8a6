"""The security surface that a window's periods start from. One serves every day of like demand."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import log2

from dynsr.scheduling.curves import ByContent
from dynsr.scheduling.window import Window, with_full_stores
from dynsr.security.effort import Effort
from dynsr.security.snapshot import Snapshot
from dynsr.security.surface import Surface, sampled
from dynsr.simulation.margins import Level
from dynsr.simulation.options import Options


def surfaces_of(window: Window) -> Callable[[Level], Surface]:
    """Of the tables' units, with the demand within a factor of 1.4 of the window's mean."""
    busiest = max(window.hours, key=lambda snapshot: snapshot.system.load_mw)
    if (mean_mw := sum(one.system.load_mw for one in window.hours) / len(window.hours)) <= 0:
        return lambda _: Surface()
    tables = with_full_stores(window.job.system).replace(series=None)
    system = tables if tables.load_mw > 0 else tables.replace(buses=busiest.system.buses)
    key = ByContent(system.with_demand(2.0 ** round(log2(mean_mw))))
    options, effort = replace(window.hours[0].options, losses=False), window.effort
    return lambda level: _fitted(
        key, options, level._replace(excused=frozenset()), effort.planes, effort.line_tolerance
    )


@lru_cache(maxsize=16)
def _fitted(key: ByContent, options: Options, level: Level, planes: int, tolerance: float) -> Surface:
    snapshot = Snapshot(key.system, options, Effort(rough_simulation=True), stores_followed=True)
    return Surface.fitted(sampled(snapshot, level), planes, tolerance)
