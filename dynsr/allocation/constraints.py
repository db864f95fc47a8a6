"""One period's variables and constraints. Each constraint has its function's name, here and in the docs."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynsr.allocation.offers import Offers
from dynsr.solver import Rows, weighted_sum


def declare_variables(block: Any, offers: Offers) -> None:
    units = range(len(offers.capacity_mw))
    lowest_mw, most_reserve_mw = np.minimum(offers.minimum_mw, 0.0), offers.most_reserve_mw
    block.p = pyo.Var(units, bounds=lambda _, u: (lowest_mw[u], 0.0 if offers.is_load[u] else None))
    block.r = pyo.Var(units, bounds=lambda _, u: (0.0, None if most_reserve_mw[u] > 0 else 0.0))
    block.r_down = pyo.Var(np.flatnonzero(offers.most_reserve_down_mw).tolist(), bounds=(0, None))
    block.on = pyo.Var(
        units, domain=lambda _, u: pyo.Binary if offers.needs_decision[u] else pyo.UnitInterval
    )
    for unit in np.flatnonzero(offers.must_run).tolist():
        block.on[unit].setlb(1)
    for unit in np.flatnonzero(offers.unavailable).tolist():
        block.on[unit].bounds = (0, 0)  # or its inertia would count
    block.more_inertia = pyo.Var(units, bounds=(0, 0))  # there to be priced
    block.step_cost = pyo.Var(sorted(offers.cost_rises), bounds=(0, None))
    block.curve_cost = pyo.Var(np.flatnonzero(offers.quadratic_cost).tolist(), bounds=(0, None))
    scheduled = ~np.isnan(offers.schedule_mw) & ((offers.move_cost > 0) | np.isfinite(offers.max_move_mw))
    block.move = pyo.Var(np.flatnonzero(scheduled).tolist(), bounds=lambda _, u: (0.0, offers.max_move_mw[u]))
    # For the units that `one_way` is called for.
    block.charge = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
    block.charging = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
    block.one_way = pyo.Constraint(pyo.Any)


def one_way(block: Any, offers: Offers, u: int) -> None:
    """Make `charge` what the unit draws. It may not also produce, or a store could be rid of power."""
    if u in block.charge:
        return
    p, charge, charging = block.p[u], block.charge[u], block.charging[u]
    block.one_way[u, "least"] = p + charge >= 0
    block.one_way[u, "in"] = charge + min(float(offers.minimum_mw[u]), 0.0) * charging <= 0
    block.one_way[u, "out"] = p + charge - float(offers.capacity_mw[u]) * (1 - charging) <= 0


def produced(block: Any, offers: Offers, u: int) -> Any:
    """max(p, 0). Reserve that is a share of p itself would keep a unit from ever drawing power."""
    if offers.minimum_mw[u] >= 0:
        return block.p[u]
    one_way(block, offers, u)
    return block.p[u] + block.charge[u]


def capacity(block: Any, offers: Offers) -> Rows:
    for u, capacity_mw in enumerate(offers.capacity_mw.tolist()):
        yield u, block.p[u] + block.r[u] - capacity_mw * block.on[u] <= 0


def minimum_power(block: Any, offers: Offers) -> Rows:
    for u, minimum_mw in enumerate(offers.minimum_mw.tolist()):
        yield u, block.p[u] - minimum_mw * block.on[u] >= 0


def footroom(block: Any, offers: Offers) -> Rows:
    for u, r_down in block.r_down.items():
        output = produced(block, offers, u) if offers.pumps_unregulated[u] else block.p[u]
        yield u, output - r_down - float(offers.floor_mw[u]) * block.on[u] >= 0


def reserve_share(block: Any, offers: Offers) -> Rows:
    for u in np.flatnonzero(np.isfinite(offers.reserve_share) & (offers.most_reserve_mw > 0)).tolist():
        yield u, block.r[u] - float(offers.reserve_share[u]) * produced(block, offers, u) <= 0


def reserve_while_generating(block: Any, offers: Offers) -> Rows:
    for u in np.flatnonzero(offers.pumps_unregulated & (offers.most_reserve_mw > 0)).tolist():
        one_way(block, offers, u)
        yield u, block.r[u] - float(offers.capacity_mw[u]) * (1 - block.charging[u]) <= 0


def cost_steps(block: Any, offers: Offers) -> Rows:
    for u, rises in offers.cost_rises.items():
        slope = offset = 0.0
        for step, (from_mw, rise) in enumerate(rises):
            slope, offset = slope + float(rise), offset + float(rise) * from_mw
            yield (u, step), block.step_cost[u] - slope * block.p[u] + offset * block.on[u] >= 0


def schedule_move(block: Any, offers: Offers) -> Rows:
    for u in block.move:
        for sign in (-1, 1):
            yield (u, sign), block.move[u] - sign * block.p[u] >= -sign * float(offers.schedule_mw[u])


def stored_energy(block: Any, offers: Offers) -> Rows:
    """Enough for the hour's output and a call on the reserve at its end, or for a call at its start."""
    duration_h = offers.system.reserve_duration_h
    for u in np.flatnonzero(np.isfinite(offers.stored_mwh)).tolist():
        stored_mwh, room_mwh = float(offers.stored_mwh[u]), float(offers.room_mwh[u])
        yield (u, "end"), block.p[u] + duration_h * block.r[u] <= stored_mwh
        yield (u, "start"), duration_h * (block.p[u] + block.r[u]) <= stored_mwh
        if np.isfinite(room_mwh):
            yield (u, "full"), block.p[u] >= -room_mwh
        if np.isfinite(room_mwh) and u in block.r_down:
            yield (u, "room at end"), duration_h * block.r_down[u] - block.p[u] <= room_mwh
            yield (u, "room at start"), duration_h * (block.r_down[u] - block.p[u]) <= room_mwh


def units_online(block: Any, offers: Offers) -> Rows:
    if offers.min_online:
        yield (
            0,
            pyo.quicksum(block.on[u] for u in np.flatnonzero(offers.counts_online).tolist())
            >= offers.min_online,
        )


def grid_forming(block: Any, offers: Offers) -> Rows:
    for area, forming in enumerate(offers.forming_by_area if offers.must_form_grid else ()):
        if not (forming & offers.must_run).any():
            yield area, weighted_sum(offers.forming_weight * forming, block.on.values()) >= 1


UNIT_CONSTRAINTS = (
    capacity,
    minimum_power,
    footroom,
    reserve_share,
    reserve_while_generating,
    cost_steps,
    schedule_move,
    stored_energy,
    units_online,
    grid_forming,
)


def operating_cost(block: Any, offers: Offers) -> Any:
    headroom_cost = offers.headroom_cost
    return (
        weighted_sum(offers.energy_cost - headroom_cost, block.p.values())
        + weighted_sum(offers.reserve_cost - headroom_cost, block.r.values())
        + weighted_sum(offers.reserve_down_cost[list(block.r_down)], block.r_down.values())
        + weighted_sum(offers.no_load_cost + headroom_cost * offers.capacity_mw, block.on.values())
        + weighted_sum(offers.move_cost[list(block.move)], block.move.values())
        + pyo.quicksum([*block.step_cost.values(), *block.curve_cost.values()])
    )
