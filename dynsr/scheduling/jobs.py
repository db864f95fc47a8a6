"""A day's work and its result: all that passes between the run and a worker."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dynsr.allocation.commitment.links import Boundary
from dynsr.formats.schedule_state import Prior
from dynsr.model import Note, System
from dynsr.model.fields import Array, Flags, NonNegative, Positive, record
from dynsr.model.starts import start_costs_of
from dynsr.model.stores import first_charges_mwh
from dynsr.runtime.store import key_of
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Options

MIP_GAP = 0.01
LOOK_AHEAD_H = 8.0


@record
class DayOptions:
    """How each day is solved."""

    method: str = "dynamic"
    requirement: NonNegative | None = None
    """The MW total that `equal` and `economic` hold; by default that of series/reserve.csv, or else what
    `dynamic` finds in each period."""
    mip_gap: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The relative MIP gap to reach. By default 0.01, or as near as 200 nodes come."""
    look_ahead_h: Annotated[float, Field(ge=0, le=168)] = LOOK_AHEAD_H
    """The hours that each day sees of the next."""
    allow_shortfall: bool = False
    cyclic: bool = False
    """The last period leads into the first, and stores choose their first charge. It is solved as one."""
    max_nodes: Annotated[int, Field(ge=1)] | None = None
    """Stop each branch and bound after this many nodes (LPs, on a large day), even short of `mip_gap`."""
    solve_hours: Positive = 24.0
    """The hours solved as one problem, before the look-ahead. A multiple of 24 means whole days."""

    @property
    def whole_days(self) -> int:
        """In one problem; 0 if its hours are not whole days."""
        return 0 if self.solve_hours % 24 else int(self.solve_hours // 24)

    @property
    def gap_aim(self) -> float:
        return MIP_GAP if self.mip_gap is None else self.mip_gap


@dataclass(frozen=True, eq=False)
class Job:
    system: System
    """Its series holds the day and then the look-ahead."""
    periods: int
    """Of the day itself."""
    step_h: float
    settings: DayOptions
    options: Options
    before: Boundary | None = None
    after: Boundary | None = None
    typical: tuple[System, ...] = ()
    """For each period, the one of like demand whose curve it shares."""

    @property
    def key(self) -> str:
        """A digest of everything that the result depends on."""
        edges = [
            boundary and [np.asarray(array).tolist() for array in boundary]
            for boundary in (self.before, self.after)
        ]
        content = self.system.fingerprint, self.periods, self.step_h, self.settings, self.options
        typical = [one.fingerprint for one in self.typical]
        return key_of(content, edges, typical)

    @property
    def requirements_mw(self) -> list[float] | None:
        """The total that the user gave for each period, if any."""
        series, given_mw = self.system.series, self.settings.requirement
        assert series is not None
        tabled_mw = (series.reserve_at(self.system.reserve_requirement_mw, t) for t in range(len(series)))
        return [
            mw for mw in (tabled_mw if given_mw is None else [given_mw] * len(series)) if mw is not None
        ] or None

    def start_costs(self, online: Flags) -> Array:
        return start_costs(self.system, online, self.before, self.step_h, self.settings.cyclic)

    def clock(self, period: int) -> str:
        """With the date, where the periods are of more than one."""
        assert self.system.series is not None
        times = self.system.series.times
        is_one_day = times[0].date() == times[self.periods - 1].date()
        return times[period].strftime("%H:%M" if is_one_day else "%Y-%m-%d %H:%M")


@dataclass(frozen=True, eq=False)
class Day:
    problem: str = ""
    """Why there is no schedule; empty if there is one."""
    units: dict[str, Array] = field(default_factory=dict)
    """[period, unit] arrays. stored_mwh has a last row for the day's end."""
    hours: list[dict[str, Any]] = field(default_factory=list)
    """Each period's figures, its `warnings`, the columns of its `risk`, and the `causes` of its shedding."""
    gap: float | None = None
    seconds: float = 0.0
    notes: tuple[Note, ...] = ()

    @property
    def online(self) -> Flags:
        return self.units["online"] > 0

    def part(self, periods: range) -> "Day":
        """Some periods of days that were solved as one."""
        units = {name: values[periods.start : periods.stop] for name, values in self.units.items()}
        units["stored_mwh"] = self.units["stored_mwh"][periods.start : periods.stop + 1]
        seconds = self.seconds * len(periods) / len(self.hours)
        return replace(self, units=units, hours=self.hours[periods.start : periods.stop], seconds=seconds)

    def boundary(self, system: System, end: int, unchanged_h: Array) -> Boundary:
        """The first period (0) or the last (-1)."""
        p_mw, stored_mwh, minimum_mw, capacity_mw = (
            self.units[name][end] for name in ("p_mw", "stored_mwh", "minimum_mw", "capacity_mw")
        )
        reserve_mw = self.units["reserve_mw"][end] if system.reserve_within_ramp else None
        return Boundary(p_mw, self.online[end], unchanged_h, stored_mwh, minimum_mw, capacity_mw, reserve_mw)


def unchanged_h(online: Flags, step_h: float) -> Array:
    """How long each unit stays as it is in the first row; inf if it does to the end."""
    changed = online != online[0]
    return np.where(changed.any(axis=0), changed.argmax(axis=0) * step_h, np.inf)


def _known(before: Boundary | None, first: Flags) -> tuple[Flags, Array]:
    """Whether each unit was on, and for how long. One that is free has long been as in the `first` period."""
    if before is None:
        return first, np.full(len(first), np.inf)
    free = np.isnan(before.unchanged_h)
    return np.where(free, first, before.online), np.where(free, np.inf, before.unchanged_h)


def _held_h(online: Flags, was_on: Flags, was_h: Array, step_h: float) -> Array:
    """[period, unit]: for how long the unit has been on, or off, at the period's end."""
    rows = [np.where(was_on == online[0], was_h, 0.0) + step_h]
    for changed in online[1:] != online[:-1]:
        rows.append(np.where(changed, 0.0, rows[-1]) + step_h)
    return np.array(rows)


def start_costs(system: System, online: Flags, before: Boundary | None, step_h: float, cyclic: bool) -> Array:
    """$ in each period. With nothing known before it, the first has no start to pay."""
    was_on, was_h = (online[-1], unchanged_h(online[::-1], step_h)) if cyclic else _known(before, online[0])
    held_h = _held_h(online, was_on, was_h, step_h)
    off_h, costs, paid = np.vstack([was_h, held_h[:-1]]), start_costs_of(system), np.zeros(len(online))
    for t, u in np.argwhere(online & ~np.vstack([was_on, online[:-1]])):
        paid[t] += costs[u].after(off_h[t, u])
    return paid


def initial_boundary(states: list[Prior], first: Snapshot) -> Boundary:
    """What the user's initial state hands to the first period. Its limits widen to take in the outputs."""
    offers, p_mw = first.offers, np.array([state.p_mw for state in states], float)
    online = np.array([state.online is not False for state in states]) | offers.always_online
    hours = np.array([np.nan if state.online is None else state.unchanged_h for state in states])
    stored_mwh = np.full(len(states), np.nan)
    for unit, tabled_mwh in first_charges_mwh(first.system).items():
        given_mwh = states[unit].stored_mwh
        stored_mwh[unit] = tabled_mwh if given_mwh is None else given_mwh
    minimum_while_off_mw = np.where(offers.must_run, 0.0, offers.minimum_mw)
    minimum_mw = np.where(online, np.fmin(offers.minimum_mw, p_mw), minimum_while_off_mw)
    reserve_mw = online * np.array([state.reserve_mw for state in states]) * first.system.reserve_within_ramp
    capacity_mw = np.fmax(offers.capacity_mw, p_mw + reserve_mw)
    return Boundary(p_mw, online, hours, stored_mwh, minimum_mw, capacity_mw, reserve_mw)


def memory_h(system: System, online: Flags) -> Array:
    """For how long it matters that each unit came into this state."""
    coldest_h = [costs.off_h[-1] for costs in start_costs_of(system)]
    return np.where(online, system.column("min_up_h"), np.maximum(system.column("min_down_h"), coldest_h))


def boundary_after(system: System, day: Day, before: Boundary | None, step_h: float) -> Boundary | None:
    """What a day hands to the next."""
    if day.problem:
        return None
    hours = _held_h(day.online, *_known(before, day.online[0]), step_h)[-1].round(9)
    # Older history binds nothing, and leaving it out lets more saved days be used again.
    return day.boundary(system, -1, np.where(hours < memory_h(system, day.online[-1]), hours, np.inf))
