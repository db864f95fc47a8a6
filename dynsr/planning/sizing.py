"""`size`: the battery or condenser of least yearly cost, capital included."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dynsr.model import Fault, InfeasibleError, InputError, System, Unit
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.options import checked_numbers, count_faults, spelt_out
from dynsr.model.progress import progress
from dynsr.model.series import Series
from dynsr.model.spelling import did_you_mean
from dynsr.model.words import counted, dollars, listed
from dynsr.planning.size_search import NONE, STEPS, Size, grid, round_step
from dynsr.planning.size_trials import Part, Trials, own_size, with_size
from dynsr.planning.sizing_results import Sizing
from dynsr.planning.typical_days import EXTREME_DAYS, typical_days, whole_day
from dynsr.scheduling.jobs import DayOptions
from dynsr.scheduling.schedule import DayKeywords
from dynsr.security.effort import MOST_NODES
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Options
from dynsr.simulation.risk import HOURS_A_YEAR

DURATIONS_H = (0.25, 0.5, 1.0, 2.0, 4.0)
TYPICAL_DAYS = 8
MOST_SIZES = 200
MIP_GAP = 1e-3
"""Neighbouring sizes differ by less than a schedule's usual gap of 1 %."""
MOST_HALVINGS = 6
WIDENINGS = 2
"""How often the range is doubled when the best size lies at its top."""
OF_ANY_PART = ("part_day", "commitment_gap")
"""Notes of a schedule that the sizing tells in its own terms."""


@spelt_out(Options, DayOptions)
def size(
    system: System,
    unit: str,
    cost_per_mw_year: float,
    cost_per_mwh_year: float | None = None,
    *,
    mw: Iterable[float] | None = None,
    hours: Iterable[float] | None = None,
    typical_days: int = TYPICAL_DAYS,
    method: str = "dynamic",
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    **options: Unpack[DayKeywords],
) -> Sizing:
    """The size of the battery or condenser `unit` that gives `system` the least cost in a year.

    Each size is scheduled by `method` over the series, under the frequency limits. Its yearly capital cost is
    `cost_per_mw_year` for each MW (for a condenser, each MVA) and `cost_per_mwh_year` for each MWh.

    By default the sizes are searched. With `mw`, each of those is run. `hours` are a battery's durations at
    full power, by default 0.25 to 4. A series of more than `typical_days` days is represented by that many.
    `workers`, `scheduler` and `store` are as for `schedule`. By default `mip_gap` is 0.001, with 200 nodes.
    """
    if fixed := sorted({"cyclic", "look_ahead_h", "solve_hours"} & options.keys()):
        raise InputError(Fault("each day of a sizing repeats", "Leave it out", subject=f"option {fixed[0]}"))
    of_an_hour = {name: value for name, value in options.items() if name in Options.__annotations__}
    system = Snapshot.checked(system, **of_an_hour).system
    plant = _plant(system, unit)
    per_mw, per_mwh = _capital_costs(plant, cost_per_mw_year, cost_per_mwh_year, hours)
    durations_h = [0.0] if plant.type == "condenser" else list(DURATIONS_H)
    if hours is not None:
        durations_h = checked_numbers("hours", hours, "duration", "hours", MOST_SIZES)
    parts, about_parts = _parts(system, typical_days)
    how: dict[str, Any] = {
        "methods": [method],
        "workers": workers,
        "scheduler": scheduler,
        "store": store,
        "cyclic": True,
    } | options
    if options.get("mip_gap") is None:
        how |= {"mip_gap": MIP_GAP, "max_nodes": options.get("max_nodes") or MOST_NODES}
    trials = Trials(system, plant, parts, lambda size: per_mw * size.mw + per_mwh * size.mwh, how)
    if mw is None:
        sizes = _search(trials, durations_h)
    else:
        powers_mw = checked_numbers("mw", mw, "size", "MW", MOST_SIZES // len(durations_h), may_be_zero=True)
        trials.run(sorted(sizes := grid(powers_mw, durations_h)), len(sizes))

    progress(f"Sizing {unit}", len(trials.found), len(trials.found))
    table = trials.table()
    if (bounds := trials.bounds()).least_total == inf:
        largest = max(trials.found)
        problem = f"No size up to {largest.mw:g} {_rating_unit(plant)} has a schedule."
        raise InfeasibleError(f"{problem} With the largest: {trials.found[largest].problem}")
    best = trials.found[bounds.best]
    summary = {
        "unit": unit,
        "type": plant.type,
        "method": method,
        "cost_per_mw_year": per_mw,
        "cost_per_mwh_year": per_mwh,
        **table[table["recommended"]].drop(columns="recommended").to_dict("records")[0],
        "sizes_ruled_out": len(sizes - trials.found.keys()),
        **{name: best.schedules[0].summary[name] for name in Options().recorded},
    }
    notes = [
        *(n for one in best.schedules for n in one.notes if Note.of(n).code not in OF_ANY_PART),
        *_notes(plant, bounds.best, sizes, durations_h),
        *_gap_notes(plant, trials.rivals(sizes | trials.found.keys()), table),
        *about_parts,
    ]
    sized = with_size(system, plant, bounds.best)
    return Sizing(
        system, table, summary, trials.online(), sized, best.schedules, tuple(dict.fromkeys(notes)), options
    )


def _plant(system: System, name: str) -> Unit:
    able = [unit.unit for unit in system.units if unit.type in ("battery", "condenser")]
    place: dict[str, Any] = {"subject": "option unit", "value": name}
    if name not in able:
        remedy = "Add one to the units table, at any size"
        if able:
            remedy = did_you_mean(str(name), able) + f"Use one of {listed(able)}"
        raise InputError(Fault("this is no battery or condenser of the system", remedy, **place))
    if not own_size(plant := system.units[system.unit_index[name]]).mw:
        remedy = "Give it any p_max_mw above 0, with its other columns to match"
        raise InputError(Fault("a battery of 0 MW cannot be scaled", remedy, **place))
    return plant


def _rating_unit(plant: Unit) -> str:
    return "MVA" if plant.type == "condenser" else "MW"


def _capital_costs(plant: Unit, per_mw: float, per_mwh: float | None, hours: object) -> tuple[float, float]:
    if plant.type == "battery" and per_mwh is None:
        problem, remedy = "a battery's energy has a cost too", "Give the yearly cost of a MWh"
        raise InputError(Fault(problem, remedy, subject="option cost_per_mwh_year"))
    if plant.type == "condenser" and hours is not None:
        raise InputError(Fault("a condenser stores no energy", "Leave it out", subject="option hours"))
    given = {"cost_per_mw_year": per_mw, "cost_per_mwh_year": 0.0 if per_mwh is None else per_mwh}
    costs = [checked_numbers(k, [cost], "cost", "$ a year", 1, may_be_zero=True) for k, cost in given.items()]
    return costs[0][0], costs[1][0]


def _parts(system: System, count: int) -> tuple[list[Part], list[Note]]:
    if faults := count_faults("typical_days", count, EXTREME_DAYS + 1):
        raise InputError(faults)
    if (series := system.series) is None:
        text = (
            "there is no time series, so this one hour stands for all the year, and a battery can shift no "
            "energy. Add series/load.csv, or give no --time."
        )
        return [Part(Series([datetime(2000, 1, 1)], {}), 1)], [warning("one_hour_for_a_year", text)]
    notes, span_h = [], len(series) * series.step_h
    if span_h < 0.95 * HOURS_A_YEAR:
        span = f"{span_h:g} h" if span_h < 48 else f"{span_h / 24:.3g} days"
        text = f"the series holds only {span}, and the year is taken to be like that throughout."
        notes.append(warning("short_series_for_a_year", text))
    days = typical_days(system, count)
    wholes = [whole_day(series, day) for day, _ in days]
    if any(len(whole) > len(day) for whole, (day, _) in zip(wholes, days, strict=True)):
        text = "A day that the series holds in part is completed from its neighbour, and counts in part."
        notes.append(assumption("day_completed", text))
    if len(days) < len(series.days):
        text = "The limits are checked on these days, which stand for the rest (--typical-days): {names}."
        names = [f"{series.times[day.start]:%Y-%m-%d} (for {counted(many, 'day')})" for day, many in days]
        notes.append(assumption("typical_days", text, names))
    pairs = zip(wholes, days, strict=True)
    return [Part(whole, many * len(day) / len(whole)) for whole, (day, many) in pairs], notes


def _search(trials: Trials, durations_h: list[float]) -> set[Size]:
    """Returns the sizes that were run or ruled out."""
    plant, step = trials.plant, round_step(_largest_worth_trying(trials.system, trials.plant))
    sizes = grid(step * np.arange(STEPS + 1), durations_h)
    # Its own losses and running costs grow with a condenser, so a larger one bounds nothing.
    bounded = plant.type == "battery" and not (plant.no_load_cost or plant.start_cost)

    def settle() -> Size:
        while left := trials.bounds().still_open(sizes) if bounded else sorted(sizes - trials.found.keys()):
            trials.run(trials.bounds().next_sizes(sizes) if bounded else left, len(left))
        return trials.bounds().best

    own, middle = own_size(plant), sorted(sizes)[len(sizes) // 3]
    trials.run(sorted({NONE, middle, max(sizes), own if own.mwh or not bounded else NONE}), len(sizes))
    best = settle()
    for _ in range(WIDENINGS):
        if best.mw < (top_mw := max(sizes).mw) and trials.bounds().least_total < inf:
            break
        step *= 2
        sizes |= grid(top_mw + step * np.arange(1, STEPS // 2 + 1), durations_h)
        best = settle()
    if trials.bounds().least_total == inf:
        return sizes
    for _ in range(MOST_HALVINGS):
        step /= 2
        powers_mw = {best.mw, *(step * (round(best.mw / step) + k) for k in (-1, 0, 1))}
        sizes |= grid([mw for mw in powers_mw if mw > 0], durations_h)
        best = settle()
        # Near 0 a step is still a large part of the size, unless no size so small could save much.
        next_up = max(grid([best.mw + step], durations_h))
        if best.mw > 3 * step or (bounded and not trials.bounds().may_save(next_up)):
            break
    # The runners-up are what a planner weighs the best against, even where they are ruled out.
    near_mw = [mw for k in (-2, -1, 1, 2) if 0 < (mw := best.mw + k * step) <= max(sizes).mw]
    sizes |= (near := grid(near_mw, [best.mwh / best.mw if best.mw else durations_h[len(durations_h) // 2]]))
    if untried := sorted(near - trials.found.keys()):
        trials.run(untried, len(untried))
    return sizes


def _largest_worth_trying(system: System, plant: Unit) -> float:
    """Twice the largest loss; or the condenser that doubles the inertia."""
    others = np.array([unit is not plant for unit in system.units])
    if plant.type == "condenser":
        own_mws = system.inertia_mws[~others].sum()
        return float(max(system.inertia_mws[others].sum() / (own_mws or inf), 1.0) * plant.base_mva)
    sizes_mw = system.column("p_max_mw")
    losses_mw = [
        *sizes_mw[others & (system.outage_probs > 0)],
        *(c.loss_mw or 0 for c in system.contingencies),
    ]
    return float(2 * max(losses_mw, default=0.0) or system.load_mw / 2 or plant.p_max_mw)


def _notes(plant: Unit, best: Size, sizes: set[Size], durations_h: list[float]) -> Iterator[Note]:
    if best.mw and best.mw in (min(sizes).mw, max(sizes).mw):
        text = "the best size lies at an end of those tried, so one beyond may cost less. Try more with --mw."
        yield warning("best_size_at_edge", text)
    if len(durations_h) > 1 and best.mw and round(best.mwh / best.mw, 6) >= max(durations_h):
        text = "the best duration is the longest that was tried. Try longer ones with --hours."
        yield warning("best_size_at_edge", text)
    if plant.type == "battery" and plant.p_min_mw == 0:
        text = "{names} cannot charge, so it only holds reserve. To shift energy, give it a p_min_mw below 0."
        yield warning("battery_cannot_charge", text, [plant.unit])
    yield assumption(
        "size_scaled",
        "{names} keeps its bids and controls at every size. The capital cost is for the whole size, with no "
        "credit for what is installed. Wear costs only the energy_cost.",
        [plant.unit],
    )


def _gap_notes(plant: Unit, rivals: list[Size], table: pd.DataFrame) -> Iterator[Note]:
    if not (gap := table["optimality_gap"].max()) > 1e-6:
        return
    doubt = (table["optimality_gap"] * table["operating_cost"].abs()).max()
    text = f"unit commitments are proven to within {100 * gap:.2f} %, or {dollars(doubt)} a year."
    if rivals:
        names = [
            f"{one.mw:g} {_rating_unit(plant)}" + f" with {one.mwh:g} MWh" * bool(one.mwh) for one in rivals
        ]
        advice = "Within that, these could yet cost less (try --mw with --mip-gap): {names}."
        yield warning("sizes_within_gap", f"the {text} {advice}", names)
    else:
        yield assumption("commitment_gap", f"The {text}")
