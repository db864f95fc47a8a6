"""Batteries and pumped stores: what they hold, and what their charge is worth."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsr.model.equipment import Branch, Bus, Link, Unit
from dynsr.model.fields import Array
from dynsr.model.system import System
from dynsr.model.topology import areas

BLOCKS_OF_A_CURVE = 8


class StorePrice(NamedTuple):
    given: float
    """$ for each MWh that the store gives. Any cost steps rise from this."""
    drawn: float
    """The credit for each MWh that it draws."""


def charge_limits_mwh(unit: Unit) -> tuple[float, float]:
    """The least and the most that a store may hold."""
    if unit.energy_mwh is None:
        return 0.0, np.inf
    return unit.energy_mwh * (unit.min_soc_pct / 100), unit.energy_mwh * (unit.max_soc_pct / 100)


def tabled_charge_mwh(unit: Unit) -> float | None:
    """None for a unit that is no store, or one without a bound."""
    if unit.type != "battery" and unit.p_min_mw >= 0:
        return None
    if unit.stored_mwh is None and unit.energy_mwh is not None:
        low_mwh, high_mwh = charge_limits_mwh(unit)
        return min(max(unit.energy_mwh / 2, low_mwh), high_mwh)
    return unit.stored_mwh


def first_charges_mwh(system: System) -> dict[int, float]:
    """Each store with a bound, and what the tables put in it."""
    return {k: mwh for k, unit in enumerate(system.units) if (mwh := tabled_charge_mwh(unit)) is not None}


def charges_after_mwh(system: System, p_mw: Array) -> Array:
    """After an hour at these outputs; NaN for all but stores. The losses are taken on the way in."""
    after_mwh = np.full(len(p_mw), np.nan)
    for k, mwh in first_charges_mwh(system).items():
        after_mwh[k] = mwh - p_mw[k] * (system.units[k].efficiency_pct / 100 if p_mw[k] < 0 else 1)
    return after_mwh


def is_store(unit: Unit) -> bool:
    return unit.type == "battery" or tabled_charge_mwh(unit) is not None


def store_prices(system: System, followed: bool = False) -> dict[int, StorePrice]:
    """One period does not see a store refilled, so a charge with no price of its own costs its refill.

    A battery gets no credit for charging, or the period would count on a state that cannot last. Pumping
    earns the value of the water that it stores. Where the charge is `followed` through time, the refill is
    paid for when it happens.
    """
    prices = {}
    for index, unit in enumerate(system.units):
        if not is_store(unit):
            continue
        value = max(unit.energy_cost, 0.0)
        if followed and tabled_charge_mwh(unit) is not None:
            prices[index] = StorePrice(unit.energy_cost, unit.energy_cost - value)
        else:
            credit = 0.0 if unit.type == "battery" else value * unit.efficiency_pct / 100
            prices[index] = StorePrice(value or refill_price(system, unit), credit)
    return prices


def refill_price(system: System, store: Unit) -> float:
    """$ for a MWh in the store, from the cheapest plant that burns fuel, has room and can reach it."""
    blocks, of_bus = sorted(_merit_order(system)), areas(system).of_bus
    near = {system.buses[k].bus for k in np.flatnonzero(of_bus == of_bus[system.bus_index[store.bus]])}
    if not any(block.price > 0 and block.bus in near for block in blocks):
        near = set(system.bus_index)
    left_mw = sum(bus.load_mw + bus.shunt_mw - bus.injection_mw for bus in system.buses if bus.bus in near)
    price = 0.0
    for price, size_mw, _ in (block for block in blocks if block.bus in near):
        if (left_mw := left_mw - size_mw) < 0 < price:
            break
    if blocks and (system.links or any(branch.rating_mw for branch in system.branches)):
        nodal = _nodal_prices(tuple(blocks), system.buses, system.branches, system.links, system.base_mva)
        price = own if (own := nodal.get(store.bus, 0.0)) > 0 else price
    return max(price, 0.0) * 100 / store.efficiency_pct


class _Block(NamedTuple):
    price: float
    size_mw: float
    bus: str


def _merit_order(system: System) -> list[_Block]:
    steps = {unit.unit: [(0.0, unit.energy_cost)] for unit in system.units}
    for step in sorted(system.costs, key=lambda step: step.from_mw):
        steps[step.unit].append((step.from_mw, step.energy_cost))
    blocks = []
    for unit in system.units:
        if is_store(unit) or unit.type == "load":
            continue
        count = BLOCKS_OF_A_CURVE if unit.quadratic_cost else 1
        for (from_mw, cost), (to_mw, _) in pairwise([*steps[unit.unit], (unit.p_max_mw, 0.0)]):
            if (size_mw := (min(to_mw, unit.p_max_mw) - from_mw) / count) > 0:
                ends_mw = (from_mw + (k + 1) * size_mw for k in range(count))
                blocks += [_Block(cost + 2 * unit.quadratic_cost * mw, size_mw, unit.bus) for mw in ends_mw]
    return blocks


@lru_cache(maxsize=64)
def _nodal_prices(
    blocks: tuple[_Block, ...],
    buses: tuple[Bus, ...],
    branches: tuple[Branch, ...],
    links: tuple[Link, ...],
    base_mva: float,
) -> dict[str, float]:
    """Of a lossless DC dispatch without the stores; empty with no link and no branch at its limit.

    Load that only a store could serve counts at the price of the dearest block.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    index, count = {bus.bus: k for k, bus in enumerate(buses)}, len(branches)
    blocks += tuple(_Block(max(blocks).price, np.inf, bus.bus) for bus in buses)

    def at(names: list[str]) -> sparse.csc_array:
        places = [index[name] for name in names], range(len(names))
        return sparse.csc_array((np.ones(len(names)), places), shape=(len(buses), len(names)))

    into = at([branch.to_bus for branch in branches]) - at([branch.from_bus for branch in branches])
    linked = at([link.to_bus for link in links]) - at([link.from_bus for link in links])
    supply = sparse.hstack([at([block.bus for block in blocks]), linked])
    rad_per_mw = sparse.diags([branch.x_pu * (branch.tap or 1.0) / base_mva for branch in branches])
    ratings_mw = np.array([branch.rating_mw or np.inf for branch in branches])
    # The variables are blocks, links, flows and angles. The trace of load makes a full block give way.
    found = linprog(
        [*(block.price for block in blocks), *np.zeros(len(links) + count + len(buses))],
        A_eq=sparse.bmat([[supply, into, None], [None, rad_per_mw, into.T]]),
        b_eq=[
            *(bus.load_mw + bus.shunt_mw - bus.injection_mw + 1e-5 for bus in buses),
            *(-np.radians(branch.shift_deg) for branch in branches),
        ],
        bounds=[
            *((0, block.size_mw) for block in blocks),
            *(link.limits_mw for link in links),
            *zip(-ratings_mw, ratings_mw, strict=True),
            *[(None, None)] * len(buses),
        ],
    )
    if not found.success or (np.ptp(prices := found.eqlin.marginals[: len(buses)]) < 1e-6 and not links):
        return {}
    return dict(zip(index, np.minimum(prices, max(blocks).price).round(6).tolist(), strict=True))
