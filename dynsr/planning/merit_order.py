"""A whole series by merit order, with its stores followed in time: coarse, but quick.

It knows no starts, network or frequency. Sizing uses it to tell how a series differs from its typical days.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dynsr.allocation.offers import synchronous_generators
from dynsr.model import ConvergenceError, System, Unit
from dynsr.model.fields import Array
from dynsr.model.series import COST, INJECTION
from dynsr.model.stores import charge_limits_mwh, is_store
from dynsr.planning.typical_days import capacities_mw, columns


def merit_order_cost(system: System, floor_mw: float = 0.0, reserve_mw: float = 0.0) -> float:
    """The mean for an hour, over a series that repeats.

    Synchronous generators make at least `floor_mw`, and each store keeps the charge for `reserve_mw`.
    """
    series = system.series
    assert series is not None
    stores = [u for u in system.units if is_store(u) and u.energy_mwh and u.p_min_mw < 0]
    prices, sizes_mw = _offers(system)
    order = np.argsort(prices, axis=1, kind="stable")
    prices, sizes_mw = (np.take_along_axis(one, order, axis=1) for one in (prices, sizes_mw))
    turning_mw = sizes_mw * synchronous_generators(system)[order]
    forced_mw = np.clip(floor_mw - (turning_mw.cumsum(axis=1) - turning_mw), 0.0, turning_mw)
    infeeds_mw = {f"bus {bus.bus}": bus.injection_mw for bus in system.buses} | columns(series, INJECTION)
    left_mw = series.loads_mw(system.buses) - sum(infeeds_mw.values()) - forced_mw.sum(axis=1)

    # A surplus is spilled for nothing, and a shortage costs as much as the dearest unit.
    sizes_mw = sizes_mw - forced_mw
    edges_mw = np.pad(sizes_mw.cumsum(axis=1), ((0, 0), (1, 0)))
    edges_mw = np.pad(edges_mw, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    steps = np.column_stack([np.minimum(prices[:, 0], 0.0), prices, prices[:, -1]])

    def within(low_mw: Array, high_mw: Array) -> Array:
        return np.diff(np.clip(edges_mw, low_mw[:, None], high_mw[:, None]), axis=1)

    least_mw = left_mw - sum(store.p_max_mw for store in stores)
    cost = (forced_mw * prices).sum() + (within(0 * least_mw, np.maximum(least_mw, 0.0)) * steps).sum()
    if stores:
        most_mw = left_mw - sum(store.p_min_mw for store in stores)
        cost += _with_stores(system, stores, reserve_mw, within(least_mw, most_mw), steps)
    return float(cost / len(series))


def _offers(system: System) -> tuple[Array, Array]:
    """[period, unit]: the cost of a MWh at full load, and the MW. A daily budget is spread evenly."""
    assert system.series is not None
    rated_mw = np.maximum(system.column("p_max_mw"), 1e-9)
    more = system.column("no_load_cost") / rated_mw + system.column("quadratic_cost") * rated_mw
    reached = system.column("energy_cost")
    for step in sorted(system.costs, key=lambda step: step.from_mw):
        u = system.unit_index[step.unit]
        more[u] += (step.energy_cost - reached[u]) * max(1 - step.from_mw / rated_mw[u], 0.0)
        reached[u] = step.energy_cost
    costs, ones = columns(system.series, COST), np.ones(len(system.series))
    prices = np.column_stack([costs.get(unit.unit, unit.energy_cost) * ones for unit in system.units]) + more
    generates = np.array([not is_store(unit) and unit.type != "load" for unit in system.units])
    sizes_mw = np.minimum(capacities_mw(system), system.column("daily_energy_mwh", np.inf) / 24) * generates
    return np.where(sizes_mw.any(axis=0), prices, 0.0), sizes_mw


def _with_stores(
    system: System, stores: Sequence[Unit], reserve_mw: float, sizes_mw: Array, prices: Array
) -> float:
    """The least cost of these steps, which span from every store at full output to every one charging."""
    assert system.series is not None
    count, step_h = len(system.series), system.series.step_h
    periods, steps = np.nonzero(sizes_mw > 1e-9)
    supply = sparse.csr_array((np.ones(len(periods)), (periods, range(len(periods)))), (count, len(periods)))
    each = sparse.eye_array(count, format="csr")
    rise = each[np.roll(np.arange(count), -1)] - each
    costs, most, charges = [prices[periods, steps]], [sizes_mw[periods, steps]], []
    for store in stores:  # its variables are what it draws, what it gives and what it holds
        low_mwh, high_mwh = charge_limits_mwh(store)
        usable_mwh = high_mwh - low_mwh - system.reserve_duration_h * min(reserve_mw, store.p_max_mw)
        costs.append(np.repeat([0.0, max(store.energy_cost, 0.0), 0.0], count))
        most.append(np.repeat([-store.p_min_mw, store.p_max_mw, max(usable_mwh, 0.0)], count))
        charges.append(sparse.hstack([-step_h * store.efficiency_pct / 100 * each, step_h * each, rise]))
    given = sparse.hstack([-each, each, 0 * each] * len(stores))
    found = linprog(
        np.concatenate(costs),
        A_eq=sparse.bmat([[supply, given], [None, sparse.block_diag(charges)]]),
        b_eq=np.repeat([sum(store.p_max_mw for store in stores), 0.0], [count, count * len(stores)]),
        bounds=np.outer(np.concatenate(most), [0, 1]),
    )
    if not found.success:
        raise ConvergenceError(f"The merit order of the whole series was not solved: {found.message}")
    return float(found.fun)
