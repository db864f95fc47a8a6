"""What the units offer in one period, as arrays: limits and costs."""

from collections import defaultdict

import numpy as np

from dynsr.dynamics.fleet import Fleet
from dynsr.model import OperatingPoint, System
from dynsr.model.fields import Array, Flags
from dynsr.model.stores import charge_limits_mwh, store_prices
from dynsr.model.topology import areas
from dynsr.model.typical import CONVERTERS

LEAST_OUTPUT_MW = 1e-3
"""A unit at 0 MW is off line, so one that runs produces at least this."""


def synchronous_generators(system: System) -> Flags:
    return np.array([unit.type not in (*CONVERTERS, "load", "condenser") for unit in system.units])


def has_running_cost(system: System) -> Flags:
    """Of the units that may be off."""
    return np.array(
        [
            (unit.p_min_mw > 0 or unit.no_load_cost != 0 or unit.type == "condenser")
            and not (unit.must_run or unit.always_online)
            for unit in system.units
        ]
    )


class Offers:
    def __init__(
        self,
        fleet: Fleet,
        min_online: int = 0,
        allow_collapse: bool = False,
        stores_followed: bool = False,
        full_headroom: bool = False,
        buys_down: bool = False,
    ) -> None:
        system = self.system = fleet.system
        self.full_headroom = full_headroom
        self.responds, self.stored_mwh = fleet.responds, fleet.stored_mwh
        known_mwh = np.where(np.isfinite(self.stored_mwh), self.stored_mwh, 0)
        self.room_mwh = (
            np.array([high - low for low, high in map(charge_limits_mwh, system.units)]) - known_mwh
        )
        self.always_online = np.array([unit.always_online for unit in system.units])
        self.must_run = self.always_online | (system.column("must_run") > 0)
        p_min_mw = system.column("p_min_mw")
        self.is_load = np.array([unit.type == "load" for unit in system.units])
        # A running condenser draws its losses, which also tells it from one that is off line.
        is_condenser = np.array([unit.type == "condenser" for unit in system.units])
        p_min_mw = np.where(is_condenser, np.minimum(p_min_mw, -LEAST_OUTPUT_MW), p_min_mw)
        self.capacity_mw = np.where(is_condenser, p_min_mw, fleet.capacity_mw)
        token_mw = np.minimum(LEAST_OUTPUT_MW, self.capacity_mw)
        self.minimum_mw = np.where((p_min_mw == 0) & ~self.always_online, token_mw, p_min_mw)
        self.unavailable = (self.capacity_mw == 0) & (self.minimum_mw == 0) & ~self.always_online
        is_hydro = np.array([unit.type == "hydro" for unit in system.units])
        self.pumps_unregulated = is_hydro & (p_min_mw < 0) & (fleet.gain_mw > 0)
        """A turbine's governor does nothing while the unit pumps."""
        self.reserve_share = system.column("r_max_pct", blank=np.inf) / 100
        self.reserve_cost, self.no_load_cost, self.quadratic_cost, self.move_cost = (
            system.column(name) for name in ("reserve_cost", "no_load_cost", "quadratic_cost", "move_cost")
        )
        self.schedule_mw = system.column("schedule_mw")
        self.max_move_mw = system.column("max_move_mw", np.inf)
        self.min_online, self.counts_online = (
            min_online,
            synchronous_generators(system) & (self.capacity_mw > 0),
        )
        self.forms_grid = fleet.forms_grid & (self.capacity_mw != 0)
        self.must_form_grid = bool(self.forms_grid.any() and system.load_mw > 0 and not allow_collapse)
        parts = areas(system)
        loaded = np.flatnonzero(parts.total(np.array([bus.load_mw for bus in system.buses])) > 0)
        self.forming_by_area = [own for k in loaded if (own := self.forms_grid & (parts.of_unit == k)).any()]
        """For each area that has load and grid-forming units, those units."""
        self.needs_decision = has_running_cost(system) | (
            self.counts_online & bool(min_online) & ~self.must_run
        )
        """Running has a price for these, so whether they run is a whole-number choice."""
        self.buys_down = buys_down
        """Downward reserve is a decision. Otherwise a unit holds its footroom if that is free, or none."""
        self.responds_down, self._lowest_mw = fleet.responds_down, fleet.lowest_mw
        self.reserve_down_cost = system.column("reserve_down_cost")
        self.floor_mw = np.where(self.pumps_unregulated, 0.0, self.minimum_mw)
        """The floor on output less downward reserve."""
        self._price_energy(stores_followed)

    def _price_energy(self, stores_followed: bool) -> None:
        system = self.system
        self.energy_cost = system.column("energy_cost")
        self.cost_rises: dict[int, list[tuple[float, float]]] = defaultdict(list)
        """For each unit with steps: (from_mw, the rise in marginal cost there)."""
        for step in sorted(system.costs, key=lambda step: step.from_mw):
            unit = system.unit_index[step.unit]
            so_far = self.energy_cost[unit] + sum(rise for _, rise in self.cost_rises[unit])
            self.cost_rises[unit].append((step.from_mw, step.energy_cost - so_far))
        for unit, price in store_prices(system, stores_followed).items():
            self.energy_cost[unit] = price.drawn if self.minimum_mw[unit] < 0 else price.given
            if rise := price.given - self.energy_cost[unit]:
                self.cost_rises[unit].insert(0, (0.0, float(rise)))

    @property
    def most_reserve_mw(self) -> Array:
        by_share = np.where(np.isinf(self.reserve_share), np.inf, 1 - 1 / (1 + self.reserve_share))
        by_share = by_share * np.maximum(self.capacity_mw, 1e-9)
        by_share = np.minimum(by_share, self.stored_mwh / self.system.reserve_duration_h - self.minimum_mw)
        span_mw = self.capacity_mw - np.where(self.pumps_unregulated, 0.0, self.minimum_mw)
        return np.where(self.responds, np.clip(span_mw, 0.0, by_share), 0.0)

    def headroom_mw(self, p_mw: Array, usable_mwh: Array | None = None) -> Array:
        """The most reserve at these outputs. Interruptible load has none but what is bought.

        `usable_mwh` is [start or end, unit]: each store's charge above its least. By default, an hour's.
        """
        first_mwh, last_mwh = (self.stored_mwh, self.stored_mwh - p_mw) if usable_mwh is None else usable_mwh
        duration_h = self.system.reserve_duration_h
        most_mw = np.fmin(
            self.capacity_mw - p_mw, np.fmin(first_mwh / duration_h - p_mw, last_mwh / duration_h)
        )
        able = (self.most_reserve_mw > 0) & ~self.is_load & ~(self.pumps_unregulated & (p_mw < 0))
        return np.where(able, np.maximum(most_mw, 0.0), 0.0).round(9)

    @property
    def headroom_cost(self) -> Array:
        """The reserve_cost of each generator that is paid for all its headroom, whatever it is allotted."""
        generates = ~self.always_online & (self.minimum_mw >= 0) & (self.most_reserve_mw > 0)
        return self.reserve_cost * (generates & self.full_headroom)

    @property
    def most_reserve_down_mw(self) -> Array:
        return np.maximum(self.capacity_mw - self.floor_mw, 0.0) * (self.responds_down & self.buys_down)

    def reserve_down_mw(self, p_mw: Array, bought_mw: Array | float = 0.0) -> Array:
        """What the units hold at these outputs: all the footroom that is free, and what was bought."""
        footroom_mw = np.maximum(p_mw - self.floor_mw, 0.0) * self.responds_down
        return np.where(self.reserve_down_cost > 0, np.clip(bought_mw, 0.0, footroom_mw), footroom_mw)

    def usable_down_mw(self, point: OperatingPoint) -> Array:
        """A governor's own limit may lie above p_min_mw."""
        return np.clip(point.p_mw - self._lowest_mw, 0.0, point.reserve_down_mw) * self.responds_down

    def is_formed(self, online: Flags) -> bool:
        return all(online[forming].any() for forming in self.forming_by_area)

    @property
    def forming_weight(self) -> Array:
        """On `on`, to count grid-forming units. One that runs at no cost is online with any part of it."""
        return self.forms_grid * np.where(self.needs_decision | self.must_run, 1.0, 1e3)

    @property
    def has_free_reserve(self) -> bool:
        return bool(np.any((self.reserve_cost == 0) & (self.most_reserve_mw > 0)))

    def output_cost(self, p_mw: Array) -> Array:
        """$/h for each unit's output, without the no-load cost. The last axis runs over the units."""
        cost = p_mw * (self.energy_cost + self.quadratic_cost * p_mw)
        cost += self.move_cost * np.nan_to_num(np.abs(p_mw - self.schedule_mw))
        for unit, rises in self.cost_rises.items():
            cost[..., unit] += sum(rise * np.maximum(p_mw[..., unit] - from_mw, 0) for from_mw, rise in rises)
        return cost
