"""How much of a wind or solar plant fits before some of it must be curtailed to keep the frequency."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from dynsr.dispatching.dispatch import dispatch
from dynsr.model import InfeasibleError, System, Unit
from dynsr.model.progress import counting
from dynsr.model.series import VARIABLE
from dynsr.planning.resizing import scaled
from dynsr.planning.typical_days import capacities_mw
from dynsr.scheduling.window import with_full_stores

PERIODS_OF_A_KIND = 2
MOST_ROUNDS = 20
PRIORITY = 10
"""A MWh of the plant is worth this many of the dearest, so that any set is started to make room for it."""


def hosting_limit(
    system: System, plant: Unit, method: str, requirement: float | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The largest size whose whole output has a secure dispatch, in the periods that leave it least room.

    `hosting_energy_mw` is the same with no reserve and no frequency limit. Stores are full and take nothing.
    """
    index, series = system.unit_index[plant.unit], system.series
    hours = [with_full_stores(system)]
    if series is not None:
        able_mw = capacities_mw(system)
        others = [unit.type in VARIABLE and unit.unit != plant.unit for unit in system.units]
        loads_mw, own_mw = series.loads_mw(system.buses), able_mw[:, index]
        # The plant is squeezed by a low load, or on top of that by the other wind and sun.
        rooms = (mw / np.maximum(own_mw, 1e-12) for mw in (loads_mw, loads_mw - able_mw @ others))
        periods = {t for room in rooms for t in np.argsort(room)[:PERIODS_OF_A_KIND] if own_mw[t] > 0}
        hours = [hours[0].at(series.times[t]) for t in sorted(periods)]
    plain = {name: options[name] for name in ("min_online", "min_power", "losses") if name in options}
    found = [
        (_most_mw(hour, plant, method, requirement, options), k)
        for k, hour in enumerate(counting(hours, f"Finding how much of {plant.unit} fits"))
    ]
    secure_mw, k = min(found, default=(inf, 0))
    if secure_mw == inf:
        return {}
    return {
        "hosting_mw": secure_mw,
        "hosting_energy_mw": max(_most_mw(hours[k], plant, "economic", 0.0, plain), secure_mw),
        "hosting_time": hours[k].time and f"{hours[k].time:%Y-%m-%d %H:%M}",
    }


def _most_mw(
    hour: System, plant: Unit, method: str, requirement: float | None, options: Mapping[str, Any]
) -> float:
    index = hour.unit_index[plant.unit]
    share = hour.units[index].p_max_mw / plant.p_max_mw
    worth = PRIORITY * max(hour.column("energy_cost").max(), 1.0)

    def first(unit: Unit) -> Unit:
        if unit.unit == plant.unit:
            return replace(unit, energy_cost=-worth, p_min_mw=0.0, must_run=False)
        return replace(unit, energy_cost=-2 * worth) if unit.type in VARIABLE else unit

    # A plant's inertia and reserve grow with it, so it shrinks to what it gave until it gives all it has.
    able_mw = hour.load_mw or hour.units[index].p_max_mw
    for _ in range(MOST_ROUNDS):
        sized = scaled(hour, [plant.unit], able_mw / hour.units[index].p_max_mw)
        try:
            found = dispatch(
                sized.replace(units=tuple(map(first, sized.units))), method, requirement, **options
            )
        except InfeasibleError:
            return 0.0
        p_mw, last_mw = float(found.point.p_mw[index]), able_mw
        helps = plant.h_s or found.point.reserve_mw[index] > 0
        if not helps or not 0 < (able_mw := p_mw) < 0.998 * last_mw:
            break
    return p_mw / share
