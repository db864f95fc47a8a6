"""Faults in fuel curves, and sizes that cannot be right."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dynsr.model.fuel import convex_hull, fuel_curves
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.provider_checks import Slip
from dynsr.model.series import COST
from dynsr.model.system import System

LARGEST_DIESEL_MW = 100.0
"""The largest engines that are built give about 80 MW."""
CHEAPEST_DIESEL = 5.0
"""For a MWh, in any currency."""
LITRES_PER_MWH = (100.0, 1000.0)
"""At full load. Diesel sets burn about 250."""
FAR_APART = 200.0
"""Sizes in this ratio suggest that one is in kW and the other in MW."""
QUIET_MISS = 0.02


def fuel_slips(system: System) -> Iterator[tuple[int, Slip]]:
    own = defaultdict[str, list[int]](list)
    for index, point in enumerate(system.fuel):
        own[point.unit].append(index)
    by_period = system.series.profiles[COST].names if system.series and COST in system.series.profiles else ()
    for unit in (unit for unit in system.units if unit.unit in own):
        rows = sorted(own[unit.unit], key=lambda index: system.fuel[index].load_pct)
        if unit.type in ("wind", "solar", "battery", "load", "condenser") or unit.p_min_mw < 0:
            yield rows[0], ("unit", "this unit burns no fuel", "Delete its curve")
        elif len(rows) < 2:
            yield (
                rows[0],
                ("unit", "its fuel curve has one point", "Give two or more, such as at 50 and 100 %"),
            )
        elif system.fuel[rows[-1]].load_pct <= 1.5:
            yield rows[-1], ("load_pct", "its fuel curve ends here", "Write 75 % as 75")
        elif unit.unit in by_period and system.fuel_price_per_litre is not None:
            yield rows[0], ("unit", "series/cost gives this unit's cost too", "Keep one")
        for below, above in pairwise(rows):
            if system.fuel[above].litres_per_h < system.fuel[below].litres_per_h:
                low, high = system.fuel[below], system.fuel[above]
                problem = f"at {high.load_pct:g} % load it is less than at {low.load_pct:g} %"
                remedy = "Correct one of the two"
                if low.litres_per_h < LITRES_PER_MWH[1] / 1000:
                    remedy = "Give litres an hour, not litres a kWh"
                yield above, ("litres_per_h", problem, remedy)


def fuel_notes(system: System) -> Iterator[Note]:
    curves = fuel_curves(system.units, system.fuel)
    burners = [unit for unit in system.units if unit.unit in curves]
    if not curves:
        if system.fuel_price_per_litre is not None:
            yield warning(
                "fuel_price_unused", "fuel_price_per_litre is not used, as no unit has a fuel curve."
            )
        return
    if system.fuel_price_per_litre is None:
        text = "With no fuel_price_per_litre, the fuel curves give litres, and the units table the costs."
        yield assumption("fuel_unpriced", text)
    else:
        text = "The fuel curve and the fuel price give the whole cost of running, for: {names}."
        yield assumption("costs_from_fuel", text, curves)
        misses = {}
        for unit in burners:
            curve, hull = curves[unit.unit], convex_hull(curves[unit.unit], unit.p_min_mw, unit.p_max_mw)
            p_mw = np.clip(curve.p_mw, hull.p_mw[0], hull.p_mw[-1])
            if (miss := (1 - hull.at(p_mw) / np.maximum(curve.at(p_mw), 1e-9)).max()) > 1e-6:
                misses[f"{unit.unit} (by up to {100 * miss:.2g} %)"] = miss
        if misses:
            text = "costs follow straight lines under a curve that bends down, and are too low for: {names}."
            if max(misses.values()) > QUIET_MISS:
                yield warning("fuel_not_convex", text, misses)
            else:
                yield assumption("fuel_not_convex", text.capitalize(), misses)
    rates = {unit.unit: float(curves[unit.unit].at(unit.p_max_mw)) / unit.p_max_mw for unit in burners}
    if odd := [
        f"{k} ({v / 1000:.2g})" for k, v in rates.items() if not LITRES_PER_MWH[0] < v < LITRES_PER_MWH[1]
    ]:
        text = "a diesel set burns about 0.25 litres a kWh. Check the rating and the fuel curve of: {names}."
        yield warning("implausible_size", text, odd)
    if lacking := [unit.unit for unit in system.units if unit.type == "diesel" and unit.unit not in rates]:
        yield warning("fuel_left_out", "the litres leave out the sets with no fuel curve: {names}.", lacking)


def size_warnings(system: System) -> Iterator[Note]:
    """Mostly kW that were read as MW."""
    remedy = "If a column is in kW, say so in its heading, as in P max (kW)"
    diesels = [unit for unit in system.units if unit.type == "diesel"]
    if huge := [f"{u.unit} ({u.p_max_mw:,g} MW)" for u in diesels if u.p_max_mw > LARGEST_DIESEL_MW]:
        yield warning("implausible_size", f"no diesel set is this large: {{names}}. {remedy}.", huge)
    if cheap := [f"{u.unit} ({u.energy_cost:g})" for u in diesels if 0 < u.energy_cost < CHEAPEST_DIESEL]:
        text = "no diesel makes a MWh this cheaply: {names}. If that is for a kWh, write energy_cost_per_kwh."
        yield warning("implausible_cost", text, cheap)
    if diesels and 0 < system.voll_per_mwh < (cheapest := min(unit.energy_cost for unit in diesels)):
        text = (
            f"lost load is valued at {system.voll_per_mwh:,g} a MWh, and no diesel makes one for less than "
            f"{cheapest:,.0f}, so shedding looks cheap. Check the currency and the unit of voll_per_mwh (or "
            "write voll_per_kwh) and of the fuel's price."
        )
        yield warning("implausible_cost", text)
    capacity_mw = float(system.column("p_max_mw").sum())
    supply_mw = capacity_mw + sum(max(bus.injection_mw, 0.0) + max(-bus.load_mw, 0.0) for bus in system.buses)
    peak_mw = system.series.loads_mw(system.buses).max() if system.series else system.load_mw
    for load_mw in dict.fromkeys((system.load_mw, peak_mw)):
        if load_mw > FAR_APART * supply_mw or capacity_mw > FAR_APART * load_mw:
            text = f"the units have {capacity_mw:,.6g} MW for a load of {load_mw:,.6g} MW. {remedy}."
            yield warning("implausible_size", text)
    batteries = (unit for unit in system.units if unit.type == "battery" and unit.p_max_mw)
    if deep := [u.unit for u in batteries if (u.energy_mwh or 0.0) > FAR_APART * u.p_max_mw]:
        text = (
            f"these batteries hold over {FAR_APART:g} hours of their power: {{names}}. Is energy_mwh in kWh?"
        )
        yield warning("implausible_size", text, deep)
