"""Rows that keep the flows after outages within the emergency ratings.

Governors share a loss by droop, each up to its reserve, which is not convex. So an outage's rows are tangents
to the steady state, made again as the answer moves, and the simulation corrects their level.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynsr.flows.limits import MOST_NEW_ROWS, TOLERANCE_MW, Limit, LineLimits
from dynsr.flows.links import LinkFlows
from dynsr.flows.outages import OutageFlows
from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Flags, Indices
from dynsr.solver import Solution

MARGIN = 2e-4
"""A tangent aims this share below the rating, so that the true flow soon comes within it."""
MOST_RENEWALS = 8
"""After so many in one solve, an outage's old rows stay beside the new, which ends any cycle."""
LEAST_SLOPE = 1e-6
STRETCH_COST = 1e4
"""$/MW."""


class Delivery(NamedTuple):
    """The outages whose flows are held."""

    flows: OutageFlows
    held: Indices
    simulated: Callable[[OperatingPoint, Indices], Array] | None
    """[branch, outage] at the horizon; NaN where it has nothing to say. None if the steady state is exact."""


class Units(NamedTuple):
    """A model's variables."""

    p: Sequence[Any]
    r: Sequence[Any]
    chooses_reserve: Flags
    links: LinkFlows | None = None


class Row(NamedTuple):
    key: tuple[int, int]
    limit: Limit
    by_output: Array
    """Each unit's slope as a part of the loss, beside that of its bus."""


class OutageLimits:
    def __init__(self, limits: LineLimits, delivery: Delivery, units: Units) -> None:
        self.limits, self.delivery, self.units, self.block = limits, delivery, units, limits.block
        self.stretch_mw = self.block.stretch_mw = pyo.Var(bounds=(0, None))
        """Eases every tangent, at STRETCH_COST: one that was made far away may rule out a feasible answer."""
        self.block.pickup = pyo.Var(pyo.Any, dense=False, bounds=(0, 0))
        self.block.pickup_within_reserve = pyo.Constraint(pyo.Any)
        self._rating_mw = limits.network.emergency_mw[:, None]
        self._offset_mw = np.zeros((len(self._rating_mw), len(delivery.held)))
        """By how much the last simulation differed from the steady state."""
        self._simulated: OperatingPoint | None = None
        self._rows: dict[int, list[Row]] = defaultdict(list)
        self._renewals: Counter[int] = Counter()

    @property
    def has_tangents(self) -> bool:
        return any(not self._is_exact(column) for column in self._rows)

    def restart(self) -> None:
        self._renewals.clear()
        self.stretch_mw.setub(None)

    def refine(self, solution: Solution, point: OperatingPoint, on: Array, settled: bool) -> bool:
        """Say if rows were needed. Once all else is `settled` and no unit runs in part, it simulates."""
        flows, held, simulated = self.delivery
        injections_mw = self.limits.injections.values(solution)
        steady_mw = flows.flows_mw(point, held, injections_mw, on)
        found = self._to_limit(solution, steady_mw + self._offset_mw)
        is_whole = np.all(np.minimum(on, 1 - on) < 1e-6)
        if simulated and settled and is_whole and not found and self._may_overload(point, steady_mw):
            offset_mw, self._simulated = np.nan_to_num(simulated(point, held) - steady_mw), point
            self._offset_mw = offset_mw * (abs(offset_mw) > TOLERANCE_MW)
            found = self._to_limit(solution, steady_mw + self._offset_mw)
        if not found and settled and is_whole and solution.value(self.stretch_mw) > TOLERANCE_MW:
            self.stretch_mw.setub(0)  # tangents made here fall short too, so no answer is near
            return True
        for column, limits in found.items():
            flows_mw = steady_mw[:, column] + self._offset_mw[:, column]
            self._add_rows(column, limits, flows_mw, solution, point, on)
        return bool(found)

    def _may_overload(self, point: OperatingPoint, steady_mw: Array) -> bool:
        """False for a point so near the one last simulated that it cannot have used up any branch's room."""
        if (last := self._simulated) is None or (last.online != point.online).any():
            return True
        moved_mw = sum(
            abs(getattr(point, n) - getattr(last, n)).sum() for n in ("p_mw", "reserve_mw", "link_mw")
        )
        inexact = [not self._is_exact(column) for column in range(steady_mw.shape[1])]
        room_mw = (self._rating_mw - abs(steady_mw + self._offset_mw))[:, inexact]
        return bool(2 * moved_mw >= room_mw.min(initial=np.inf))

    def _is_exact(self, column: int) -> bool:
        return (
            self.delivery.flows.only_reroutes[self.delivery.held[column]]
            and not self._offset_mw[:, column].any()
        )

    def _to_limit(self, solution: Solution, flows_mw: Array) -> dict[int, list[Limit]]:
        """By outage: the branches that it overloads most. With none, a tangent binds where it need not."""
        flows, held, _ = self.delivery
        found: dict[int, list[Limit]] = {}
        excess_mw = abs(flows_mw) - self._rating_mw
        stretch_mw = solution.value(self.stretch_mw)
        for column, rows in self._rows.items():
            for limit in dict.fromkeys(row.limit for row in rows):
                excess_mw[limit.line, column] -= solution.value(self.limits.overloads[limit]) + stretch_mw
            if self._is_exact(column):
                excess_mw[
                    [r.limit.line for r in rows if r.limit.way * flows_mw[r.limit.line, column] > 0], column
                ] = 0
            elif self._renewals[column] < MOST_RENEWALS and any(
                (
                    stretch_mw > TOLERANCE_MW
                    or excess_mw[row.limit.line, column] < -3 * MARGIN * self._rating_mw[row.limit.line, 0]
                )
                and solution.row_duals is not None
                and solution.dual(self.block.line_limit[row.key])
                for row in rows
            ):
                found[column] = []
        worst, most_mw = excess_mw.argmax(axis=1), excess_mw.max(axis=1)
        over = np.flatnonzero(most_mw > 10 * TOLERANCE_MW)
        for line in over[np.argsort(-most_mw[over] / self._rating_mw[over, 0])][:MOST_NEW_ROWS].tolist():
            column = int(worst[line])
            way = 1 if flows_mw[line, column] > 0 else -1
            found.setdefault(column, []).append(Limit(flows.names[held[column]], line, way))
        return found

    def _add_rows(
        self,
        column: int,
        limits: list[Limit],
        flows_mw: Array,
        solution: Solution,
        point: OperatingPoint,
        on: Array,
    ) -> None:
        flows, outage = self.delivery.flows, int(self.delivery.held[column])
        network, injections, units = flows.network, self.limits.injections, self.units
        exact = self._is_exact(column)
        if renewed := not exact and self._renewals[column] < MOST_RENEWALS:
            self._renewals[column] += 1
            limits = list(dict.fromkeys([*limits, *(row.limit for row in self._rows[column])]))
            for row in self._rows.pop(column):
                self.limits.drop(row.key)
        injections_mw, parts, chosen = (
            injections.values(solution),
            flows.areas_after(outage),
            np.array([outage]),
        )
        needed_mw = parts.total(
            flows.lost_mw(point, chosen) - flows.balanced_mw(point, injections_mw)[:, None]
        )
        picked = flows.pickup(point, chosen, parts, needed_mw, on)
        governed_mw, asked_mw = picked.governed_mw[0], picked.asked_mw[0]
        called = units.chooses_reserve & (asked_mw > TOLERANCE_MW)
        spent = called & (asked_mw * on >= point.reserve_mw - TOLERANCE_MW)
        # Stuck with an overload, a later tangent tries capping the reserve of the units that add to it.
        capping = (
            renewed and self._renewals[column] in (4, 6) and solution.value(self.stretch_mw) > TOLERANCE_MW
        )
        share = flows.share[chosen].toarray()[0]
        for limit in limits:
            factors = limit.way * flows.shift_factors(outage, limit.line, picked.gain_mw[0])
            by_unit = factors[network.unit_bus]
            # A unit that relieves the branch gives the lesser of its reserve and what its droop asks.
            relieving = called & (by_unit < -LEAST_SLOPE) & renewed
            capped = called & (by_unit > LEAST_SLOPE) & bool(capping)
            terms = [(-share[u] * by_unit[u], units.p[u]) for u in np.flatnonzero(share).tolist()]
            terms += [
                (by_unit[u], units.r[u]) for u in np.flatnonzero((spent | capped) & ~relieving).tolist()
            ]
            for way in (2 * k + way for k in flows.links[outage] for way in (0, 1)):
                assert units.links is not None
                terms.append((-(units.links.placing.T @ factors)[way], units.links.variables[way]))
            by_bus = factors - ((network.inside * network.centre) @ factors)[network.areas.of_bus]
            now_mw = by_bus @ (injections_mw - injections.fixed_mw) + by_unit @ (governed_mw * relieving)
            now_mw -= by_unit @ ((point.reserve_mw - governed_mw) * capped)
            now_mw += sum(slope * solution.value(variable) for slope, variable in terms)
            terms += [
                (by_unit[u], self._pickup(column, u, asked_mw[u])) for u in np.flatnonzero(relieving).tolist()
            ]
            terms += [] if exact else [(-1.0, self.stretch_mw)]
            room_mw = (
                self._rating_mw[limit.line, 0] * (1 - MARGIN * (not exact)) - limit.way * flows_mw[limit.line]
            )
            key = self.limits.add(limit, by_bus, now_mw + room_mw, *zip(*terms, strict=True))
            self._rows[column].append(Row(key, limit, -share * by_unit))

    def _pickup(self, column: int, unit: int, asked_mw: float) -> Any:
        pickup = self.block.pickup[column, unit]
        pickup.setub(min(float(asked_mw), self.delivery.flows.system.units[unit].p_max_mw * 2))
        if (column, unit) not in self.block.pickup_within_reserve:
            self.block.pickup_within_reserve[column, unit] = pickup - self.units.r[unit] <= 0
        return pickup

    def reserve_prices(self, solution: Solution) -> Array:
        """What a MW of each unit's reserve saves by where it stands."""
        rows = [self.block.line_limit[row.key] for rows in self._rows.values() for row in rows]
        return solution.worth(self.units.r, [*rows, *self.block.pickup_within_reserve.values()])

    def size_prices(self, solution: Solution) -> Array:
        """What a MW more from each unit costs, by the flows after its own outage."""
        rows = (row for rows in self._rows.values() for row in rows)
        costs = (-solution.dual(self.block.line_limit[row.key]) * row.by_output for row in rows)
        return sum(costs, np.zeros(len(self.units.p)))
