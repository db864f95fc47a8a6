"""A system at one operating point, in equilibrium, as the parts that both integrators run."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from dynsr.dynamics.areas import link_settings
from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.continuous import Continuous
from dynsr.dynamics.fleet import Fleet, Group
from dynsr.dynamics.network.blocks import NetworkBlocks
from dynsr.dynamics.network.circuit import Circuit
from dynsr.dynamics.network.conventions import PSSE, Conventions
from dynsr.dynamics.network.devices import DEVICES, OF_A_MACHINE
from dynsr.dynamics.network.devices.base import SIGNALS, Equations, Outputs, Parameters, Signals, Terminal
from dynsr.dynamics.network.flow import is_own_point, solved_flow
from dynsr.dynamics.network.loads import LoadMix
from dynsr.dynamics.network.typical import typical, typical_forming, typical_inverter, typical_machine
from dynsr.model import Device, Fault, InputError, OperatingPoint, Unit
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.topology import link_infeeds_mw
from dynsr.model.typical import CONVERTERS, GRID_FORMING

FREQUENCY_FILTER_S = 0.04
"""Of the bus frequency that relays, loads and inverters see."""
INERTIA_FILTER_S = 0.1
EARTHED_PU = 1e3
"""The admittance at a node that has left a run's area. It only keeps the matrix regular."""
TOKEN_WEIGHT_S = 1e-9
"""In the centre of inertia, of a source that is no rotor: it counts only once no rotor is left."""
LEAST_DROOP_RESPONSE = 0.05
"""A grid-forming inverter with less would not stay in step. Its limits take the whole factor."""
ORDER = ("machine", "stabiliser", "exciter", "governor", "plant control", "converter control", "converter")


@dataclass(frozen=True)
class Settings:
    active_load: LoadMix = LoadMix(current=1.0)  # noqa: RUF009
    reactive_load: LoadMix = LoadMix(impedance=1.0)  # noqa: RUF009
    conventions: Conventions = PSSE
    inertia: float = 1.0
    """Like the next two, a factor on what the system states."""
    load_damping: float = 1.0
    response: float = 1.0
    """On what governors, frequency triggers and inverters deliver, their synthetic inertia included."""


class Part(NamedTuple):
    """The units that share a model."""

    name: str
    role: str
    units: Indices
    p: Parameters
    equations: Equations


class Case:
    """Arrays run over the units or the circuit's nodes. The network is per unit on the system's base."""

    def __init__(self, fleet: Fleet, network: Circuit, point: OperatingPoint, settings: Settings) -> None:
        self.fleet, self.network = fleet, network
        self.system = system = fleet.system
        self.settings = replace(settings, response=settings.response * system.delivery)
        self.stand_ins: dict[str, list[str]] = defaultdict(list)
        """For each typical model, the units that have it."""
        self.beyond: dict[tuple[str, str], list[str]] = {}
        """For each model and limit, the units that start outside it."""
        self.unused: list[str] = []
        """Controls that do not suit the unit's stand-in."""
        self._governor = {unit: group.model.name for group in fleet.groups for unit in group.units.tolist()}
        devices = self._devices(point)
        self.running = self._having(devices, "machine") | self._having(devices, "converter")
        self.forming = self._having(devices, "machine")
        self.bus = network.node
        self.flow = solved_flow(fleet, network.grid, point, self.running, self.forming, settings.conventions)
        self.voltage, output_mva = network.from_flow(
            self.flow.voltage, self.flow.p_mw + 1j * self.flow.q_mvar
        )
        self.reserve_mw = fleet.usable_reserve_mw(self.flow.p_mw, point.reserve_mw)
        self.reserves_mw = self.reserve_mw, point.reserve_down_mw
        self.collapse_pu = (
            system.speed_pu(system.collapse_threshold_hz),
            system.speed_pu(system.collapse_high_threshold_hz),
        )

        self.start: dict[str, Any] = {
            name: np.zeros(len(system.units)) for name in (*SIGNALS, "frequency", "frame")
        }
        terminal = self.voltage[self.bus]
        current = np.conj(output_mva / fleet.mva / terminal)
        self.start |= {
            "on": 1.0 * self.running,
            "left": np.ones(len(system.units)),
            "terminal_voltage": terminal,
            "voltage": abs(terminal),
            "current": current,
        }
        self.impedance = np.full(len(system.units), 1j)
        self.weight_mws = np.zeros(len(system.units))
        parts = [self._part(name, rows) for name in DEVICES if (rows := devices.get(name))]
        for part in sorted(parts, key=lambda part: -ORDER.index(part.role)):
            self._begin(part)
        self.parts = sorted([*parts, *self._governors(devices)], key=lambda part: ORDER.index(part.role))

        terminals = 0, network.size - len(system.buses)
        load_mva = [complex(bus.load_mw, bus.load_mvar) for bus in system.buses]
        self.load = np.pad(load_mva, terminals) / system.base_mva
        self.infeed = np.pad([bus.injection_mw for bus in system.buses], terminals) / system.base_mva
        self.load_damping = system.load_damping * settings.load_damping * (self.load.real > 0)
        ends = [[system.bus_index[link.from_bus], system.bus_index[link.to_bus]] for link in system.links]
        self.link_ends = np.array(ends, np.int64).reshape(-1, 2)
        self.links = link_settings(system, point.link_mw[None])[0] / [*[system.base_mva] * 4, 1, 1]
        self.infeed += self.links_infeed(point.link_mw / system.base_mva)

    def links_infeed(self, flows: Array) -> Array:
        """At each node."""
        return np.pad(link_infeeds_mw(self.system, flows), (0, self.network.size - len(self.system.buses)))

    def _devices(self, point: OperatingPoint) -> dict[str, dict[int, Device]]:
        """By model, and then by unit."""
        system, own_point = self.system, is_own_point(self.system, point)
        given: dict[str, dict[str, Device]] = defaultdict(dict)
        for device in system.devices:
            given[device.unit][DEVICES[device.model].role] = device
        found: dict[str, dict[int, Device]] = defaultdict(dict)
        # A battery that only its h_s marks as grid-forming is modelled so only with no machine online.
        forming, converter = (
            self.fleet.forms_grid & point.online,
            [u.type in CONVERTERS for u in system.units],
        )
        needed = forming & converter & ~np.any(forming > converter)
        for index, unit in enumerate(system.units):
            own = given[unit.unit]
            if not (point.online[index] or _idles(unit, own_point, bool(own))) or unit.type == "load":
                continue
            if "machine" in own:
                stand_ins = []
            elif "converter" not in own and (system.typical[index] == GRID_FORMING or needed[index]):
                stand_ins = [typical_forming(unit)]
            elif "converter" not in own and self.fleet.inertia_mws[index] > 0:
                stand_ins = [typical_machine(unit), typical(unit.unit, "sexs")]
            else:
                stand_ins = typical_inverter(unit)[: 2 if "converter control" in own else None]
            for device in stand_ins:
                if own.setdefault(DEVICES[device.model].role, device) is device:
                    self.stand_ins[device.model].append(unit.unit)
            for role, device in own.items():
                if (role in OF_A_MACHINE) == ("machine" in own):
                    found[device.model][index] = device
                else:
                    self.unused.append(f"{device.model} of {unit.unit}")
        return found

    def _having(self, devices: dict[str, dict[int, Device]], role: str) -> Flags:
        units = [unit for name, rows in devices.items() if DEVICES[name].role == role for unit in rows]
        return np.bincount(np.array(units, int), minlength=len(self.system.units)) > 0

    def _part(self, name: str, devices: dict[int, Device]) -> Part:
        model, units, fleet = DEVICES[name], np.array(list(devices)), self.fleet
        mva, rows = fleet.mva[units], [device.parameters for device in devices.values()]
        p = SimpleNamespace(
            **{key: np.array([row[key] for row in rows], float) for key in model.parameters},
            mva=mva,
            h_s=self.system.inertia_mws[units] / mva * self.settings.inertia,
            damping=fleet.damping_mw[units] / mva,
            stores=np.array([self._may_draw(self.system.units[unit], name) for unit in units]),
            conventions=self.settings.conventions,
            nominal_rad_s=2 * np.pi * self.system.nominal_hz,
        )
        if name == "regfmb":
            p.h_s = p.h_s * self.settings.response
        elif name == "regfma":
            self._as_provider(p, units)
        return Part(name, model.role, units, self._by_conventions(name, p), model.equations)

    def _may_draw(self, unit: Unit, model: str) -> bool:
        return unit.type == "battery" or (unit.p_min_mw < 0 and unit.unit in self.stand_ins.get(model, ()))

    def _as_provider(self, p: SimpleNamespace, units: Indices) -> None:
        """An inverter on droop has its response within itself, so it is told what a governor would be."""
        fleet, p_mw, response = self.fleet, self.flow.p_mw, self.settings.response
        governed = np.isin(units, list(self._governor))
        down_mw, up_mw = (room_mw[units] for room_mw in fleet.travel_mw(p_mw, *self.reserves_mw))
        p.room_down = np.where(governed, down_mw / p.mva * response, np.inf)
        up_mw = np.where(governed, up_mw, self.reserve_mw[units] / fleet.excess)
        p.room_up = up_mw / p.mva * max(response, 1e-12)
        p.stored_pu_s = 3600 * fleet.stored_mwh[units] / p.mva
        # Droop on filtered power is a swing equation with 2·H = TPf / mp.
        p.mp, p.TPf = p.mp / max(response, LEAST_DROOP_RESPONSE), p.TPf * self.settings.inertia

    def _by_conventions(self, name: str, p: SimpleNamespace) -> SimpleNamespace:
        change = self.settings.conventions.changes.get(name)
        return SimpleNamespace(**vars(p) | (change(p, self.system.base_mva) if change else {}))

    def _begin(self, part: Part) -> None:
        model, units, start = DEVICES[part.name], part.units, self.start
        for name, values in (model.start(part.p, self.start_of(units)) if model.start else {}).items():
            start[name][units] = values
        if part.role == "machine":
            resistance, reactance = (getattr(part.p, name) for name in model.impedance.split())
            self.impedance[units] = resistance + 1j * reactance
            voltage = start["terminal_voltage"][units] * 1j * np.exp(-1j * start["angle"][units])
            start["vd"][units], start["vq"][units] = voltage.real, voltage.imag
            torque = start["ed"] * start["id"] + start["eq"] * start["iq"]
            start["torque"][units] = start["order"][units] = torque[units]
            self.weight_mws[units] = (part.p.h_s * is_rotor(part) + TOKEN_WEIGHT_S) * part.p.mva

    def most_current(self, part: Part) -> Array:
        """Of grid-forming inverters. An Imax of 0 is no limit."""
        start = abs(self.start["current"][part.units])
        most = np.where(part.p.Imax > 0, part.p.Imax, np.inf)
        if np.any(start > most):
            self.beyond[part.name, "Imax"] = [
                self.system.unit_names[unit] for unit in part.units[start > most]
            ]
        return np.maximum(most, start)

    def start_of(self, units: Indices) -> Signals:
        return Signals(lambda name: self.start[name][units])

    def _governors(self, devices: dict[str, dict[int, Device]]) -> Iterator[Part]:
        """With synthetic inertia. A grid-forming inverter on droop has its response within itself."""
        fleet, running = self.fleet, self.running.copy()
        running[[unit for unit in devices.get("regfma", {}) if self._governor.get(unit) == "regfm"]] = False
        lags_apart = np.isin(self.system.unit_names, self.stand_ins.get("reecb", []), invert=True)
        for group in fleet.running_groups(running):
            p = self._by_conventions(group.model.name, group.parameters)
            p.h_s = p.h_s * self.settings.inertia
            if group.model.name == "repca":
                p.Tpord, p.Tconv = p.Tpord * ~lags_apart[group.units], p.Tconv * ~lags_apart[group.units]
            group = replace(group, parameters=p)
            settings = group.settings(self.flow.p_mw, *self.reserves_mw)
            before = Continuous(group, self.flow.p_mw, *self.reserves_mw).power_before
            forming, response = self.forming[group.units], self.settings.response
            equations = partial(_governed, group, settings, before, forming, response)
            yield Part(group.model.name, "governor", group.units, p, equations)
        if len(units := np.flatnonzero((fleet.synthetic_mws > 0) & self.running & ~self.forming)):
            scale = self.settings.response / fleet.mva[units]
            down, up = (
                room_mw[units] * scale for room_mw in fleet.travel_mw(self.flow.p_mw, *self.reserves_mw)
            )
            h_s = fleet.synthetic_mws[units] * scale * self.settings.inertia
            yield Part(
                "synthetic inertia", "governor", units, SimpleNamespace(h_s=h_s, down=down, up=up), _inertial
            )

    def outputs(self, part: Part, blocks: NetworkBlocks, read: Callable[[str], Signal]) -> Outputs:
        return part.equations(blocks, part.p, Terminal(read, self.start_of(part.units), {}))

    def first_outputs(self, part: Part, blocks: NetworkBlocks, read: Callable[[str], Signal]) -> Outputs:
        """The same, and takes note of the limits that the start lies outside."""
        beyond: dict[str, Flags] = {}
        outputs = part.equations(blocks, part.p, Terminal(read, self.start_of(part.units), beyond))
        starts: list[Any] = [getattr(signal, "start", signal) for signal in outputs.values()]
        sound = np.atleast_2d(np.isfinite(sum(starts, np.zeros(len(part.units))))).all(axis=0)
        if broken := [self.system.unit_names[unit] for unit in part.units[~sound]]:
            problem = f"its {part.name} has no equilibrium to start from"
            raise InputError(
                Fault(problem, "Check its parameters", subject=f"unit {name}") for name in broken
            )
        for limit, flags in beyond.items():
            if flags.any():
                self.beyond[part.name, limit] = [self.system.unit_names[unit] for unit in part.units[flags]]
        return outputs


def _idles(unit: Unit, own_point: bool, has_devices: bool) -> bool:
    """Whether it runs at 0 MW, as a power flow case's units do to hold a voltage."""
    if unit.type == "condenser":
        # One that runs draws its losses, so a dispatch stops it with 0 MW.
        return own_point and bool(unit.q_mvar)
    if unit.p_max_mw == 0:
        return has_devices or bool(unit.q_mvar) or unit.v_set_pu is not None
    return own_point and has_devices and bool(unit.q_mvar)


def is_rotor(part: Part) -> bool:
    return part.name.startswith("gen")


def _governed(
    group: Group,
    settings: tuple[Any, ...],
    before: Signal,
    forming: Flags,
    response: float,
    blocks: NetworkBlocks,
    p: Parameters,
    unit: Terminal,
) -> Outputs:
    """Only the change counts: a turbine's model need not reproduce its start, as when it pumps."""

    def electrical(turbine: Signal) -> Signal:
        # With what `response` withholds, or a droop on power would make up for it.
        return unit.power - unit.start.power + before + (turbine - before) * (1 - response)

    power = group.power_pu(blocks, blocks.choose(forming, unit.speed, unit.frequency), settings, electrical)
    change = (power - before) * response
    return {"order": blocks.choose(forming, change * unit.left, change) + unit.start.order}


def _inertial(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Outputs:
    wanted = blocks.derivative("rocof", unit.frequency, np.full_like(p.h_s, INERTIA_FILTER_S)) * (-2 * p.h_s)
    used = unit.order + unit.boost - unit.start.order
    return {
        "inertial": blocks.clip(wanted, blocks.minimum(-p.down - used, 0.0), blocks.maximum(p.up - used, 0.0))
    }
