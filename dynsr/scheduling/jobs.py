"""A day's work and its result: all that passes between the run and a worker."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dynsr.allocation.commitment.links import Boundary
from dynsr.formats.schedule_state import UnitState
from dynsr.model import Note, System
from dynsr.model.fields import Array, Flags, NonNegative, record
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
    """The MW total that `equal` and `economic` hold; by default, what `dynamic` finds in each period."""
    mip_gap: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The relative MIP gap to reach. By default 0.01, or as near as 200 nodes come."""
    look_ahead_h: Annotated[float, Field(ge=0, le=168)] = LOOK_AHEAD_H
    """The hours that each day sees of the next."""
    allow_shortfall: bool = False
    cyclic: bool = False
    """For one day that repeats: stores choose a first charge and end with it, and midnight's starts cost."""
    max_nodes: Annotated[int, Field(ge=1)] | None = None
    """Stop each branch and bound after this many nodes, even short of `mip_gap`. A large day has none."""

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
            boundary and [array.tolist() for array in boundary] for boundary in (self.before, self.after)
        ]
        content = self.system.fingerprint, self.periods, self.step_h, self.settings, self.options
        typical = [one.fingerprint for one in self.typical]
        return key_of(content, edges, typical)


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

    def boundary(self, end: int, unchanged_h: Array) -> Boundary:
        """The first period (0) or the last (-1)."""
        p_mw, stored_mwh, minimum_mw, capacity_mw = (
            self.units[name][end] for name in ("p_mw", "stored_mwh", "minimum_mw", "capacity_mw")
        )
        return Boundary(p_mw, self.online[end], unchanged_h, stored_mwh, minimum_mw, capacity_mw)


def unchanged_h(online: Flags, step_h: float) -> Array:
    """How long each unit stays as it is in the first row; inf if it does to the end."""
    changed = online != online[0]
    return np.where(changed.any(axis=0), changed.argmax(axis=0) * step_h, np.inf)


def start_costs(system: System, online: Flags, online_before: Flags | None) -> Array:
    """$ in each period. With nothing known before it, the first has no start to pay."""
    earlier = np.vstack([online[0] if online_before is None else online_before, online[:-1]])
    return (online & ~earlier) @ system.column("start_cost")


def initial_boundary(states: list[UnitState], first: Snapshot) -> Boundary:
    """What the user's initial state hands to the first period. Its limits widen to take in the outputs."""
    offers, p_mw = first.offers, np.array([state.p_mw for state in states])
    online = (p_mw != 0) | offers.always_online
    hours = np.array([state.unchanged_h or np.inf for state in states])
    stored_mwh = np.full(len(states), np.nan)
    for unit, tabled_mwh in first_charges_mwh(first.system).items():
        given_mwh = states[unit].stored_mwh
        stored_mwh[unit] = tabled_mwh if given_mwh is None else given_mwh
    minimum_while_off_mw = np.where(offers.must_run, 0.0, offers.minimum_mw)
    minimum_mw = np.where(online, np.minimum(offers.minimum_mw, p_mw), minimum_while_off_mw)
    return Boundary(p_mw, online, hours, stored_mwh, minimum_mw, np.maximum(offers.capacity_mw, p_mw))


def boundary_after(system: System, day: Day, before: Boundary | None, step_h: float) -> Boundary | None:
    """What a day hands to the next."""
    if day.problem:
        return None
    hours = unchanged_h(day.online[::-1], step_h)
    if before is not None:
        earlier_h = np.where(before.online == day.online[0], before.unchanged_h, 0.0)
        hours = np.minimum(hours, earlier_h + len(day.online) * step_h)
    # Older history binds nothing, and leaving it out lets more saved days be used again.
    least_h = np.where(day.online[-1], system.column("min_up_h"), system.column("min_down_h"))
    return day.boundary(-1, np.where(hours < least_h, hours.round(9), np.inf))
