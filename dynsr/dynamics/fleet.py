"""A system's units as arrays, grouped by governor model, with typical values filled in."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors import MODELS, NO_GOVERNOR, GovernorModel
from dynsr.dynamics.governors.base import Inputs
from dynsr.dynamics.governors.product import PRODUCT, parameters_of
from dynsr.dynamics.governors.stand_ins import stand_ins
from dynsr.model import Fault, Governor, InputError, System, Unit
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.stores import charge_limits_mwh, tabled_charge_mwh
from dynsr.model.typical import CONVERTERS, GRID_FORMING, WEATHER_DRIVEN, Typical


@dataclass(frozen=True, eq=False)
class Group:
    """The units that share a governor model."""

    model: GovernorModel
    units: Indices
    mva: Array
    parameters: SimpleNamespace
    nominal_hz: float
    common: SimpleNamespace
    """What acts around any model: its base `rating` and steady limits `low` and `high`, per unit on mva; the
    deadband `below` and `above` the starting frequency; whether it `rises` and `falls`; and the `excess`."""

    def only(self, keep: Flags) -> "Group":
        parameters, common = (
            SimpleNamespace(**{name: values[keep] for name, values in vars(columns).items()})
            for columns in (self.parameters, self.common)
        )
        return Group(self.model, self.units[keep], self.mva[keep], parameters, self.nominal_hz, common)

    def settings(
        self, p_mw: Array, reserve_mw: Array, down_mw: Array | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """The constant inputs: start, low, high and allotted. The last axis runs over the whole fleet."""
        start, common = p_mw[..., self.units] / self.mva, self.common
        allotted = start + np.where(common.rises, reserve_mw[..., self.units], 0.0) / self.mva
        low = np.where(common.falls, np.minimum(common.low, start), start)
        if down_mw is not None:
            low = np.maximum(low, start - down_mw[..., self.units] / self.mva)
        high = np.clip(common.high, start, allotted)
        if (common.excess > 1).any():
            low, high, allotted = (start + (end - start) / common.excess for end in (low, high, allotted))
        return start, low, high, allotted

    def power_pu(
        self,
        blocks: Blocks,
        speed: Signal,
        settings: tuple[Array, ...],
        electrical: Callable[[Signal], Signal] | None = None,
    ) -> Signal:
        common, sensed = self.common, speed
        if common.below.any() or common.above.any():
            sensed = speed - blocks.clip(speed, -common.below, common.above)
            if (outside := np.clip(0.0, -common.below, common.above)).any():
                sensed = sensed + outside
        start, low, high, allotted = (setting / common.rating for setting in settings)
        inputs = Inputs(speed, sensed, start, low, high, allotted, electrical)
        if (common.rating == 1).all():
            return self.model.equations(blocks, self.parameters, inputs)
        if electrical:
            inputs = inputs._replace(
                electrical=lambda power: electrical(power * common.rating) / common.rating
            )
        return self.model.equations(blocks, self.parameters, inputs) * common.rating


def governors_in_use(system: System) -> list[Governor]:
    """Each unit's governor: its product, its own, or the typical one for its type."""
    given = {governor.unit: governor for governor in system.governors}
    own = [unit.unit in given or system.product_of(unit) is not None for unit in system.units]
    governors, typical_values = [], stand_ins(system, [k for k, has_one in enumerate(own) if not has_one])
    for unit, typical, most_mw in zip(system.units, system.typical, _droppable_mw(system), strict=True):
        name = typical.governor
        if product := system.product_of(unit):
            limits_pu = unit.p_min_mw / unit.base_mva, most_mw / unit.base_mva
            parameters = parameters_of(product, limits_pu, system.nominal_hz)
            governors.append(Governor(unit.unit, PRODUCT.name, parameters))
        elif unit.unit in given:
            governors.append(given[unit.unit])
        elif name == NO_GOVERNOR:
            governors.append(Governor(unit.unit, name))
        else:
            governors.append(Governor(unit.unit, name, typical_values[unit.unit]))
    return governors


def _stored_mwh(unit: Unit) -> float:
    """Above its lowest charge."""
    mwh = tabled_charge_mwh(unit) if unit.type == "battery" else None
    return np.inf if mwh is None else max(mwh - charge_limits_mwh(unit)[0], 0.0)


def _imitates_inertia(unit: Unit, governor: Governor, typical: Typical) -> bool:
    """A wind unit with no plant controller may be a plain induction machine, whose inertia is real."""
    if unit.type == "wind":
        return governor.model != NO_GOVERNOR or typical == GRID_FORMING
    return unit.type in CONVERTERS


def _forms_grid(unit: Unit, typical: Typical) -> bool:
    if unit.type not in CONVERTERS:
        return unit.type != "load"
    if unit.p_max_mw == 0:
        return False
    return typical == GRID_FORMING or (
        unit.grid_forming is None and unit.type == "battery" and bool(unit.h_s)
    )


def _droppable_mw(system: System) -> Array:
    """Each unit's p_max_mw; for interruptible load, no more than its share of the load at its bus."""
    most_mw = system.column("p_max_mw")
    loads = [(index, unit) for index, unit in enumerate(system.units) if unit.type == "load"]
    for index, unit in loads:
        offered_mw = sum(other.p_max_mw for _, other in loads if other.bus == unit.bus)
        load_mw = max(system.buses[system.bus_index[unit.bus]].load_mw, 0.0)
        most_mw[index] *= min(load_mw / max(offered_mw, 1e-9), 1.0)
    return most_mw


class Fleet:
    """Arrays run over the system's units."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.mva = np.array([unit.base_mva for unit in system.units])
        self.damping_mw = system.column("damping") * self.mva
        governors = governors_in_use(system)
        imitates = np.array(list(map(_imitates_inertia, system.units, governors, system.typical)))
        self.inertia_mws = np.where(imitates, 0.0, system.inertia_mws)
        self.synthetic_mws = np.where(imitates, system.inertia_mws, 0.0)
        """Inertia that a converter imitates, as far as its limits allow."""
        self.forms_grid = np.array(list(map(_forms_grid, system.units, system.typical)))
        """It sets a voltage and a frequency, which the other units can only follow."""
        self.stored_mwh = np.array([_stored_mwh(unit) for unit in system.units])
        self.trigger_hz = system.column("trigger_hz")
        self.trigger_delay_s = system.column("trigger_delay_s")
        self.triggered = np.flatnonzero(~np.isnan(self.trigger_hz))
        """The units whose whole reserve comes in one step."""
        self._rises = np.array([unit.governor_response == "normal" for unit in system.units])
        self._falls = np.array([unit.governor_response != "fixed" for unit in system.units])
        ways = np.array([product.way if product else 0.0 for product in map(system.product_of, system.units)])
        self._rises, self._falls = self._rises & (ways >= 0), self._falls & (ways <= 0)
        self.excess = max(system.delivery, 1.0)
        """A delivery above 1 is a stiffer response and no more reserve, so limits shrink before it acts."""
        self.groups = self._grouped(governors)

        self.gain_mw = np.zeros(len(system.units))
        """Steady response to a per unit of speed; 0 for a unit with no governor."""
        self.gain_down_mw = np.zeros(len(system.units))
        """The same, as the frequency rises."""
        self.ceiling_mw = _droppable_mw(system)
        """The most that the governor lets a unit produce."""
        self.floor_mw = np.minimum(system.column("p_min_mw"), 0.0)
        for group in self.groups:
            common = group.common
            gain_mw = group.model.gain(group.parameters) * common.rating * group.mva
            self.gain_mw[group.units] = gain_mw * common.rises
            self.gain_down_mw[group.units] = gain_mw * common.falls
            self.floor_mw[group.units] = common.low * group.mva
            self.ceiling_mw[group.units] = common.high * group.mva
        # A turbine may run past its rating for a moment. A converter cannot, nor outrun the wind.
        self._hard_limit_mw = np.array([u.p_max_mw if u.type in CONVERTERS else np.inf for u in system.units])
        self.responds = (self.gain_mw > 0) | (~np.isnan(self.trigger_hz) & self._rises)
        self.capacity_mw = np.minimum(system.column("p_max_mw"), self.ceiling_mw.round(9))
        """The cap on output plus reserve."""
        self.responds_down = self.gain_down_mw > 0
        self.lowest_mw = np.maximum(system.column("p_min_mw"), self.floor_mw.round(9))
        """The floor under output less downward reserve."""
        self.follows_weather = np.array([unit.type in WEATHER_DRIVEN for unit in system.units])

    def _grouped(self, governors: list[Governor]) -> list[Group]:
        models = MODELS | {PRODUCT.name: PRODUCT}
        if unknown := {governor.model for governor in governors} - {*models, NO_GOVERNOR}:
            problem = "this process does not know that governor model, which a script may have added"
            remedy = "Use workers=1, or make the model part of dynsr"
            raise InputError(Fault(problem, remedy, value=name) for name in sorted(unknown))
        groups = []
        for name, model in models.items():
            units = np.array([i for i, governor in enumerate(governors) if governor.model == name], dtype=int)
            if len(units):
                groups.append(self._group(model, units, [governors[i] for i in units]))
        return groups

    def _group(self, model: GovernorModel, units: Indices, governors: list[Governor]) -> Group:
        rows, mva = [model.completed(governor.parameters) for governor in governors], self.mva[units]
        columns = {p.name: np.array([row[p.name] for row in rows], float) for p in model.parameters}
        own = {parameter.name for parameter in model.own_parameters}
        rating_mw, above, below = (columns[name] * (name not in own) for name in ("Trate", "dbH", "dbL"))
        base = np.where(rating_mw > 0, rating_mw, mva)
        columns |= {
            "mva": base,
            "h_s": self.inertia_mws[units] / base,
            "rotor_damping": self.damping_mw[units] / base,
            "initial_pu": np.full(len(units), -self.system.speed_pu(self.system.nominal_hz)),
        }
        parameters = SimpleNamespace(**columns, stored_pu_s=3600 * self.stored_mwh[units] / base)
        low, high = (limit * (base / mva) for limit in model.output_range(parameters))
        reach = np.where(parameters.reach_mw > 0, parameters.reach_mw / mva, -np.inf)
        deadband = parameters.deadband_hz / self.system.nominal_hz
        below, above = deadband + abs(below), deadband + abs(above)
        initial = parameters.initial_pu * (below + above > 0)
        common = SimpleNamespace(
            rating=base / mva,
            low=low,
            high=np.maximum(high, reach),
            below=below + initial,
            above=above - initial,
            rises=self._rises[units],
            falls=self._falls[units],
            excess=np.full(len(units), self.excess),
        )
        return Group(model, units, mva, parameters, self.system.nominal_hz, common)

    def watched_s(self, horizon_s: float) -> float:
        """By then, each product that began within the horizon has ended, or the loss has been replaced."""
        lasting_s = (one.delay_s + one.sustain_s for one in self.system.products if one.sustain_s)
        within_s = horizon_s + self.system.takeover_s
        return max((horizon_s + seconds for seconds in lasting_s if seconds < within_s), default=0.0)

    def running_groups(self, online: Flags) -> list[Group]:
        return [group.only(online[group.units]) for group in self.groups if online[group.units].any()]

    def usable_reserve_mw(self, p_mw: Array, reserve_mw: Array) -> Array:
        return np.clip(self._hard_limit_mw - p_mw, 0.0, reserve_mw)

    def step_mw_and_length_s(self, p_mw: Array, reserve_mw: Array) -> tuple[Array, Array]:
        """For the triggered units: the size of the step, and how long their energy lasts after it."""
        step_mw = self.travel_mw(p_mw, reserve_mw)[1][..., self.triggered]
        total_mw = p_mw[..., self.triggered] + step_mw
        length_s = 3600 * self.stored_mwh[self.triggered] / np.maximum(total_mw, 1e-12)
        return step_mw, np.where(total_mw > 0, length_s, np.inf)

    def room_mw(
        self, p_mw: Array, reserve_mw: Array, reserve_down_mw: Array | None = None
    ) -> tuple[Array, Array]:
        """How far each unit may move (down, up) from its output."""
        down_mw, up_mw = (
            np.clip(p_mw - self.floor_mw, 0.0, reserve_down_mw),
            np.clip(self.ceiling_mw - p_mw, 0.0, reserve_mw),
        )
        return np.where(self._falls, down_mw, 0.0), np.where(self._rises, up_mw, 0.0)

    def travel_mw(
        self, p_mw: Array, reserve_mw: Array, reserve_down_mw: Array | None = None
    ) -> tuple[Array, Array]:
        """That room, for a response that the delivery will yet scale."""
        down_mw, up_mw = self.room_mw(p_mw, reserve_mw, reserve_down_mw)
        return down_mw / self.excess, up_mw / self.excess
