"""A case as the stages of the kernel.

In a step, the machines are first tried ahead on foreseen currents. The network is then solved, against
sources and loads that follow the voltages, until these stand. Last, every device takes the step with the
voltages and currents found. The matrix is factored only when something switches.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network import kernel
from dynsr.dynamics.network.case import EARTHED_PU, FREQUENCY_FILTER_S, Case, Part
from dynsr.dynamics.network.devices.base import SIGNALS
from dynsr.dynamics.network.devices.regca import delivered
from dynsr.dynamics.network.elimination import Elimination
from dynsr.dynamics.network.kernel import ADVANCE, FACTOR, FORESEE, SOLVE
from dynsr.dynamics.network.layout import Layout, Port, Table
from dynsr.dynamics.network.loads import CONSTANT_POWER, Drawing
from dynsr.dynamics.network.stepping import Stepper
from dynsr.dynamics.network.vector import gain_of
from dynsr.model.fields import Indices

SET_BY_CONTROLS, SET_BY_NETWORK = ("order", "efd"), ("id", "iq", "torque")
_WITH_TRENDS = (*SET_BY_CONTROLS, *SET_BY_NETWORK, "active", "reactive")
_TRIED = ("cos", "sin", "tried_id", "tried_iq", "source_re", "source_im")


class Phasor(NamedTuple):
    re: Signal
    im: Signal

    @classmethod
    def of(cls, port: Port, name: str = "") -> "Phasor":
        return cls(port[f"{name}re"], port[f"{name}im"])

    @classmethod
    def constant(cls, values: Signal) -> "Phasor":
        return cls(values.real, values.imag)

    def put(self, port: Port, name: str = "") -> None:
        port[f"{name}re"], port[f"{name}im"] = self

    def plus(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def minus(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re - other.re, self.im - other.im)

    def times(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def times_conjugate(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re * other.re + self.im * other.im, self.im * other.re - self.re * other.im)

    def scaled(self, factor: Signal) -> "Phasor":
        return Phasor(self.re * factor, self.im * factor)

    def squared(self) -> Signal:
        return self.re * self.re + self.im * self.im

    def over(self, other: "Phasor") -> "Phasor":
        return self.times_conjugate(other).scaled(1 / other.squared())

    def add_to(self, port: Port) -> None:
        self.plus(Phasor.of(port)).put(port)


def _while_on(blocks: Stepper, unit: Port, phasor: Phasor) -> Phasor:
    """Not by a product: a tripped unit's controls may run away to infinity."""
    return Phasor(*(blocks.where_above(unit["on"], 0.5, part, 0.0) for part in phasor))


class Stages:
    def __init__(self, case: Case, elimination: Elimination, sample_s: float) -> None:
        self.case, self.elimination, self.layout = case, elimination, Layout(sample_s)
        layout, voltage, system = self.layout, case.voltage, case.system
        self.every_bus, self.start_pu = np.arange(len(voltage)), abs(voltage)
        layout.table(1, {str(row): 0.0 for row in range(kernel.RUN_ROWS)})
        self.buses = layout.table(
            len(voltage),
            {"re": voltage.real, "im": voltage.imag, "voltage": self.start_pu}
            | {"frequency": 0.0, "frequency trend": 0.0}
            | {
                "load_p": case.load.real,
                "load_q": case.load.imag,
                "infeed": case.infeed,
                "lowest": self.start_pu,
                "live": 1.0,
            }
            | {"last_re": voltage.real, "last_re trend": 0.0, "last_im": voltage.imag, "last_im trend": 0.0},
        )
        starts = {name: case.start[name] for name in SIGNALS}
        self.units = layout.table(
            len(system.units),
            starts | dict.fromkeys([*(f"{name} trend" for name in _WITH_TRENDS), *_TRIED], 0.0),
        )
        self.branches = layout.table(len(case.network.near) // 2, {"closed": 1.0})
        self.links = layout.table(len(system.links), {"link": 1.0})
        self.entries = layout.table(elimination.entries, {"re": 0.0, "im": 0.0})
        self.currents = layout.table(len(voltage), {"re": 0.0, "im": 0.0})

        with np.errstate(all="ignore"):
            self._matrix()
            self._loads()
            self._bus_frequencies()
            for part in case.parts:
                if part.role == "converter":
                    self._converter(part)
            for part in case.parts:
                (self._machine if part.role == "machine" else self._control)(part)
            self._factors()
            self._solution()
        self.program, self.start = layout.program(), layout.start()

    def rows(self, name: str, items: Any) -> Any:
        tables = self.units, self.buses, self.branches, self.links
        return next(table for table in tables if name in table.place).rows(name, items)

    def _matrix(self) -> None:
        network, base_mva, buses = self.case.network, self.case.system.base_mva, self.every_bus
        with self.layout.stage(FACTOR, self.elimination.entries) as blocks:
            Phasor(0.0, 0.0).put(Port(blocks, self.entries, np.arange(self.elimination.entries)))
        with self.layout.stage(FACTOR, len(buses)) as blocks:
            bus = Port(blocks, self.buses, buses)
            load = Phasor(bus["load_p"], -bus["load_q"]).scaled(self.start_pu**-2)
            load = load.plus(Phasor((1 - bus["live"]) * EARTHED_PU, 0.0))
            load.plus(Phasor.constant(network.shunt / base_mva)).add_to(Port(blocks, self.entries, buses))
        entries = np.concatenate([network.near, self.elimination.of_ends])
        branches, kept = np.tile(np.arange(len(network.near) // 2), 4), entries >= 0
        with self.layout.stage(FACTOR, kept.sum()) as blocks:
            admittance = Phasor.constant(np.concatenate([network.own, network.mutual])[kept] / base_mva)
            closed = Port(blocks, self.branches, branches[kept])["closed"]
            admittance.scaled(closed).add_to(Port(blocks, self.entries, entries[kept]))
        case, units = self.case, np.flatnonzero(self.case.forming)
        with self.layout.stage(FACTOR, len(units)) as blocks:
            on = Port(blocks, self.units, units)["on"]
            admittance = Phasor.constant(case.fleet.mva[units] / base_mva / case.impedance[units])
            admittance.scaled(on).add_to(Port(blocks, self.entries, case.bus[units]))
            blocks.code.gather(kernel.WEIGHT, "sum", on * case.weight_mws[units])

    def _ports(self, blocks: Stepper, columns: Indices, *tables: Table) -> list[Port]:
        return [Port(blocks, table, items) for table, items in zip(tables, columns.T, strict=True)]

    def _factors(self) -> None:
        updates, scalings = self.elimination.updates, self.elimination.scalings
        with self.layout.stage(FACTOR, len(updates)) as blocks:
            entry, left, right, pivot = self._ports(blocks, updates, *[self.entries] * 4)
            Phasor.of(entry).minus(Phasor.of(left).times(Phasor.of(right)).over(Phasor.of(pivot))).put(entry)
        with self.layout.stage(FACTOR, len(scalings)) as blocks:
            entry, pivot = self._ports(blocks, scalings, self.entries, self.entries)
            Phasor.of(entry).over(Phasor.of(pivot)).put(entry)
        with self.layout.stage(FACTOR, len(self.every_bus)) as blocks:
            pivot = Port(blocks, self.entries, self.every_bus)
            Phasor(1.0, 0.0).over(Phasor.of(pivot)).put(pivot)

    def _substitution(self, operations: Indices) -> None:
        with self.layout.stage(SOLVE, len(operations)) as blocks:
            bus, entry, other = self._ports(blocks, operations, self.currents, self.entries, self.currents)
            factor, known = Phasor.of(entry), Phasor.of(other)
            real = bus["re"] - factor.re * known.re + factor.im * known.im
            Phasor(real, bus["im"] - factor.re * known.im - factor.im * known.re).put(bus)

    def _solution(self) -> None:
        buses = self.every_bus
        self._substitution(self.elimination.forward)
        with self.layout.stage(SOLVE, len(buses)) as blocks:
            current = Port(blocks, self.currents, buses)
            Phasor.of(current).times(Phasor.of(Port(blocks, self.entries, buses))).put(current)
        self._substitution(self.elimination.backward)
        with self.layout.stage(SOLVE, len(buses)) as blocks:
            bus = Port(blocks, self.buses, buses)
            change = Phasor.of(Port(blocks, self.currents, buses)).minus(Phasor.of(bus)).scaled(bus["live"])
            change.scaled(blocks.code.common(kernel.RELAXATION)).add_to(bus)
            blocks.code.gather(kernel.ERROR, "most", change.squared())

    def _loads(self) -> None:
        """The matrix holds each load as an impedance. What it draws otherwise is a current."""
        case, settings, buses = self.case, self.case.settings, self.every_bus
        with self.layout.stage(FORESEE, len(buses)) as blocks:
            bus = Port(blocks, self.buses, buses)
            Phasor(bus.foreseen("last_re"), bus.foreseen("last_im")).put(bus)
        with self.layout.stage(SOLVE, len(buses)) as blocks:
            bus = Port(blocks, self.buses, buses)
            voltage, held = Phasor.of(bus), self.start_pu**-2
            drawing = Drawing(blocks, settings.conventions, blocks.sqrt(voltage.squared()), self.start_pu)
            active = drawing.admittance(settings.active_load)
            if case.load_damping.any():
                active = (1 + bus.foreseen("frequency") * case.load_damping) * active
            conductance = bus["load_p"] * (held - active) + bus["infeed"] * drawing.admittance(CONSTANT_POWER)
            if settings.reactive_load.impedance == 1:
                current = voltage.scaled(conductance)
            else:
                susceptance = bus["load_q"] * (drawing.admittance(settings.reactive_load) - held)
                current = voltage.times(Phasor(conductance, susceptance))
            current.put(Port(blocks, self.currents, buses))

    def _bus_frequencies(self) -> None:
        """From the turn of the voltage within the step, so that its jump at a switch does not count."""
        buses = self.every_bus
        with self.layout.stage(ADVANCE, len(buses)) as blocks:
            bus = Port(blocks, self.buses, buses)
            voltage, last = Phasor.of(bus), Phasor.of(bus, "last_")
            size = blocks.sqrt(voltage.squared())
            sine = voltage.times_conjugate(last).im / (size * bus["voltage"] + 1e-12)
            turn = sine + sine * sine * sine / 6
            mean = turn * (blocks.per_s / (2 * np.pi * self.case.system.nominal_hz)) + blocks.code.common(
                kernel.MEAN_FRAME
            )
            settled = -np.expm1(-blocks.step_s / FREQUENCY_FILTER_S)
            bus.follow("frequency", bus["frequency"] + (mean - bus["frequency"]) * settled)
            bus.follow("last_re", voltage.re)
            bus.follow("last_im", voltage.im)
            bus["voltage"], bus["lowest"] = size, blocks.minimum(size, bus["lowest"])
            blocks.code.gather(kernel.LOWEST, "least", size + (1 - bus["live"]))

    def _reader(self, blocks: Stepper, units: Indices) -> tuple[Port, Callable[[str], Signal]]:
        unit = Port(blocks, self.units, units, with_starts=True)
        bus = Port(blocks, self.buses, self.case.bus[units], with_starts=True)
        frame = blocks.code.common(kernel.FRAME)
        return unit, lambda name: frame if name == "frame" else (unit if name in SIGNALS else bus)[name]

    def _control(self, part: Part) -> None:
        with self.layout.stage(ADVANCE, len(part.units)) as blocks:
            unit, read = self._reader(blocks, part.units)
            for name, signal in self.case.first_outputs(part, blocks, read).items():
                unit.follow(name, signal)

    def _machine(self, part: Part) -> None:
        case, units = self.case, part.units
        impedance = case.impedance[units]
        with self.layout.stage(ADVANCE, len(units)) as blocks:
            unit, bus = Port(blocks, self.units, units), Port(blocks, self.buses, case.bus[units])
            axes = Phasor(unit["sin"], unit["cos"])
            voltage = Phasor.of(bus).times(axes)
            behind = Phasor.of(unit, "source_").minus(voltage.times(Phasor.constant(1 / impedance)))
            current = _while_on(blocks, unit, behind)
            air_gap = voltage.times_conjugate(current).re + current.squared() * impedance.real
            unit["vd"], unit["vq"] = voltage
            for name, signal in zip(SET_BY_NETWORK, (*current, air_gap), strict=True):
                unit.follow(name, signal)

        with self.layout.stage(ADVANCE, len(units)) as blocks:
            unit, read = self._reader(blocks, units)
            outputs = case.first_outputs(
                part, blocks, lambda n: unit.foreseen(n) if n in SET_BY_CONTROLS else read(n)
            )
            for name in ("speed", "angle", "ifd"):
                unit[name] = outputs.get(name, 0.0)
            moved = outputs["angle"].known_as(None) - case.start["angle"][units]
            momentum = outputs["speed"].known_as(None) * case.weight_mws[units]
            for row, how, signal, neutral in (
                (kernel.MOMENTUM, "sum", momentum, 0.0),
                (kernel.AHEAD, "most", moved, -np.inf),
                (kernel.BEHIND, "least", moved, np.inf),
            ):
                blocks.code.gather(row, how, blocks.where_above(unit["on"], 0.5, signal, neutral))
        self._source(part, *self._try_ahead(part, self.layout.last_own_row))

    def _try_ahead(self, part: Part, own_row: int) -> tuple[Signal, Signal]:
        """Gives the slopes of eq against id, and of ed against iq, within the step."""
        with self.layout.stage(FORESEE, len(part.units), trying=own_row) as blocks:
            unit, read = self._reader(blocks, part.units)
            ahead = {name: unit.foreseen(name) for name in (*SET_BY_CONTROLS, *SET_BY_NETWORK)}
            ahead["id"].gain = ahead["iq"].gain = 1.0
            outputs = self.case.outputs(
                part, blocks, lambda name: ahead[name] if name in ahead else read(name)
            )
            unit["ed"], unit["eq"] = outputs["ed"], outputs["eq"]
            unit["cos"], unit["sin"] = blocks.cos_sin(outputs["angle"])
            unit["tried_id"], unit["tried_iq"] = ahead["id"], ahead["iq"]
        return gain_of(outputs["eq"]), gain_of(outputs["ed"])

    def _source(self, part: Part, d_gain: Signal, q_gain: Signal) -> None:
        """The Norton current. The dampers answer within the step, so the tried flux is corrected."""
        case, units = self.case, part.units
        admittance, reactance = Phasor.constant(1 / case.impedance[units]), case.impedance[units].imag
        with self.layout.stage(SOLVE, len(units)) as blocks:
            unit, bus = Port(blocks, self.units, units), Port(blocks, self.buses, case.bus[units])
            axes, behind = Phasor(unit["sin"], unit["cos"]), Phasor(unit["ed"], unit["eq"])
            voltage = Phasor.of(bus).times(axes)
            current = behind.minus(voltage).times(admittance)
            if d_gain is not None and q_gain is not None:
                ed = (current.im - unit["tried_iq"]) * (q_gain / (1 + q_gain / reactance))
                behind = behind.plus(
                    Phasor(ed, (current.re - unit["tried_id"]) * (d_gain / (1 - d_gain / reactance)))
                )
            source = behind.times(admittance)
            if hasattr(part.p, "Imax"):
                size = blocks.sqrt(current.squared()) + 1e-12
                source = source.minus(current.scaled(blocks.maximum(1 - case.most_current(part) / size, 0.0)))
            source.put(unit, "source_")
            injected = source.times_conjugate(axes).scaled(part.p.mva / case.system.base_mva)
            _while_on(blocks, unit, injected).add_to(Port(blocks, self.currents, case.bus[units]))

    def _converter(self, part: Part) -> None:
        case, units = self.case, part.units
        for phase in (SOLVE, ADVANCE):
            with self.layout.stage(phase, len(units)) as blocks:
                unit, bus = Port(blocks, self.units, units), Port(blocks, self.buses, case.bus[units])
                size = blocks.sqrt(Phasor.of(bus).squared())
                active, reactive = delivered(
                    blocks, part.p, unit.foreseen("active"), unit.foreseen("reactive"), size
                )
                current = _while_on(blocks, unit, Phasor(active * unit["left"], -reactive))
                if phase == ADVANCE:
                    unit["vd"], unit["id"], unit["iq"] = size, *current
                    unit["torque"] = size * current.re
                else:
                    along = Phasor.of(bus).scaled(part.p.mva / case.system.base_mva / (size + 1e-12))
                    current.times(along).add_to(Port(blocks, self.currents, case.bus[units]))
