"""Small systems with series."""

import numpy as np
import pandas as pd

from dynsr import Bus, Link, System, Unit
from dynsr.model.series import Series
from tests.systems import plate

START = "2025-03-03"


def unit(name, p_max_mw, energy_cost, kind="gas", **fields):
    return Unit(name, "1", kind, p_max_mw, energy_cost, **fields)


def through_time(units, loads_mw, step="h", start=START, zone=None, voll=0, **profiles):
    """With no value of lost load, `dynamic` is a plain unit commitment."""
    times = pd.date_range(start, periods=len(loads_mw), freq=step, tz=zone)
    columns = {kind: (list(named), np.column_stack(list(named.values()))) for kind, named in profiles.items()}
    series = Series(times, {"load": (["total"], np.array(loads_mw, float)[:, None]), **columns})
    return plate(units, max(loads_mw), voll_per_mwh=voll, series=series)


def some_days(days, step_h=4, seed=0, slow_h=12):
    """Generated: slow units, a store and a water budget, so that much crosses midnight."""
    rng, count = np.random.default_rng(seed), days * 24 // step_h
    loads_mw = 130 - 55 * np.cos(np.arange(count) * step_h * np.pi / 12) + rng.uniform(-25, 25, count)
    slow = {"min_up_h": slow_h, "min_down_h": slow_h, "ramp_mw_per_min": 0.2, "no_load_cost": 300}
    units = [
        unit("Coal", 100, 20, p_min_mw=40, start_cost=900, **slow),
        unit("Oil", 80, 30, p_min_mw=30, start_cost=400, **slow),
        unit("Peak", 220, 90, p_min_mw=5, start_cost=50),
        unit("Dam", 30, 1, daily_energy_mwh=200),
        unit("Store", 20, 0, "battery", p_min_mw=-20, energy_mwh=160, efficiency_pct=80),
    ]
    return through_time(units, loads_mw.round(1), f"{step_h}h")


def outputs(result, column="p_mw"):
    return result.units.pivot(index="time", columns="unit", values=column)


def two_areas(link_mw, *more):
    """Cheap plant with room at bus 1, and two dear sets of 5 MW for the 4 MW at bus 2."""
    sets = (Unit(name, "2", "diesel", 5, 300, p_min_mw=1, no_load_cost=9, outage_prob=0) for name in "AB")
    units = unit("Big", 50, 50), unit("Spare", 50, 60), *sets, *more
    links = (Link("Cable", "1", "2", link_mw, outage_prob=0),) if link_mw else ()
    return System(units=units, buses=(Bus("1", 10), Bus("2", 4)), links=links)
