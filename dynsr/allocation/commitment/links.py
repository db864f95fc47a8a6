"""What ties one period to the next. Each constraint has its function's name, here and in the docs."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynsr.allocation.constraints import one_way
from dynsr.allocation.offers import LEAST_OUTPUT_MW
from dynsr.allocation.period import Period
from dynsr.model import System
from dynsr.model.fields import Array, Flags
from dynsr.model.ramps import Limits, Ramp
from dynsr.model.stores import first_charges_mwh
from dynsr.solver import Rows, add_constraint, weighted_sum


class Boundary(NamedTuple):
    """The period just before a window, or just after it."""

    p_mw: Array
    online: Flags
    unchanged_h: Array
    """How long each unit has been on or off; after a window, how long it will stay so. inf: long enough."""
    stored_mwh: Array
    """At the moment between that period and the window."""
    minimum_mw: Array
    capacity_mw: Array


class Budget(NamedTuple):
    """Periods of one day, and the share of daily_energy_mwh that they may use."""

    periods: range
    share: float


class Step(NamedTuple):
    """A period or an edge, as the links see it."""

    p: Sequence[Any]
    on: Sequence[Any]
    minimum_mw: list[float]
    capacity_mw: list[float]

    @classmethod
    def of(cls, source: Period | Boundary) -> "Step":
        if isinstance(source, Boundary):
            arrays = source.p_mw, source.online * 1.0, source.minimum_mw, source.capacity_mw
            return cls(*(array.tolist() for array in arrays))
        return cls(source.p, source.on, source.offers.minimum_mw.tolist(), source.offers.capacity_mw.tolist())


class Links:
    """`system` has the tables' limits and charges. `steps` run from -1 to the count, where edges exist."""

    def __init__(
        self,
        system: System,
        periods: Sequence[Period],
        budgets: Sequence[Budget],
        edges: tuple[Boundary | None, Boundary | None],
        cyclic: bool = False,
    ) -> None:
        self.system, self.periods, self.budgets = system, periods, budgets
        (self.before, self.after), self.cyclic = edges, cyclic
        self.step_h, self.count = periods[0].hours, len(periods)
        sources = [self.before, *periods, self.after]
        self.steps = {t: Step.of(source) for t, source in enumerate(sources, -1) if source is not None}
        self.changes = [t for t in self.steps if t - 1 in self.steps]
        self.stores = first_charges_mwh(system)
        self.off = np.array([period.offers.unavailable for period in periods])
        self.must_run = np.array([period.offers.must_run for period in periods])
        decided = np.any([period.offers.needs_decision for period in periods], axis=0)
        self.committed: list[int] = np.flatnonzero(decided | _has_memory(system, self.step_h)).tolist()
        self.pumped = [
            index
            for index, unit in enumerate(system.units)
            if unit.p_min_mw < 0 and not unit.always_online and unit.type != "condenser"
        ]
        self.ramp_mw: list[float] = (system.column("ramp_mw_per_min", np.inf) * 60 * self.step_h).tolist()

    def periods_in(self, hours: float) -> int:
        return ceil(max(hours, 0.0) / self.step_h - 1e-9)

    def first_mwh(self, u: int) -> float:
        """What a store holds at the window's start."""
        return self.stores[u] if self.before is None else float(self.before.stored_mwh[u])

    def chooses_first_charge(self, u: int) -> bool:
        """On a cyclic day, if the store can charge and has a size."""
        unit = self.system.units[u]
        return self.cyclic and unit.p_min_mw < 0 and unit.energy_mwh is not None

    def refill_mwh(self, u: int) -> float:
        """What a store should hold at the window's end. One that cannot charge keeps what it has."""
        can_charge = self.system.units[u].p_min_mw < 0
        return self.stores[u] if can_charge else min(self.stores[u], self.first_mwh(u))

    @property
    def refill_cost(self) -> float:
        """$ for each MWh short of that."""
        return max(self.system.voll_per_mwh, 10 * max(unit.energy_cost for unit in self.system.units), 1e3)

    def ramp(self, u: int, t: int) -> Ramp:
        """From t − 1 to t."""
        last, now = self.steps[t - 1], self.steps[t]
        before = Limits(last.minimum_mw[u], last.capacity_mw[u])
        return Ramp(self.ramp_mw[u], before, Limits(now.minimum_mw[u], now.capacity_mw[u]))

    def lowest_mw(self, u: int, t: int, change: int) -> float:
        """The output from which a ramp could bind. start_stop_power covers 0 MW, but not at an edge."""
        least_mw = self.steps[t].minimum_mw[u]
        return least_mw if u in self.committed and 0 < change < self.count else min(least_mw, 0.0)


def _has_memory(system: System, step_h: float) -> Flags:
    """Units for which it matters when they last started or stopped."""
    return np.array(
        [
            (unit.start_cost > 0 or max(unit.min_up_h, unit.min_down_h) > step_h) and not unit.always_online
            for unit in system.units
        ]
    )


def link_block(links: Links) -> Any:
    block, units = pyo.Block(concrete=True), links.system.units
    block.start = pyo.Var(links.committed, links.changes, bounds=(0, 1))
    block.stop = pyo.Var(links.committed, links.changes, bounds=(0, 1))
    block.first_start = pyo.Var(links.committed if links.cyclic else [], bounds=(0, 1))
    stores = list(links.stores)
    block.stored = pyo.Var(stores, range(links.count + 1), bounds=lambda _, u, t: (0, units[u].energy_mwh))
    lossy = [u for u in stores if units[u].efficiency_pct < 100]
    for period in links.periods:
        for u in sorted({*lossy, *links.pumped}):
            one_way(period.block, period.offers, u)
    block.not_refilled = pyo.Var(stores, bounds=(0, None if links.after is None else 0))
    for constraint in LINKS:
        add_constraint(block, constraint, links)
    start_costs = weighted_sum([units[u].start_cost for u, _ in block.start], block.start.values())
    start_costs += weighted_sum([units[u].start_cost for u in block.first_start], block.first_start.values())
    block.cost = start_costs + links.refill_cost * pyo.quicksum(block.not_refilled.values())
    return block


def start_stop(block: Any, links: Links) -> Rows:
    for u, t in block.start:
        change = links.steps[t].on[u] - links.steps[t - 1].on[u]
        yield (u, t), change - block.start[u, t] + block.stop[u, t] == 0


def start_at_midnight(block: Any, links: Links) -> Rows:
    """A cyclic day follows itself."""
    for u in block.first_start:
        yield u, block.first_start[u] - links.steps[0].on[u] + links.steps[links.count - 1].on[u] >= 0


def minimum_up(block: Any, links: Links) -> Rows:
    for u in links.committed:
        yield from _minimum_time(block.start, links, u, running=True)


def minimum_down(block: Any, links: Links) -> Rows:
    for u in links.committed:
        yield from _minimum_time(block.stop, links, u, running=False)


def _minimum_time(entered: Any, links: Links, u: int, running: bool) -> Rows:
    """Rajan and Takriti's rows. A period in which the series rules the state out ends the obligation."""
    unit, before, after = links.system.units[u], links.before, links.after
    least_h, overruled = (unit.min_up_h, links.off) if running else (unit.min_down_h, links.must_run)
    was_so = before is not None and before.online[u] == running
    owed = links.periods_in(least_h - before.unchanged_h[u]) if before is not None and was_so else 0
    length, earliest = max(links.periods_in(least_h), 1), 0 if before is not None else 1
    for t in links.changes:
        if t < links.count and overruled[t, u]:
            owed, earliest = 0, t
        in_state = links.steps[t].on[u] if running else 1 - links.steps[t].on[u]
        recent = pyo.quicksum(entered[u, s] for s in range(max(t - length + 1, earliest), t + 1))
        yield (u, t), recent - in_state <= -int(t < owed)
    if after is not None and after.online[u] == running and np.isfinite(after.unchanged_h[u]):
        leaves = links.count + links.periods_in(after.unchanged_h[u])
        if too_late := range(max(leaves - length + 1, earliest), links.count + 1):
            yield (u, "after"), pyo.quicksum(entered[u, s] for s in too_late) <= -int(leaves < owed)


def start_stop_power(block: Any, links: Links) -> Rows:
    """Gentile, Morales-España and Ramos: one row serves both ends if a run cannot be of one period."""
    for u in links.committed:
        for t in range(links.count):
            step, cuts = links.steps[t], []
            if (u, t) in block.start and (cut_mw := step.capacity_mw[u] - links.ramp(u, t).start_mw) > 0:
                cuts.append(cut_mw * block.start[u, t])
            if (u, t + 1) in block.stop and (
                cut_mw := step.capacity_mw[u] - links.ramp(u, t + 1).stop_mw
            ) > 0:
                cuts.append(cut_mw * block.stop[u, t + 1])
            together = cuts and links.system.units[u].min_up_h > links.step_h
            for k, cut in enumerate([sum(cuts)] if together else cuts):
                yield (u, t, k), step.p[u] - step.capacity_mw[u] * step.on[u] + cut <= 0


def ramp_up(block: Any, links: Links) -> Rows:
    """The two-period rows of Damcı-Kurt, Küçükyavuz, Rajan and Atamtürk."""
    for u in np.flatnonzero(np.isfinite(links.ramp_mw)).tolist():
        for t in links.changes:
            now, last, rise_mw = links.steps[t], links.steps[t - 1], links.ramp(u, t).rise_mw
            least_mw, room = last.minimum_mw[u], rise_mw
            if (u, t) in block.start:
                room = (rise_mw + least_mw) * now.on[u] - least_mw * last.on[u]
                room += (links.ramp(u, t).start_mw - rise_mw - least_mw) * block.start[u, t]
            if rise_mw < now.capacity_mw[u] - links.lowest_mw(u, t - 1, t):
                yield (u, t), now.p[u] - last.p[u] - room <= 0


def ramp_down(block: Any, links: Links) -> Rows:
    for u in np.flatnonzero(np.isfinite(links.ramp_mw)).tolist():
        for t in links.changes:
            now, last, fall_mw = links.steps[t], links.steps[t - 1], links.ramp(u, t).fall_mw
            least_mw, room = now.minimum_mw[u], fall_mw
            if (u, t) in block.stop:
                room = (fall_mw + least_mw) * last.on[u] - least_mw * now.on[u]
                room += (links.ramp(u, t).stop_mw - fall_mw - least_mw) * block.stop[u, t]
            if fall_mw < last.capacity_mw[u] - links.lowest_mw(u, t, t):
                yield (u, t), last.p[u] - now.p[u] - room <= 0


def state_of_charge(block: Any, links: Links) -> Rows:
    """The round trip's loss is taken on the way in."""
    for u in links.stores:
        loss, end = 1 - links.system.units[u].efficiency_pct / 100, block.stored[u, links.count]
        if not links.chooses_first_charge(u):
            yield (u, "first"), block.stored[u, 0] == links.first_mwh(u)
        for t, period in enumerate(links.periods):
            drawn_mw = period.p[u] + (loss * period.block.charge[u] if loss else 0)
            yield (u, t), block.stored[u, t + 1] - block.stored[u, t] + links.step_h * drawn_mw == 0
        if links.cyclic:
            yield (u, "last"), end - block.stored[u, 0] == 0
        elif links.after is None:
            yield (u, "last"), end + block.not_refilled[u] >= links.refill_mwh(u)
        else:
            yield (u, "last"), end == float(links.after.stored_mwh[u])


def never_idle(block: Any, links: Links) -> Rows:
    """At 0 MW a pumped store is off line, so it cannot wait there to save a start or to serve its up time."""
    for u in sorted({*links.pumped} & {*links.committed}):
        for t, period in enumerate(links.periods):
            step, charging = links.steps[t], period.block.charging[u]
            least_mw, span_mw = LEAST_OUTPUT_MW * step.on[u], step.capacity_mw[u] - step.minimum_mw[u] + 1
            yield (u, t, "out"), step.p[u] - least_mw + span_mw * charging >= 0
            yield (u, t, "in"), step.p[u] + least_mw - span_mw * (1 - charging) <= 0


def reserve_energy(block: Any, links: Links) -> Rows:
    """Enough for a call on the reserve at the period's start, or at its end."""
    duration_h = links.system.reserve_duration_h
    for u in links.stores:
        for t, period in enumerate(links.periods):
            yield (u, t, "start"), duration_h * (period.p[u] + period.r[u]) - block.stored[u, t] <= 0
            yield (u, t, "end"), duration_h * period.r[u] - block.stored[u, t + 1] <= 0


def energy_budget(block: Any, links: Links) -> Rows:
    for u, unit in enumerate(links.system.units):
        if (whole_mwh := unit.daily_energy_mwh) is None:
            continue
        for day, (periods, share) in enumerate(links.budgets):
            produced = links.step_h * pyo.quicksum(links.periods[t].p[u] for t in periods)
            # What must run may fall mostly in the part of a day that the window holds.
            forced_mw = sum(links.steps[t].minimum_mw[u] for t in periods if links.must_run[t, u])
            yield (u, day), produced <= min(max(share * whole_mwh, links.step_h * forced_mw), whole_mwh)


LINKS = (
    start_stop,
    start_at_midnight,
    minimum_up,
    minimum_down,
    start_stop_power,
    ramp_up,
    ramp_down,
    state_of_charge,
    never_idle,
    reserve_energy,
    energy_budget,
)
