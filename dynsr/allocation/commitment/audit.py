"""An audit of a schedule: `audit` for each period, and then the links between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from dynsr.allocation.audit import (
    TOLERANCE_MW,
    audit,
    cost_findings,
    cost_of,
    require_frame,
)
from dynsr.formats.loading import load
from dynsr.formats.schedule_state import UnitState
from dynsr.model import Fault, InputError, System, Unit
from dynsr.model.stores import first_charges_mwh, tabled_charge_mwh

TOLERANCE_H = 1e-6


def audit_schedule(
    system: System,
    units: pd.DataFrame,
    operating_cost: float | None = None,
    losses: bool = True,
    cyclic: bool = False,
) -> list[str]:
    """Each way in which a table of time, unit, p_mw and reserve_mw breaks a limit, or its cost in $.

    Args:
        system: The system, with the series that was scheduled.
        units: The table, such as a schedule's `units`.
        operating_cost: In $, to check against the bids; None to check only the limits.
        losses: False if the table was made without network losses.
        cyclic: True for one day that repeats. Each store then begins with its last `stored_mwh`.
    """
    require_frame(units, ("time", "unit", "p_mw", "reserve_mw", *["stored_mwh"] * cyclic))
    return Auditor(load(system), losses, cyclic).follow(units, operating_cost)


@dataclass
class _Past:
    """What is known of a unit from the periods so far."""

    stored_mwh: float | None
    limits: Unit | None = None
    p_mw: float = 0.0
    owed_h: float = 0.0
    """How much longer it must stay on, or off."""
    today_mwh: float = 0.0


class Auditor:
    """Reads a schedule piece by piece. At first and after a gap, nothing is owed and stores are as tabled."""

    def __init__(self, system: System, losses: bool = True, cyclic: bool = False) -> None:
        if system.series is None:
            raise InputError(Fault("this system has no time series", "Add series/load.csv"))
        self.system, self.series, self.losses = system, system.series, losses
        self.step_h, self._cost = system.series.step_h, 0.0
        self._last, self._cyclic = -2, cyclic
        self._past: list[_Past] = []

    def begin(self, period: int, states: list[UnitState]) -> None:
        """Take these as the units' past, before that period of the series."""
        self._last, self._past = period - 1, []
        for unit, state in zip(self.system.at(self.series.times[period]).units, states, strict=True):
            stored_mwh = tabled_charge_mwh(unit)
            if stored_mwh is not None and state.stored_mwh is not None:
                stored_mwh = state.stored_mwh
            p_min_mw = min(unit.p_min_mw, state.p_mw)
            limits = replace(unit, p_min_mw=p_min_mw, p_max_mw=max(unit.p_max_mw, state.p_mw))
            least_h = unit.min_up_h if state.p_mw != 0 else unit.min_down_h
            self._past.append(_Past(stored_mwh, limits, state.p_mw, least_h - (state.unchanged_h or least_h)))

    def follow(self, units: pd.DataFrame, operating_cost: float | None) -> list[str]:
        """The findings in the next piece, which is said to cost that much."""
        findings, self._cost = [], 0.0
        groups = {self.series.period(time): rows for time, rows in units.groupby("time")}
        first_mwh = self._begin_cycle(groups) if self._cyclic and groups else {}
        for period, rows in sorted(groups.items()):
            time = self.series.times[period]
            findings += [f"{time:%Y-%m-%d %H:%M}: {finding}" for finding in self._period(period, time, rows)]
        for index, mwh in first_mwh.items():
            if not abs(gain_mwh := (self._past[index].stored_mwh or 0.0) - mwh) <= TOLERANCE_MW:
                findings.append(
                    f"{self.system.unit_names[index]} ends the cycle {gain_mwh:+.3f} MWh from its start"
                )
        if operating_cost is not None:
            findings += cost_findings(self._cost, operating_cost, "$")
        return findings

    def _begin_cycle(self, groups: dict[int, pd.DataFrame]) -> dict[int, float]:
        """Pay for the starts from the last period to the first. Returns each store's charge at both ends."""
        first, last = (
            groups[end(groups)].drop_duplicates("unit").set_index("unit").reindex(self.system.unit_names)
            for end in (min, max)
        )
        starts = (first["p_mw"] != 0) & (last["p_mw"] == 0)
        pairs = zip(self.system.units, starts, strict=True)
        self._cost += sum(unit.start_cost for unit, started in pairs if started and not unit.always_online)
        charges = {index: float(last["stored_mwh"].iloc[index]) for index in first_charges_mwh(self.system)}
        self._last, self._past = min(groups) - 1, [_Past(charges.get(k)) for k in range(len(first))]
        return charges

    def _period(self, period: int, time: Any, rows: pd.DataFrame) -> Iterator[str]:
        if sorted(rows["unit"]) != sorted(self.system.unit_names):
            yield "the rows do not name each unit once"
            return
        if period != self._last + 1:
            self._past = [_Past(tabled_charge_mwh(unit)) for unit in self.system.units]
        new_day = period == 0 or self.series.times[period - 1].date() != time.date()
        self._last, now = period, self.system.at(time)
        bottomless = [
            replace(u, energy_mwh=None, stored_mwh=None) if u.type == "battery" else u for u in now.units
        ]
        yield from audit(now.replace(units=tuple(bottomless)), rows, None, self.losses)
        self._cost += self.step_h * cost_of(now, rows, stores_followed=True)
        given = dict(zip(rows["unit"], zip(rows["p_mw"], rows["reserve_mw"], strict=True), strict=True))
        for unit, past in zip(now.units, self._past, strict=True):
            p_mw, reserve_mw = given[unit.unit]
            past.today_mwh = (0.0 if new_day else past.today_mwh) + p_mw * self.step_h
            found = [*self._times(unit, past, p_mw), *self._ramps(unit, past, p_mw)]
            found += self._energy(unit, past, p_mw, reserve_mw)
            yield from (f"{unit.unit} {finding}" for finding in found)
            past.limits, past.p_mw = unit, p_mw

    def _times(self, unit: Unit, past: _Past, p_mw: float) -> Iterator[str]:
        running = p_mw != 0
        if past.limits is not None and running != (past.p_mw != 0) and not unit.always_online:
            out_of_service = unit.p_max_mw == 0 and unit.p_min_mw == 0 and unit.type != "condenser"
            forced = unit.must_run if running else out_of_service
            if past.owed_h > TOLERANCE_H and not forced:
                yield f"{'starts' if running else 'stops'} {past.owed_h:g} h too soon"
            past.owed_h = unit.min_up_h if running else unit.min_down_h
            self._cost += unit.start_cost if running else 0.0
        past.owed_h -= self.step_h

    def _ramps(self, unit: Unit, past: _Past, p_mw: float) -> Iterator[str]:
        if past.limits is None or unit.ramp_mw_per_min is None:
            return
        ramp_mw = unit.ramp_mw_per_min * 60 * self.step_h
        was_off = past.p_mw == 0 and not unit.always_online
        up_mw = max(ramp_mw, unit.p_min_mw - (0.0 if was_off else past.limits.p_min_mw))
        stop_mw = past.limits.p_min_mw if p_mw == 0 else 0.0
        down_mw = max(ramp_mw, past.limits.p_max_mw - unit.p_max_mw, stop_mw)
        if not -down_mw - TOLERANCE_MW <= p_mw - past.p_mw <= up_mw + TOLERANCE_MW:
            yield f"moves by {p_mw - past.p_mw:+.3f} MW, beyond its ramp of {ramp_mw:g} MW"

    def _energy(self, unit: Unit, past: _Past, p_mw: float, reserve_mw: float) -> Iterator[str]:
        if unit.daily_energy_mwh is not None and past.today_mwh > unit.daily_energy_mwh + TOLERANCE_MW:
            yield f"has made {past.today_mwh:.3f} MWh today, above its budget of {unit.daily_energy_mwh:g}"
        if past.stored_mwh is None:
            return
        before_mwh, duration_h = past.stored_mwh, self.system.reserve_duration_h
        past.stored_mwh -= self.step_h * p_mw * (unit.efficiency_pct / 100 if p_mw < 0 else 1)
        lacking_mwh = max(
            duration_h * (p_mw + reserve_mw) - before_mwh, duration_h * reserve_mw - past.stored_mwh
        )
        if lacking_mwh > TOLERANCE_MW:
            yield f"lacks {lacking_mwh:.3f} MWh for its output and reserve"
        if unit.energy_mwh is not None and past.stored_mwh > unit.energy_mwh + TOLERANCE_MW:
            yield f"holds {past.stored_mwh:.3f} MWh, above its {unit.energy_mwh:g} MWh"
