"""The cheapest change that makes a given schedule secure.

It is the unit commitment's own model and search, with two differences. The system is first eased to whatever
the schedule does already, so that only security calls for a change. And no move earns a saving: where the
schedule is the cheapest, a change costs what it adds to the bids, and where it is not, it is left alone.
"""

from copy import copy
from dataclasses import replace
from itertools import groupby
from math import inf
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from dynsr.allocation.commitment.links import Links
from dynsr.allocation.commitment.problem import PRICING, Commitment
from dynsr.allocation.offers import LEAST_OUTPUT_MW, Offers
from dynsr.allocation.period import Period, Rule
from dynsr.allocation.problem import Stop
from dynsr.allocation.security import SECURITY, Leeway
from dynsr.grid.dc import DcNetwork
from dynsr.model import InfeasibleError, Note, OperatingPoint, System
from dynsr.model.checks import ROUNDING_MW
from dynsr.model.fields import Array, Flags
from dynsr.model.notes import assumption
from dynsr.model.progress import progress
from dynsr.model.starts import start_costs_of
from dynsr.model.stores import is_store
from dynsr.operating.periods import Timetable
from dynsr.scheduling.jobs import start_costs
from dynsr.security.effort import MOST_NODES, Effort
from dynsr.security.limits import Criteria
from dynsr.security.master import Master, Rules, Solved
from dynsr.security.refusal import Refusal
from dynsr.security.search import Search
from dynsr.security.snapshot import Snapshot
from dynsr.solver import Solution, weighted_sum

MOVE_COST = 0.01
"""$/MW for an hour, on every change, so that of two equally cheap repairs the smaller is chosen."""
STOP = Stop(1e-3, MOST_NODES)
SAME_MW = 1e-4
NUDGE_MW = 1e-3
QUANTITIES = {"p_mw": "output", "reserve_mw": "reserve", "reserve_down_mw": "downward reserve"}


def repaired(system: System, timetable: Timetable) -> tuple[Timetable, list[Note]]:
    """A period that no change makes secure is made so at the stated values, or else left as it is."""
    progress("Repairing the schedule")
    master = _Repair(system, timetable)
    criteria = [Criteria.of(snapshot, avoids_collapse=True) for snapshot in master.snapshots]
    while True:
        search = Search(master, criteria, master.effort, "Repair")
        try:
            points = list(search.run().solved.points)
            break
        except Refusal as refusal:
            criteria = search.criteria
            for t in search.best.broken & search.best.solved.with_slack | {refusal.period}:
                criteria[t] = criteria[t].lifted
    for t, (own, point) in enumerate(zip(search.criteria, points, strict=True)):
        # The model holds all the footroom that is free, whether or not it is needed.
        kept = _with_given_down(point, master.given[t], own.snapshot.offers)
        points[t] = point if own.violations(own.snapshot.evaluate(kept)) else kept
    text = (
        "The repair keeps the output of stores, of units with a daily budget and of units on their way up or "
        "down, and the losses. It keeps to ramps, least times and ratings if the schedule does."
    )
    return replace(timetable, points=points), [assumption("repair", text)]


class _Repair(Master[Solution]):
    def __init__(self, system: System, timetable: Timetable) -> None:
        self.given, step_h = timetable.points, timetable.step_h
        self.effort = replace(Effort.for_day(system, 0, STOP), refining_rounds=2)
        self.snapshots = [Snapshot(one.system, one.options, self.effort) for one in timetable.snapshots]
        self.modelled = list(map(_modelled, self.snapshots, self.given))
        periods = [_period(*own, step_h) for own in zip(self.snapshots, self.modelled, strict=True)]
        links = Links(_eased_links(system, self.modelled, step_h), periods, [], (None, None))
        self.problem = Commitment(links, len(periods), "heuristic", STOP)
        block, online = self.problem.block, timetable.stacked("online")
        # A start that is planned is paid for, whether it is then made or not.
        planned = [(u, t) for u, t in block.start if online[t, u] and not online[t - 1, u]]
        costs = [links.start_costs[u].after() for u, _ in planned]
        block.cost += weighted_sum([-cost for cost in costs], [block.start[key] for key in planned])

    def propose(self, rules: Rules, too_weak: Solved[Solution] | None) -> Solved[Solution]:
        return self._solved(rules)

    def solve(self, rules: Rules, commitment: Solved[Solution]) -> Solved[Solution]:
        with self.problem.holding(commitment.answer):
            return self._solved(rules)

    def _solved(self, rules: Rules) -> Solved[Solution]:
        periods = self.problem.periods
        for period, rule in zip(periods, rules, strict=True):
            period.keep_rule(SECURITY, rule)
        if (solution := self.problem.attempt(PRICING)) is None:
            raise InfeasibleError("The schedule cannot be repaired within the units' own limits.")
        points = list(map(_merged, self.given, self.modelled, (one.point(solution) for one in periods)))
        leeways = [Leeway.of(period, solution) for period in periods]
        bound = self.problem.bound if self.problem.bound > -inf else solution.objective
        return Solved(solution, self.snapshots, points, leeways, solution.objective, bound=bound)


def _modelled(snapshot: Snapshot, point: OperatingPoint) -> OperatingPoint:
    """In the model, a unit at 0 MW is off line, and only one that responds holds reserve."""
    offers = snapshot.offers
    token_mw = np.where(offers.capacity_mw < 0, offers.capacity_mw, LEAST_OUTPUT_MW)
    p_mw = np.where(point.online & ~offers.always_online & (point.p_mw == 0), token_mw, point.p_mw)
    reserve_mw = np.clip(point.reserve_mw * offers.responds, 0.0, np.maximum(offers.capacity_mw - p_mw, 0.0))
    return replace(point, p_mw=p_mw, reserve_mw=reserve_mw, online=point.online | offers.always_online)


def _merged(given: OperatingPoint, modelled: OperatingPoint, solved: OperatingPoint) -> OperatingPoint:
    """The given values, to the digit, wherever the model has left them."""
    moved = {
        name: ~np.isclose(getattr(solved, name), getattr(modelled, name), 0, SAME_MW)
        & np.isfinite(getattr(solved, name))
        for name in QUANTITIES
    }
    values = {name: np.where(moved[name], getattr(solved, name), getattr(given, name)) for name in QUANTITIES}
    online = np.where(moved["p_mw"] | moved["reserve_mw"], solved.online, given.online)
    link_mw = np.where(np.isclose(solved.link_mw, given.link_mw, 0, SAME_MW), given.link_mw, solved.link_mw)
    return replace(
        given,
        online=online,
        link_mw=link_mw,
        **{name: np.where(online, mw, 0.0) for name, mw in values.items()},
    )


def _with_given_down(point: OperatingPoint, given: OperatingPoint, offers: Offers) -> OperatingPoint:
    """As far as there is still room for it. A unit that was started keeps what it has."""
    room_mw = np.where(point.p_mw < given.p_mw, np.maximum(point.p_mw - offers.floor_mw, 0.0), np.inf)
    down_mw = np.where(np.isinf(given.reserve_down_mw), np.inf, np.minimum(given.reserve_down_mw, room_mw))
    return replace(
        point, reserve_down_mw=np.where(point.online & given.online, down_mw, point.reserve_down_mw)
    )


def _period(snapshot: Snapshot, point: OperatingPoint, step_h: float) -> Period:
    """With the limits, ratings and demand at which that point is feasible. Losses stay as they are."""
    system, network, offers = snapshot.system, snapshot.network, copy(snapshot.offers)
    rest_mw = (network.inside @ network.injections_mw(point.p_mw, point.link_mw))[network.areas.of_bus]
    rest_mw *= network.centre
    ratings_mw = np.maximum(network.rating_mw, abs(network.flows_mw(point.p_mw, point.link_mw)) + SAME_MW)
    eased = system.replace(
        buses=tuple(
            replace(b, injection_mw=b.injection_mw - mw) for b, mw in zip(system.buses, rest_mw, strict=True)
        ),
        branches=tuple(
            replace(branch, rating_mw=mw) if branch.rating_mw else branch
            for branch, mw in zip(system.branches, ratings_mw, strict=True)
        ),
    )
    p_mw, on = point.p_mw, point.online
    on_its_way = on & (p_mw < offers.minimum_mw - ROUNDING_MW)
    kept = on_its_way | np.array([is_store(u) or u.daily_energy_mwh is not None for u in system.units])
    offers.must_run, offers.unavailable = on & (offers.must_run | kept), ~on & (offers.unavailable | kept)
    offers.minimum_mw = np.where(on, np.minimum(offers.minimum_mw, p_mw), offers.minimum_mw)
    offers.capacity_mw = np.where(on, np.maximum(offers.capacity_mw, p_mw), offers.capacity_mw)
    offers.capacity_mw = np.where(on_its_way, p_mw + point.reserve_mw, offers.capacity_mw)
    capped = point.reserve_mw <= np.fmin(offers.reserve_share * np.maximum(p_mw, 1e-300), np.inf) + SAME_MW
    offers.reserve_share = np.where(capped, offers.reserve_share, np.inf)
    offers.pumps_unregulated = offers.pumps_unregulated & ((p_mw >= 0) | (point.reserve_mw == 0))
    offers.stored_mwh = np.maximum(offers.stored_mwh, system.reserve_duration_h * (p_mw + point.reserve_mw))
    offers.schedule_mw = np.full(len(p_mw), np.nan)
    offers.must_form_grid = False  # the search asks for it, at a penalty

    period = Period(offers, DcNetwork(eased), False, step_h)
    for u in np.flatnonzero(kept).tolist():
        period.p[u].bounds = (float(p_mw[u]),) * 2
        if np.isfinite(backed_mw := offers.stored_mwh[u] / system.reserve_duration_h - p_mw[u]):
            period.r[u].setub(max(float(backed_mw), 0.0) * offers.responds[u])
    period.set_rule("stay", _stay(point, ~kept))
    return period


def _stay(point: OperatingPoint, free: Flags) -> Rule:
    """Takes back what a move would save, at the prices that put each area nearest to merit order."""

    def rule(block: Any, period: Period) -> None:
        offers, p_mw, on = period.offers, point.p_mw, point.online
        # For a unit that is off, its cheapest MWh with its running cost spread over it.
        loads_mw = np.linspace(
            np.maximum(offers.minimum_mw, LEAST_OUTPUT_MW), np.maximum(offers.capacity_mw, 1e-2), 9
        )
        fresh = ((offers.output_cost(loads_mw) + offers.no_load_cost) / loads_mw).min(axis=0)
        now = offers.output_cost(p_mw)
        above, below = ((offers.output_cost(p_mw + mw) - now) / mw for mw in (NUDGE_MW, -NUDGE_MW))
        areas = period.network.network.areas
        prices = np.array(
            [
                _marginal_price(offers, point, above, below, free & on & (areas.of_unit == k))
                for k in range(len(areas))
            ]
        )
        price, link_worth = prices[areas.of_unit], period.links.placing.T @ prices[areas.of_bus]
        rise_cost = np.maximum(price - np.where(on, above, fresh), 0.0) + MOVE_COST
        fall_cost = np.maximum(below - price, 0.0) + MOVE_COST
        stop_cost = (
            on * np.maximum(offers.no_load_cost + now - (price + fall_cost) * p_mw, 0.0) + MOVE_COST * on
        )
        held = [(period.p, p_mw, rise_cost, fall_cost)]
        held.append((period.r, point.reserve_mw, 0 * p_mw + MOVE_COST, offers.reserve_cost + MOVE_COST))
        sent_mw = np.maximum(np.outer(point.link_mw, [1.0, -1.0]).ravel(), 0.0)
        more_cost, less_cost = np.maximum([link_worth, -link_worth], 0.0) + MOVE_COST
        held.append((period.links.variables, sent_mw, more_cost, less_cost))
        terms = [
            (variables[u], float(mw[u]), float(up[u]), float(down[u]))
            for variables, mw, up, down in held
            for u in range(len(mw))
            if variables[u].ub is None or variables[u].lb != variables[u].ub
        ]
        block.rise, block.fall = (pyo.Var(range(len(terms)), bounds=(0, None)) for _ in range(2))
        block.move = pyo.ConstraintList()
        for k, (variable, mw, *_) in enumerate(terms):
            block.move.add(variable - block.rise[k] + block.fall[k] == mw)
        # Less the schedule's own cost, so that a gap is a share of the change.
        own = now + offers.no_load_cost * on + offers.reserve_cost * point.reserve_mw
        block.cost = (
            weighted_sum([up for *_, up, _ in terms], block.rise.values())
            + weighted_sum([down for *_, down in terms], block.fall.values())
            + weighted_sum(-stop_cost, period.on)
            + float(stop_cost.sum() - own.sum())
        )

    return rule


def _marginal_price(offers: Offers, point: OperatingPoint, above: Array, below: Array, free: Flags) -> float:
    """The price at which the units that run would gain least by moving."""
    up_mw = np.maximum(offers.capacity_mw - point.p_mw - point.reserve_mw, 0.0) * free
    down_mw = np.maximum(point.p_mw - offers.minimum_mw, 0.0) * free
    prices = np.unique([*above[free], *below[free]] or [0.0])[:, None]
    gains = np.maximum(prices - above, 0.0) @ up_mw + np.maximum(below - prices, 0.0) @ down_mw
    return float(prices[gains.argmin(), 0])


def _eased_links(system: System, points: list[OperatingPoint], step_h: float) -> System:
    """With no stores to follow, and with ramps and least times that those points keep."""
    units, costs = [], start_costs_of(system)
    for u, unit in enumerate(system.units):
        p_mw, online = (
            np.array([getattr(point, name)[u] for point in points]) for name in ("p_mw", "online")
        )
        runs, starts, stops = online[1:] & online[:-1], online[1:] & ~online[:-1], online[:-1] & ~online[1:]
        moves_mw, changes = (
            np.diff(p_mw),
            dict[str, Any](energy_mwh=None, stored_mwh=None, daily_energy_mwh=None),
        )
        if is_store(unit) or unit.daily_energy_mwh is not None:
            changes |= dict.fromkeys(("ramp_mw_per_min", "ramp_up_mw_per_min", "ramp_down_mw_per_min"))
        for way, sign, end, ends_mw in (
            ("up", 1, "start_mw", p_mw[1:][starts]),
            ("down", -1, "stop_mw", p_mw[:-1][stops]),
        ):
            ramp = (
                None
                if "ramp_mw_per_min" in changes
                else getattr(unit, f"ramp_{way}_mw_per_min") or unit.ramp_mw_per_min
            )
            if ramp:
                ramp = changes[f"ramp_{way}_mw_per_min"] = max(
                    ramp, (sign * moves_mw[runs]).max(initial=0.0) / (60 * step_h)
                )
            if (most_mw := getattr(unit, end) or (ramp and ramp * 60 * step_h)) and not unit.always_online:
                changes[end] = max(most_mw, ends_mw.max(initial=0.0))
        # The first and the last run may go on beyond the schedule.
        lengths = [(state, step_h * len(list(run))) for state, run in groupby(online)][1:-1]
        for name, state in (("min_up_h", True), ("min_down_h", False)):
            changes[name] = min([getattr(unit, name), *(hours for own, hours in lengths if own == state)])
        units.append(replace(unit, start_cost=costs[u].after(), **changes))
    return system.replace(units=tuple(units), starts=(), reserve_within_ramp=False)


def cost_of(system: System, timetable: Timetable) -> float:
    """In $, at the bids and with the starts."""
    per_h = sum(
        one.unit_costs(point).sum() for one, point in zip(timetable.snapshots, timetable.points, strict=True)
    )
    starts = start_costs(system, timetable.stacked("online"), None, timetable.step_h, False)
    return float(per_h * timetable.step_h + starts.sum())


def changes_between(before: Timetable, after: Timetable) -> pd.DataFrame:
    rows, system = [], before.snapshots[0].system
    for time, old, new in zip(before.times, before.points, after.points, strict=True):
        switched = (old.online != new.online) & (system.column("always_online") == 0)
        for name, change in QUANTITIES.items():
            was_mw, is_mw = getattr(old, name), getattr(new, name)
            for u in np.flatnonzero((was_mw != is_mw) & np.isfinite(was_mw + is_mw)):
                own = ("start" if new.online[u] else "stop") if name == "p_mw" and switched[u] else change
                rows.append((time, system.unit_names[u], own, was_mw[u], is_mw[u]))
        flows = zip(system.links, old.link_mw, new.link_mw, strict=True)
        rows += [(time, link.link, "flow", was, now) for link, was, now in flows if was != now]
    return pd.DataFrame(rows, columns=["time", "unit", "change", "before_mw", "after_mw"])
