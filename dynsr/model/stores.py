"""Batteries and pumped stores: what they hold, and what their charge is worth."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsr.model.equipment import Unit
from dynsr.model.fields import Array
from dynsr.model.system import System

BLOCKS_OF_A_CURVE = 8


class StorePrice(NamedTuple):
    given: float
    """$ for each MWh that the store gives. Any cost steps rise from this."""
    drawn: float
    """The credit for each MWh that it draws."""


def tabled_charge_mwh(unit: Unit) -> float | None:
    """None for a unit that is no store, or one without a bound."""
    if unit.type != "battery" and unit.p_min_mw >= 0:
        return None
    if unit.stored_mwh is None and unit.energy_mwh is not None:
        return unit.energy_mwh / 2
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
    """$ for a MWh in the store, from the first plant in merit order that burns fuel and has room to spare."""
    left_mw = sum(bus.load_mw + bus.shunt_mw - bus.injection_mw for bus in system.buses)
    price = 0.0
    for price, size_mw in sorted(_merit_order(system)):
        if (left_mw := left_mw - size_mw) < 0 < price:
            break
    return max(price, 0.0) * 100 / store.efficiency_pct


def _merit_order(system: System) -> list[tuple[float, float]]:
    """Blocks of $/MWh and MW."""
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
                blocks += [(cost + 2 * unit.quadratic_cost * mw, size_mw) for mw in ends_mw]
    return blocks
