"""`size`: the battery or condenser of least yearly cost, capital included."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from dynsr.allocation.offers import synchronous_generators
from dynsr.model import Fault, InfeasibleError, InputError, System, Unit
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.options import checked_numbers, count_faults, spelt_out
from dynsr.model.progress import progress
from dynsr.model.series import Series
from dynsr.model.spelling import did_you_mean
from dynsr.model.words import counted, dollars, listed
from dynsr.planning.resizing import scaled
from dynsr.planning.size_search import NONE, STEPS, Bounds, Size, grid, round_step
from dynsr.planning.sizing_results import Sizing
from dynsr.planning.typical_days import EXTREME_DAYS, typical_days
from dynsr.scheduling.jobs import DayOptions
from dynsr.scheduling.results import Schedule
from dynsr.scheduling.schedule import DayKeywords, compare_schedules
from dynsr.scheduling.window import MOST_NODES
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Options
from dynsr.simulation.risk import HOURS_A_YEAR

DURATIONS_H = (0.25, 0.5, 1.0, 2.0, 4.0)
TYPICAL_DAYS = 8
MOST_SIZES = 200
CLOSELY = {"mip_gap": 1e-3, "max_nodes": MOST_NODES}
"""Neighbouring sizes differ by less than a schedule's usual gap of 1 %."""
WIDENINGS = 2
"""How often the range is doubled when the best size lies at its top."""
COSTS = ("capital_cost", "operating_cost", "interruption_cost", "total_cost")
OF_ANY_PART = ("part_day", "free_start", "commitment_gap")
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
    of_an_hour = {name: value for name, value in options.items() if name in Options.__annotations__}
    system = Snapshot.checked(system, **of_an_hour).system
    plant = _plant(system, unit)
    per_mw, per_mwh = _capital_costs(plant, cost_per_mw_year, cost_per_mwh_year, hours)
    durations_h = [0.0] if plant.type == "condenser" else list(DURATIONS_H)
    if hours is not None:
        durations_h = checked_numbers("hours", hours, "duration", "hours", MOST_SIZES)
    parts, about_parts = _parts(system, typical_days)
    how = {"methods": [method], "workers": workers, "scheduler": scheduler, "store": store, **options}
    if options.get("mip_gap") is None and options.get("max_nodes") is None:
        how |= CLOSELY
    trials = _Trials(system, plant, parts, lambda size: per_mw * size.mw + per_mwh * size.mwh, how)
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
        *_notes(plant, bounds.best, sizes, table),
        *about_parts,
    ]
    sized = with_size(system, plant, bounds.best)
    return Sizing(
        system, table, summary, trials.online(), sized, best.schedules, tuple(dict.fromkeys(notes)), options
    )


def with_size(system: System, plant: Unit, size: Size) -> System:
    """A battery begins as full, in proportion, as in the tables."""
    sized = scaled(system, [plant.unit], size.mw / _own_size(plant).mw)
    if plant.type == "condenser" or not size.mw:
        return sized
    known = plant.stored_mwh is not None and plant.energy_mwh
    share = (plant.stored_mwh or 0.0) / (plant.energy_mwh or 1.0) if known else 0.5
    return sized.replace_unit(plant.unit, p_max_mw=size.mw, energy_mwh=size.mwh, stored_mwh=share * size.mwh)


def _plant(system: System, name: str) -> Unit:
    able = [unit.unit for unit in system.units if unit.type in ("battery", "condenser")]
    place: dict[str, Any] = {"subject": "option unit", "value": name}
    if name not in able:
        remedy = "Add one to the units table, at any size"
        if able:
            remedy = did_you_mean(str(name), able) + f"Use one of {listed(able)}"
        raise InputError(Fault("this is no battery or condenser of the system", remedy, **place))
    if not _own_size(plant := system.units[system.unit_index[name]]).mw:
        remedy = "Give it any p_max_mw above 0, with its other columns to match"
        raise InputError(Fault("a battery of 0 MW cannot be scaled", remedy, **place))
    return plant


def _own_size(plant: Unit) -> Size:
    if plant.type == "condenser":
        return Size(plant.base_mva, 0.0)
    return Size(plant.p_max_mw, plant.energy_mwh or 0.0)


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


class _Part(NamedTuple):
    """Days that are scheduled in order, and stand for `weight` times their length."""

    series: Series
    weight: int


def _parts(system: System, count: int) -> tuple[list[_Part], list[Note]]:
    if faults := count_faults("typical_days", count, EXTREME_DAYS + 1):
        raise InputError(faults)
    if (series := system.series) is None:
        text = (
            "there is no time series, so this one hour stands for all the year, and a battery can shift no "
            "energy. Add series/load.csv, or give no --time."
        )
        return [_Part(Series([datetime(2000, 1, 1)], {}), 1)], [warning("one_hour_for_a_year", text)]
    notes, span_h = [], len(series) * series.step_h
    if span_h < 0.95 * HOURS_A_YEAR:
        span = f"{span_h:g} h" if span_h < 48 else f"{span_h / 24:.3g} days"
        text = f"the series holds only {span}, and the year is taken to be like that throughout."
        notes.append(warning("short_series_for_a_year", text))
    if len(series.days) <= count:
        text = "The series is scheduled in order, from a free state with no start to pay."
        return [_Part(series, 1)], [*notes, assumption("whole_series", text)]
    days = typical_days(system, count)
    text = (
        "These days stand for the series, each scheduled alone from a free state, so no energy passes from "
        "one to the next (--typical-days takes more): {names}."
    )
    names = [f"{series.times[day.start]:%Y-%m-%d} (for {counted(weight, 'day')})" for day, weight in days]
    parts = [_Part(series.periods(day.start, day.stop), weight) for day, weight in days]
    return parts, [*notes, assumption("typical_days", text, names)]


@dataclass(frozen=True)
class _Trial:
    """One size's schedule of each part."""

    schedules: tuple[Schedule, ...]
    weights: tuple[int, ...]

    @property
    def problem(self) -> str:
        days = pd.concat([one.days for one in self.schedules])
        lost = days[days["total_cost"].isna()]
        return "" if lost.empty else f"{lost['day'].iloc[0]} has no schedule. {lost['status'].iloc[0]}"

    def yearly(self, column: str | Callable[[pd.DataFrame], pd.Series]) -> float:
        """The sum over a year of a figure that is for an hour."""
        columns = [
            one.hours[column] if isinstance(column, str) else column(one.hours) for one in self.schedules
        ]
        weights = np.repeat(self.weights, list(map(len, columns)))
        return float(np.average(pd.concat(columns).astype(float), weights=weights) * HOURS_A_YEAR)

    @property
    def insecure_h(self) -> tuple[float, float]:
        """Hours a year in which an outage collapses the system, and in which the ranges break a limit."""
        if self.problem:
            return inf, inf
        priced = self.schedules[0].summary["allow_collapse"]
        collapsing_h = 0.0 if priced else self.yearly(lambda hours: hours["collapses"] > 0)
        return collapsing_h, self.yearly(lambda hours: ~hours["limits_hold_in_ranges"].astype(bool))

    def figures(self) -> dict[str, Any]:
        if self.problem:
            return {"status": self.problem}
        summaries = pd.DataFrame(one.summary for one in self.schedules)
        troubles = ("an outage collapses the system", "a limit breaks within the ranges")
        told = [
            f"{what} in {h:,.0f} h a year" for what, h in zip(troubles, self.insecure_h, strict=True) if h
        ]
        return {
            **{name: self.yearly(name) for name in ("operating_cost", "interruption_cost")},
            **{name: self.yearly(name) / HOURS_A_YEAR for name in ("reserve_mw", "sheds_per_year")},
            "worst_nadir_hz": summaries["nadir_hz"].min(),
            "worst_corner_nadir_hz": summaries["worst_corner_nadir_hz"].min(),
            "generators_online": self.yearly(self._online_in) / HOURS_A_YEAR,
            "optimality_gap": summaries["optimality_gap"].max(),
            "status": "; ".join(told) or "ok",
        }

    def online(self) -> pd.Series:
        """How many synchronous generators run in each period that has a schedule."""
        counts = []
        for one in self.schedules:
            units = one.units
            running = units["online"] & np.resize(synchronous_generators(one.system), len(units))
            counts.append(running.groupby(units["time"]).sum())
        return pd.concat(counts)

    def _online_in(self, hours: pd.DataFrame) -> pd.Series:
        return self.online()[hours["time"]]


class _Trials:
    def __init__(
        self,
        system: System,
        plant: Unit,
        parts: list[_Part],
        capital: Callable[[Size], float],
        how: Mapping[str, Any],
    ) -> None:
        self.system, self.plant, self.parts, self.capital, self.how = system, plant, parts, capital, how
        self.found: dict[Size, _Trial] = {}
        self._figures: dict[Size, dict[str, Any]] = {}

    def run(self, sizes: list[Size], left: int) -> None:
        """`left` is how many sizes may yet need a schedule, these among them."""
        systems = {
            f"{size.mw}/{size.mwh}/{k}": with_size(self.system.replace(series=part.series), self.plant, size)
            for size in sizes
            for k, part in enumerate(self.parts)
        }
        doing, days = f"Sizing {self.plant.unit}", len(self.parts[0].series.days)
        progress(doing, len(self.found), len(self.found) + left)
        schedules = iter(compare_schedules(systems, None, days, **self.how).cases.values())
        for size in sizes:
            trial = _Trial(tuple(next(schedules) for _ in self.parts), tuple(p.weight for p in self.parts))
            self.found[size], self._figures[size] = trial, trial.figures()

    def bounds(self) -> Bounds:
        """A size that is less secure than another is not cheaper for it: it will not do."""
        insecure_h = {size: trial.insecure_h for size, trial in self.found.items()}
        running = {
            size: one["operating_cost"] + one["interruption_cost"]
            if insecure_h[size] == min(insecure_h.values()) != (inf, inf)
            else inf
            for size, one in self._figures.items()
        }
        return Bounds(running, self.capital)

    def table(self) -> pd.DataFrame:
        bounds, rows = self.bounds(), []
        for size in sorted(self.found):
            row = {"p_max_mw": size.mw, "energy_mwh": size.mwh} | dict.fromkeys(COSTS, np.nan)
            row |= self._figures[size] | {"capital_cost": self.capital(size)}
            if bounds.running[size] < inf:
                row["total_cost"] = self.capital(size) + bounds.running[size]
            rows.append(row | {"recommended": size == bounds.best})
        table = pd.DataFrame(rows)
        return table[[*table.columns.drop(["status", "recommended"]), "status", "recommended"]]

    def online(self) -> pd.DataFrame:
        counts = {size: self.found[size].online() for size in sorted(self.found)}
        stacked = pd.concat({size: one for size, one in counts.items() if len(one)})
        return stacked.rename_axis(["p_max_mw", "energy_mwh", "time"]).reset_index(name="generators_online")


def _search(trials: _Trials, durations_h: list[float]) -> set[Size]:
    """Returns the sizes that were run or ruled out."""
    plant, step = trials.plant, round_step(_largest_worth_trying(trials.system, trials.plant))
    sizes = grid(step * np.arange(STEPS + 1), durations_h)
    # Its own losses and running costs grow with a condenser, so a larger one bounds nothing.
    bounded = plant.type == "battery" and not (plant.no_load_cost or plant.start_cost)

    def settle() -> Size:
        while left := trials.bounds().still_open(sizes) if bounded else sorted(sizes - trials.found.keys()):
            trials.run(trials.bounds().next_sizes(sizes) if bounded else left, len(left))
        return trials.bounds().best

    own, middle = _own_size(plant), sorted(sizes)[len(sizes) // 3]
    trials.run(sorted({NONE, middle, max(sizes), own if own.mwh or not bounded else NONE}), len(sizes))
    best = settle()
    for _ in range(WIDENINGS):
        if best.mw < (top_mw := max(sizes).mw) and trials.bounds().least_total < inf:
            break
        step *= 2
        sizes |= grid(top_mw + step * np.arange(1, STEPS // 2 + 1), durations_h)
        best = settle()
    if trials.bounds().least_total < inf:
        nearest_mw = step / 2 * round(2 * best.mw / step)
        sizes |= grid([mw for mw in (nearest_mw - step / 2, nearest_mw + step / 2) if mw > 0], durations_h)
        settle()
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


def _notes(plant: Unit, best: Size, sizes: set[Size], table: pd.DataFrame) -> Iterator[Note]:
    powers_mw, durations_h = {one.mw for one in sizes}, {round(s.mwh / s.mw, 6) for s in sizes if s.mw}
    if best.mw and best.mw >= max(powers_mw):
        text = (
            "the best size is the largest that was tried, so a larger one may cost less. Try more with --mw."
        )
        yield warning("best_size_at_edge", text)
    if len(durations_h) > 1 and best.mw and round(best.mwh / best.mw, 6) >= max(durations_h):
        text = "the best duration is the longest that was tried. Try longer ones with --hours."
        yield warning("best_size_at_edge", text)
    if plant.type == "battery" and plant.p_min_mw == 0:
        text = "{names} cannot charge, so it only holds reserve. To let it shift energy, give a negative p_min_mw."
        yield warning("battery_cannot_charge", text, [plant.unit])
    yield assumption(
        "size_scaled",
        "{names} keeps its bids, controls and first state of charge at every size. All of it bears the "
        "capital cost, also what the tables already hold. Wear is in no cost but its energy_cost.",
        [plant.unit],
    )
    priced = table.dropna(subset="total_cost")
    doubt = (priced["optimality_gap"] * priced["operating_cost"].abs()).max()
    if (gap := priced["optimality_gap"].max()) > 1e-6:
        text = f"The unit commitments are proven to within {100 * gap:.2f} %, or {dollars(doubt)} a year."
        if (priced["total_cost"] < priced["total_cost"].min() + doubt).sum() > max(len(priced) / 2, 1):
            advice = "That is more than separates most sizes from the best. Run the nearest with --mw and --mip-gap."
            yield warning("sizes_within_gap", f"t{text[1:]} {advice}")
        else:
            yield assumption("commitment_gap", text)
