"""Frequency security as linear constraints: each outage must be no larger than the survivors can bear."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynsr.allocation.area_terms import AreaTerms, lost_mw
from dynsr.allocation.concave import BrokenLines, Concave, Terms, summed
from dynsr.allocation.loss import FALL, Area, Inflow, Loss, Share
from dynsr.allocation.period import SAFETY_REWARD, Period, Rule
from dynsr.allocation.reserve import held_in_area
from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Flags
from dynsr.solver import Solution, weighted_sum

SECURITY = "security"
NO_LEVEL = -1
SLACK_COST = 1e6
"""$/MW beyond a limit. Limits are soft, so that a case that cannot meet them shows how near it gets."""
SECURE_COST = 1e4
"""$/MW, in the most secure operation: far above any bid, and far below the cost of slack."""


@dataclass(frozen=True, eq=False)
class Support:
    """The MW of loss that each running unit lets the system bear, through its inertia and its reserve."""

    by_reserve: Concave
    per_mws: float | Array
    """What a MW·s more of inertia would add; with several areas, on each unit."""
    critical_s: float = 1.0
    """When the frequency meets the level."""
    way: int = FALL
    """Against a rise, the reserve is downward."""
    per_output: tuple[tuple[int, float], ...] = ()
    """For each unit that trips on the way to the level: what a MW of its output then takes away."""
    per_flow: tuple[tuple[int, float], ...] = ()
    """For each link whose response meets its rating: what a MW more of flow adds."""
    per_loss: tuple[tuple[int, float], ...] = ()
    """For each other area, where links respond: what a MW that is lost there takes away."""

    def at(self, point: OperatingPoint) -> Array:
        reserve_mw = point.reserve_mw if self.way == FALL else point.reserve_down_mw
        support_mw = self.by_reserve.at(reserve_mw) * point.online
        for unit, share in self.per_output:
            support_mw[unit] -= share * point.p_mw[unit]
        return support_mw


class Case(NamedTuple):
    """One outage against one level."""

    outage: int
    level: int
    """Which threshold or limit."""


@dataclass(frozen=True, eq=False)
class Cut:
    """Σ survivors' support + offset ≥ loss_factor · the output that is lost. A rise has a factor < 0."""

    case: Case
    units: tuple[int, ...]
    support: Support
    loss_factor: float
    offset_mw: float
    lapses: bool
    """It is one unit's outage, and cannot happen while that unit is off."""
    per_load: float = 0.0
    """What a MW more of load would add to the offset, by its damping and by what the relays shed of it."""
    shares: tuple[Share, ...] = ()
    """Of the units that lose a part and stay on line, or that trip beyond a link."""
    area: Area | None = None
    """Whose load `per_load` is of; None for the whole system."""
    inflows: tuple[tuple[Inflow, float], ...] = ()
    """The imports that are lost too, each with the share of it that counts."""

    @property
    def parts(self) -> tuple[Share, ...]:
        return Loss(self.units, shares=self.shares).parts

    def shifted(self, by_mw: float) -> "Cut":
        return replace(self, offset_mw=self.offset_mw + by_mw) if by_mw else self

    def admitting(
        self, margin_mw: float, point: OperatingPoint, by_unit_mw: Callable[[Support], Array]
    ) -> "Cut":
        """Lifted, if need be, to allow the margin that was simulated at that point."""
        return self.shifted(max(margin_mw - self.margin_mw(point, by_unit_mw(self.support)), 0.0))

    def margin_mw(self, point: OperatingPoint, support_mw: Array) -> float:
        """`support_mw` is each unit's support at that point."""
        gone_mw = sum(
            response * support_mw[u] + self.loss_factor * output * point.p_mw[u]
            for u, output, response in self.parts
        )
        gone_mw += self.loss_factor * sum(share * inflow.at(point) for inflow, share in self.inflows)
        gone_mw -= sum(slope * point.link_mw[k] for k, slope in self.support.per_flow)
        return float(support_mw.sum() - gone_mw + self.offset_mw)


class SheddingPenalty(NamedTuple):
    """For letting an outage reach a level."""

    cost: float
    relief_mw: float
    """At most this much more loss can then be borne before the next level. It keeps the relaxation tight."""
    steps: tuple[tuple[float, float], ...] = ()
    """Short of paying it all: (MW, $/MW) for each step of deficit, over which the level grows likelier."""
    follows: bool = True
    """The level lies beyond the one before it, so that one is reached first."""


class Leeway(NamedTuple):
    """What a solution took, beyond what one period's cuts allow."""

    slack_mw: Mapping[int, float] = MappingProxyType({})
    """By level, where it is in use: the violation that the model itself expects."""
    given_up: frozenset[Case] = frozenset()
    """The stages that it lets outages reach, at their price."""

    @classmethod
    def of(cls, period: Period, solution: Solution) -> "Leeway":
        if (block := period.rules.get(SECURITY)) is None:
            return cls()
        slack_mw = {level: solution.value(slack) for level, slack in block.slack_mw.items()}
        slack_mw[NO_LEVEL] = solution.value(block.unformed_mw)
        return cls(
            {level: mw for level, mw in slack_mw.items() if mw > 1e-7},
            frozenset(Case(*case) for case, sheds in block.sheds.items() if solution.value(sheds) > 0.5),
        )


def together(*rules: Rule) -> Rule:
    def rule(block: Any, period: Period) -> None:
        for one in rules:
            one(block, period)

    return rule


def bear_outages(
    cuts: Sequence[Cut],
    penalties: Mapping[Case, SheddingPenalty] | None = None,
    choose: bool = True,
    weakest: Sequence[Cut] = (),
) -> Rule:
    """A cut with a penalty may fall short by its steps and, if the rule may `choose`, be given up by its
    `sheds` variable. The others must hold. Between equal costs, the `weakest` get the widest margin.
    """
    priced = {case: one for case, one in (penalties or {}).items() if choose or one.steps}

    def rule(block: Any, period: Period) -> None:
        needed = [cut for cut in cuts if _largest_violation_mw(cut, period) > 0]
        cases = sorted({cut.case for cut in needed if cut.case in priced})
        firm = sorted({tuple(cut.case) for cut in needed if cut.case not in priced})
        block.sheds = pyo.Var([tuple(case) for case in cases if choose], domain=pyo.Binary)
        steps = {(*case, k): step for case in cases for k, step in enumerate(priced[case].steps)}
        block.deficit_mw = pyo.Var(list(steps), bounds=lambda _, *step: (0.0, steps[step][0]))
        block.slack_mw = pyo.Var(sorted({level for _, level in firm}), bounds=(0, None))
        block.case_slack_mw = pyo.Var(firm, bounds=(0, None))
        block.worst_slack = pyo.Constraint(pyo.Any)
        for outage, level in firm:
            block.worst_slack[outage, level] = block.slack_mw[level] - block.case_slack_mw[outage, level] >= 0
        block.more_load = pyo.Var(bounds=(0, 0))  # there to be priced
        block.total_mw, lines = pyo.Var(pyo.Any, dense=False), BrokenLines(block)
        # Rows are named for what they are about, so that the next round's take their places in the basis.
        block.total_support = pyo.Constraint(pyo.Any)
        block.bear_outage, block.stage_order = pyo.Constraint(pyo.Any), pyo.ConstraintList()

        supports: dict[Support, tuple[Any, list[Terms]]] = {}

        def margin(cut: Cut) -> Terms:
            if cut.support not in supports:
                by_unit, key = _by_unit(period, cut.support, lines), len(supports)
                block.total_support[key] = summed([*chain(*by_unit), (-1, block.total_mw[key])]) == 0
                supports[cut.support] = block.total_mw[key], by_unit
            total_mw, by_unit = supports[cut.support]
            terms = [(1.0, total_mw), *_area_terms(block, period, cut)]
            for u, output, response in cut.parts:
                terms += [(-response * factor, one) for factor, one in by_unit[u]]
                terms.append((-cut.loss_factor * output, period.p[u]))
            return terms

        def margin_mw(cut: Cut) -> Any:
            if cut.lapses:
                return summed([*margin(cut), (cut.offset_mw, period.on[cut.units[0]])])
            return summed(margin(cut)) + cut.offset_mw

        made = Counter[Case]()
        for cut in needed:
            if (case := cut.case) in priced:
                way_out_mw = pyo.quicksum(
                    block.deficit_mw[(*case, k)] for k in range(len(priced[case].steps))
                )
                way_out_mw += (
                    _relief_mw(block, case, priced, _largest_violation_mw(cut, period)) if choose else 0
                )
            else:
                way_out_mw = block.case_slack_mw[case]
            made[case] += 1
            block.bear_outage[(*case, made[case])] = margin_mw(cut) + way_out_mw >= 0
        for case in cases:
            if priced[case].follows and (earlier := (case.outage, case.level - 1)) in block.sheds:
                block.stage_order.add(block.sheds[case] - block.sheds[earlier] <= 0)
        shed_costs = weighted_sum([priced[Case(*case)].cost for case in block.sheds], block.sheds.values())
        shed_costs += weighted_sum([cost for _, cost in steps.values()], block.deficit_mw.values())
        # The worst slack counts most; the others count too, so that none is left that could be avoided.
        slack_mw = pyo.quicksum(block.slack_mw.values()) + pyo.quicksum(block.case_slack_mw.values()) / 100
        block.cost = shed_costs + SLACK_COST * slack_mw
        if weakest:
            block.least_margin_mw, block.least_margin = pyo.Var(), pyo.ConstraintList()
            for cut in weakest:
                block.least_margin.add(margin_mw(cut) - block.least_margin_mw >= 0)
            block.cost -= SAFETY_REWARD * block.least_margin_mw

    return rule


def stay_formed(losses: Sequence[Loss]) -> Rule:
    """A grid-forming unit is online in each area, and one still is in the area of each of these losses."""

    def rule(block: Any, period: Period) -> None:
        offers, rows = period.offers, pyo.ConstraintList()
        block.unformed_mw, block.stay_formed = pyo.Var(bounds=(0, None)), rows
        block.cost += SLACK_COST * block.unformed_mw
        if not offers.forms_grid.any() or not (losses or offers.must_form_grid):
            return
        # Where a collapse is allowed, the grid needs forming only while some unit runs that can trip.
        needed = offers.must_form_grid or any(loss.inflow for loss in losses)
        block.needs_forming = pyo.Var(bounds=(int(needed), 1))
        for u in () if needed else sorted({u for loss in losses for u in loss.units}):
            rows.add(block.needs_forming - period.on[u] >= 0)
        unformed = block.unformed_mw / max(offers.system.load_mw, 1.0) - block.needs_forming
        trips: dict[bytes, list[tuple[int, ...]]] = {own.tobytes(): [] for own in offers.forming_by_area}
        for loss in losses:
            trips.setdefault((loss.inside(offers.forms_grid) > 0).tobytes(), []).append(loss.units)
        for forming, outages in ((np.frombuffer(key, bool), own) for key, own in trips.items() if any(key)):
            # It takes two units that can trip, or one that cannot.
            shares = forming.astype(float)
            shares[[units[0] for units in outages if len(units) == 1]] *= 0.5
            rows.add(weighted_sum(shares, period.on) + unformed >= 0)
            for units in (units for units in outages if len(units) > 1 and shares[list(units)].any()):
                left = forming & ~np.isin(np.arange(len(shares)), units)
                rows.add(weighted_sum(left, period.on) + unformed >= 0)

    return rule


def differ_from(commitments: Sequence[Flags]) -> Rule:
    """Each is given for the units whose running is a decision."""

    def rule(block: Any, period: Period) -> None:
        block.differ_from = pyo.ConstraintList()
        decided = [period.on[u] for u in np.flatnonzero(period.offers.needs_decision)]
        for running in commitments if decided else ():
            block.differ_from.add(weighted_sum(1 - 2 * running, decided) >= 1 - running.sum())

    return rule


def most_secure(inertia_mws: Array, losses: Sequence[Loss]) -> Rule:
    """Cost aside: the most inertia, the smallest largest loss of these outages, and the most reserve."""

    def rule(block: Any, period: Period) -> None:
        # Each area has its own largest loss, either way.
        alike = {(loss.area, way): loss for loss in losses for way in loss.ways}
        place = {key: k for k, key in enumerate(alike)}
        block.largest_mw, block.largest_loss = (
            pyo.Var(range(len(place)), bounds=(0, None)),
            pyo.ConstraintList(),
        )
        for loss in losses:
            for way in loss.ways:
                largest_mw = block.largest_mw[place[loss.area, way]]
                block.largest_loss.add(largest_mw - way * lost_mw(block, period, loss) >= 0)
        reserve_mw = pyo.quicksum(period.r)
        if period.r_down and alike:  # a unit's headroom is its footroom's loss, so the scarcest counts
            block.spare_mw, block.spare = pyo.Var(), pyo.ConstraintList()
            for (area, way), loss in alike.items():
                held_mw = pyo.quicksum(held_in_area(period, loss, way).values())
                block.spare.add(held_mw - block.largest_mw[place[area, way]] - block.spare_mw >= 0)
            reserve_mw = block.spare_mw + (reserve_mw + pyo.quicksum(period.r_down.values())) / 10
        # Each unit's inertia counts as its share of the load.
        inertia_mw = period.offers.system.load_mw * inertia_mws / max(inertia_mws.sum(), 1e-9)
        largest_mw = pyo.quicksum(block.largest_mw.values())
        block.cost -= SECURE_COST * (weighted_sum(inertia_mw, period.on) + reserve_mw / 10 - largest_mw)

    return rule


def _relief_mw(block: Any, case: Case, penalties: Mapping[Case, SheddingPenalty], most_mw: float) -> Any:
    """Each level that is given up, from this one on, makes room for more loss; the last, for any."""
    following = Case(case.outage, case.level + 1)
    last = following not in block.sheds or not penalties[following].follows
    if last or penalties[case].relief_mw >= most_mw:
        return most_mw * block.sheds[case]
    relief_mw = penalties[case].relief_mw
    return relief_mw * block.sheds[case] + _relief_mw(block, following, penalties, most_mw - relief_mw)


def _largest_violation_mw(cut: Cut, period: Period) -> float:
    """The most by which the cut could be broken: with its units at their worst output, and no support."""
    offers, factors = period.offers, [(u, cut.loss_factor * output) for u, output, _ in cut.parts]
    most_mw = sum(
        max(factor * offers.capacity_mw[u], factor * offers.minimum_mw[u], 0.0)
        for u, factor in (*factors, *cut.support.per_output)
    )
    most_mw += sum(max(cut.loss_factor * share * mw for mw in one.range_mw) for one, share in cut.inflows)
    most_mw += sum(abs(slope) * offers.system.links[k].rating_mw for k, slope in cut.support.per_flow)
    return float(most_mw - cut.offset_mw)


def _area_terms(block: Any, period: Period, cut: Cut) -> Terms:
    """Of its margin: the factors on more load, and on the flows of ties and links."""
    if cut.area is None:
        return [(cut.per_load, block.more_load)]
    areas = AreaTerms.of(block, period)
    terms = [(cut.per_load, areas.more_load(cut.area))]
    terms += [(-cut.loss_factor * share, areas.inflow_mw(inflow)) for inflow, share in cut.inflows]
    for k, slope in cut.support.per_flow:
        terms += zip((slope, -slope), period.links.variables[2 * k : 2 * k + 2], strict=True)
    return terms


def _by_unit(period: Period, support: Support, lines: BrokenLines) -> list[Terms]:
    by_unit, per_mws = [], np.broadcast_to(support.per_mws, len(period.on)).tolist()
    for u, own in enumerate(support.by_reserve.lines):
        on, reserve = period.on[u], period.r[u] if support.way == FALL else period.r_down.get(u)
        terms = [(own[0].intercept, on)] if reserve is None else lines.terms(own, u, on, reserve)
        by_unit.append([*terms, (per_mws[u], period.block.more_inertia[u])])
    for u, share in support.per_output:
        by_unit[u].append((-share, period.p[u]))
    return by_unit
