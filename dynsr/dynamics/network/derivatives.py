"""A case as one system of differential equations, with the network solved by SciPy inside it."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.case import EARTHED_PU, FREQUENCY_FILTER_S, Case
from dynsr.dynamics.network.continuous import ContinuousPart
from dynsr.dynamics.network.devices.base import SIGNALS
from dynsr.dynamics.network.devices.regca import delivered
from dynsr.dynamics.network.devices.saturation import Arrays
from dynsr.dynamics.network.kernel import FLOW, MOST_ITERATIONS, PLAIN_ITERATIONS
from dynsr.dynamics.network.loads import CONSTANT_POWER, Drawing
from dynsr.grid.ac import Phasors
from dynsr.model.fields import Array, Indices

TOLERANCE_PU, NUDGE = 1e-10, 1e-6


class NoVoltage(Exception):
    """The network has no solution."""


class Derivatives:
    """The states are each bus's filtered angle, and then those of each part. The frame turns at nominal."""

    def __init__(self, case: Case) -> None:
        self.case, self.voltage = case, case.voltage
        self.parts = [ContinuousPart(case, part) for part in case.parts]
        self.start = np.concatenate([np.angle(self.voltage), *(part.start for part in self.parts)])
        self.edges = np.cumsum([len(self.voltage), *(len(part.start) for part in self.parts)])
        self.stiff = any(part.stiff for part in self.parts)
        for part in self.parts:
            part.stiff = self.stiff
        self.signals = {name: case.start[name].copy() for name in (*SIGNALS, "frame")}
        self.signals |= {"voltage": abs(self.voltage), "frequency": np.zeros(len(self.voltage))}
        self.signals |= {
            "load_p": case.load.real.copy(),
            "load_q": case.load.imag.copy(),
            "infeed": case.infeed.copy(),
        }
        self.signals["closed"] = np.ones(len(case.network.near) // 2)
        self.signals |= {"live": np.ones(len(self.voltage)), "link": np.ones(len(case.links))}
        self._rad_s = 2 * np.pi * case.system.nominal_hz
        self.factor()

    @property
    def centre(self) -> float:
        return float(np.average(self.signals["speed"], weights=self.case.weight_mws * self.signals["on"]))

    def _at_buses(self, by_unit: Phasors) -> Phasors:
        case, total = self.case, np.zeros(len(self.voltage), complex)
        np.add.at(total, case.bus, by_unit * self.signals["on"] * case.fleet.mva / case.system.base_mva)
        return total

    def factor(self) -> None:
        case, net, signals = self.case, self.case.network, self.signals
        self._held = (signals["load_p"] - 1j * signals["load_q"]) / abs(case.voltage) ** 2
        own = net.shunt / case.system.base_mva + self._held + self._at_buses(case.forming / case.impedance)
        own += (1 - signals["live"]) * EARTHED_PU
        self._links_lost = case.links_infeed(case.links[:, FLOW] * (1 - signals["link"]))
        ends = np.concatenate([net.own, net.mutual]) * np.tile(signals["closed"], 4) / case.system.base_mva
        places = np.tile(net.near, 2), np.concatenate([net.near, net.far])
        matrix = sparse.csc_array((ends, places), (net.size, net.size)) + sparse.diags_array(own)
        self._factors = splu(sparse.csc_array(matrix))

    def _read(self, units: Indices, name: str) -> Signal:
        return self.signals[name][self.case.bus[units] if name in ("voltage", "frequency") else units]

    def _pass(self, states: Array, rates: Array, roles: tuple[str, ...] | None = None) -> None:
        for blocks, first, end in zip(self.parts, self.edges, self.edges[1:], strict=False):
            if roles is None or blocks.part.role in roles:
                units = blocks.part.units
                for name, signal in blocks.outputs(
                    partial(self._read, units), states[first:end], rates[first:end]
                ).items():
                    self.signals[name][units] = signal
                if blocks.part.role in ("machine", "exciter", "stabiliser"):
                    rates[first:end] *= np.resize(self.signals["on"][units], end - first)

    def _currents(self, voltage: Phasors) -> Phasors:
        """Each unit's, in the network's frame. Their parts on its own axes go into the signals."""
        case, signals, terminal = self.case, self.signals, voltage[self.case.bus]
        axes = np.where(case.forming, 1j * np.exp(-1j * signals["angle"]), abs(terminal) / terminal)
        terminal, current = terminal * axes, np.zeros(len(terminal), complex)
        for part in case.parts:
            units = part.units
            if part.role == "converter":
                active, reactive = delivered(
                    Arrays, part.p, signals["active"][units], signals["reactive"][units], terminal[units].real
                )
                current[units] = (active * signals["left"][units] - 1j * reactive) * signals["on"][units]
                signals["torque"][units] = (current[units] * terminal[units]).real
            elif part.role == "machine":
                flux = signals["ed"][units] + 1j * signals["eq"][units]
                own = (flux - terminal[units]) / case.impedance[units] * signals["on"][units]
                if hasattr(part.p, "Imax"):
                    own *= np.minimum(case.most_current(part) / (abs(own) + 1e-12), 1.0)
                    flux = terminal[units] + own * case.impedance[units]
                current[units], signals["torque"][units] = own, (flux * own.conj()).real
        signals |= {"vd": terminal.real, "vq": terminal.imag, "id": current.real, "iq": current.imag}
        return current / axes

    def _solve(self, filtered_rad: Array | None) -> None:
        """Without `filtered_rad`, the buses keep their frequencies."""
        case, signals, settings, voltage = self.case, self.signals, self.case.settings, self.voltage
        for iteration in range(MOST_ITERATIONS):
            if filtered_rad is not None:
                signals["frequency"] = np.angle(voltage * np.exp(-1j * filtered_rad)) / (
                    self._rad_s * FREQUENCY_FILTER_S
                )
            drawing = Drawing(Arrays, settings.conventions, abs(voltage), abs(case.voltage))
            active = (
                signals["load_p"]
                * drawing.admittance(settings.active_load)
                * (1 + case.load_damping * signals["frequency"])
            )
            drawn = active - 1j * signals["load_q"] * drawing.admittance(settings.reactive_load)
            drawn -= (signals["infeed"] - self._links_lost) * drawing.admittance(CONSTANT_POWER)
            sources = self._currents(voltage) + case.forming * voltage[case.bus] / case.impedance
            change = self._factors.solve(self._at_buses(sources) + (self._held - drawn) * voltage) - voltage
            change *= signals["live"]
            voltage = voltage + change * (1.0 if iteration < PLAIN_ITERATIONS else 0.5)
            if abs(change).max() < TOLERANCE_PU:
                self.voltage, signals["voltage"] = voltage, abs(voltage)
                self._currents(voltage)
                return
        raise NoVoltage

    def switched(self, states: Array) -> Array:
        """The states after a switch, whose jump in the voltages' angles is no change of frequency."""
        before = self.voltage
        self.factor()
        self._solve(None)
        return np.concatenate(
            [states[: len(before)] + np.angle(self.voltage / before), states[len(before) :]]
        )

    def jacobian(self, time_s: float, states: Array) -> Array:
        """SciPy's own nudges of a state near 0 would drown in what the network's solution leaves over."""
        rates = self(time_s, states)
        return (
            np.array([self(time_s, states + nudge) - rates for nudge in NUDGE * np.eye(len(states))]).T
            / NUDGE
        )

    def __call__(self, _: float, states: Array) -> Array:
        rates = np.zeros(len(states))
        self._pass(states, rates, ("machine", "converter"))
        self._solve(states[: len(self.voltage)])
        self._pass(states, rates)
        self._pass(states, rates, ("machine",))
        rates[: len(self.voltage)] = self.signals["frequency"] * self._rad_s
        return rates
