"""What a device model declares, and what its equations can read of their unit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import Limits, NetworkBlocks

Role = Literal["machine", "stabiliser", "exciter", "plant control", "converter control", "converter"]
Parameters = Any
"""One attribute a parameter, with a value for each unit.

It also has the unit's `mva`, `h_s` and `damping`, whether it `stores` energy and so may draw power, and the
run's `conventions` and `nominal_rad_s`.
"""
Outputs = dict[str, Signal]

SIGNALS = {
    "on": "1 until the unit trips",
    "left": "1 until a share is lost: a factor on an inverter's active current, or on a machine's response",
    "order": "mechanical power, or the active power that an inverter is asked for",
    "boost": "what a frequency trigger adds to the order, or a lost share takes from it",
    "inertial": "what synthetic inertia adds to it",
    "speed": "deviation from nominal",
    "angle": "of the q axis, rad",
    "ed": "flux behind the stator's impedance, as a voltage on the d axis",
    "eq": "the same on the q axis",
    "vd": "terminal voltage on the d axis; an inverter's d axis lies along its voltage",
    "vq": "the same on the q axis",
    "id": "current on the d axis",
    "iq": "the same on the q axis",
    "torque": "electrical; an inverter's active power",
    "efd": "field voltage",
    "ifd": "field current, on the base of the field voltage",
    "stabiliser": "what the stabiliser adds to the voltage error",
    "q_order": "the reactive power, or voltage, that the plant asks of an inverter",
    "active_order": "active current that the converter is asked for",
    "reactive_order": "the same for reactive current, positive when it supplies",
    "active": "active current that the converter sets",
    "reactive": "the same for reactive current",
}
"""Of a unit, per unit on its mva. Also its bus's `voltage` and `frequency`, and the `frame`'s speed."""
NEAR_PU = 1e-4


class Signals:
    """Gives each signal as an attribute."""

    def __init__(self, read: Callable[[str], Signal]) -> None:
        self._read = read

    def __getattr__(self, name: str) -> Signal:
        return self._read(name)

    @property
    def power(self) -> Signal:
        return self.vd * self.id + self.vq * self.iq

    @property
    def reactive_power(self) -> Signal:
        return self.vq * self.id - self.vd * self.iq


class Terminal(Signals):
    """`start` has the same signals before the event, as arrays."""

    def __init__(self, read: Callable[[str], Signal], start: Signals, beyond: dict[str, Any]) -> None:
        super().__init__(read)
        self.start, self._beyond = start, beyond

    def holding(self, name: str, start: Signal, low: Signal, high: Signal) -> Limits:
        """The limits, widened to hold the start. Units that need it are reported."""
        self._beyond[name] = (start < low - NEAR_PU) | (start > high + NEAR_PU)
        return np.minimum(low, start), np.maximum(high, start)


Equations = Callable[[NetworkBlocks, Parameters, Terminal], Outputs]


def _no_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    yield from ()


@dataclass(frozen=True)
class DeviceModel:
    name: str
    role: Role
    record: str
    """The parameters in the order of the model's dyr record."""
    equations: Equations
    positive: str = ""
    """The parameters that must be above 0. Time constants, which start with T, must not be below 0."""
    ordered: str = ""
    """Pairs such as "VRMIN<VRMAX"."""
    joint_faults: Callable[[Mapping[str, float]], Iterator[tuple[str, str]]] = _no_faults
    start: Callable[[Parameters, Signals], Outputs] | None = None
    """The signals that it needs before the event, beside those of the power flow."""
    impedance: str = ""
    """For a machine, the names of its resistance and reactance, which may come from the raw file."""

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys([*self.record.split(), *self.impedance.split()]))

    def faults(self, values: Mapping[str, float]) -> list[tuple[str, str]]:
        """(parameter, what it must be) for every value that is missing, unknown or out of range."""
        names, positive = self.parameters, self.positive.split()
        found = [(name, f"one of {', '.join(names)}") for name in values if name not in names]
        for name in names:
            if name not in values:
                found.append((name, "given"))
            elif name in positive and values[name] <= 0:
                found.append((name, "above 0"))
            elif name.startswith("T") and name != "THETAP" and values[name] < 0:
                found.append((name, "0 or more"))
        if found:
            return found
        for low, high in (pair.split("<") for pair in self.ordered.split()):
            if values[high] < values[low]:
                found.append((high, f"at least {low} ({values[low]:g})"))
        return found or list(self.joint_faults(values))
