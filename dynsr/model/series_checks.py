"""Faults between a system's series and its tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dynsr.model.series import (
    AVAILABILITY,
    COST,
    INJECTION,
    LOAD,
    OUTPUTS,
    RESERVE,
    Profile,
    Series,
    load_groups,
)
from dynsr.model.system import System


class SeriesBreach(NamedTuple):
    kind: str
    column: str
    period: int | None
    problem: str
    remedy: str


def series_breaches(system: System, series: Series) -> Iterator[SeriesBreach]:
    limited: set[str] = set()
    for kind, profile in series.profiles.items():
        if kind == LOAD:
            yield from _load_breaches(system, profile)
            continue
        if kind == RESERVE:
            yield from _reserve_breaches(profile)
            continue
        if kind == INJECTION:
            yield from (
                SeriesBreach(kind, name, None, "there is no such bus", "Use a name from the buses table")
                for name in profile.names
                if not name.startswith("bus ") or name.removeprefix("bus ") not in system.bus_index
            )
            continue
        for name, values in zip(profile.names, profile.values.T, strict=True):
            if name not in system.unit_index:
                yield SeriesBreach(
                    kind, name, None, "there is no such unit", "Use a name from the units table"
                )
                continue
            unit = system.units[system.unit_index[name]]
            if kind == COST:
                step = min((s.energy_cost for s in system.costs if s.unit == name), default=np.inf)
                breach = SeriesBreach(
                    kind, name, None, f"above the cost of its first step ({step:g})", "Lower it"
                )
                yield from _first(values > step, values, breach)
                continue
            if kind in OUTPUTS and name in limited:
                yield SeriesBreach(kind, name, None, "another series gives its output too", "Keep one")
            if kind in OUTPUTS:
                limited.add(name)
            most = 1.0 if kind == AVAILABILITY else max(unit.p_max_mw, unit.mva or 0.0)
            remedy, span = (
                "Give MW, or kW under a heading that says so, or raise p_max_mw",
                f"0 to {most:g} MW",
            )
            if kind == AVAILABILITY:
                remedy, span = "Give a share, or write 50 %", "0 to 1"
            outside = (values < 0) | (values > most * (1 + 1e-9))
            yield from _first(outside, values, SeriesBreach(kind, name, None, f"not from {span}", remedy))


def _first(wrong: Any, values: Any, breach: SeriesBreach) -> Iterator[SeriesBreach]:
    if wrong.any():
        period, others = int(wrong.argmax()), wrong.sum() - 1
        problem = f"{values[period]:g} is {breach.problem}" + (f", as are {others:,} more" if others else "")
        yield breach._replace(period=period, problem=problem)


def _reserve_breaches(profile: Profile) -> Iterator[SeriesBreach]:
    for name, values in zip(profile.names, profile.values.T, strict=True):
        if name != "total":
            problem = "the requirement is one figure for the whole system"
            yield SeriesBreach(RESERVE, name, None, problem, "Give one column, called total")
        yield from _first(values < 0, values, SeriesBreach(RESERVE, name, None, "below 0", "Give MW to hold"))


def _load_breaches(system: System, profile: Profile) -> Iterator[SeriesBreach]:
    known = {"total", *(f"bus {bus.bus}" for bus in system.buses)}
    known.update(f"region {bus.region}" for bus in system.buses if bus.region)
    columns = dict(zip(profile.names, profile.values.T, strict=True))
    if unknown := [name for name in columns if name not in known]:
        remedy = "Call it total, or use a bus or a region from the buses table"
        yield from (
            SeriesBreach(LOAD, name, None, "there is no such bus or region", remedy) for name in unknown
        )
        return
    for name, members, sharers in load_groups(system.buses, columns):
        within = [f"bus {system.buses[index].bus}" for index in members]
        if (
            not sharers
            and not any(bus in columns for bus in within)
            and (name != "total" or len(columns) == 1)
        ):
            yield SeriesBreach(
                LOAD, name, None, "none of its buses has a load to scale", "Give one a load_mw"
            )
        least_mw = sum(np.maximum(columns[bus], 0) for bus in within if bus in columns)
        breach = SeriesBreach(LOAD, name, None, "less than the loads within it", "Correct one of the columns")
        yield from _first(columns[name] < least_mw * (1 - 1e-3), columns[name], breach)
