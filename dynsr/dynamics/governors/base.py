"""What a governor model declares: its parameters, its limits and its equations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal

Parameters = Any
"""An object with one attribute a parameter: a NumPy array with a value for each unit.

It also has the unit's own `mva`, `h_s` and `rotor_damping`, and `stored_pu_s`: a battery's energy, and inf
for others. Where the common parameter `Trate` is given, that is the base of all these, and of the inputs.
"""


class Parameter(NamedTuple):
    name: str
    meaning: str
    """With its unit. Per-unit values are on the unit's mva."""
    typical: float
    sign: Literal["positive", "non-negative", "any"] = "non-negative"
    optional: bool = False
    """May be left out, and then has its typical value."""


class Inputs(NamedTuple):
    """Per unit on the unit's mva. All but the two speeds and `electrical` are constant through a run."""

    speed: Signal
    """Deviation from nominal."""
    sensed_speed: Signal
    """The same, after the deadband."""
    start: Signal
    """Output before the event."""
    low: Signal
    """The least steady output: the model's own limit, or `start` if that is lower."""
    high: Signal
    """The most steady output: the model's own limit, lowered to output + reserve, never below `start`."""
    allotted: Signal
    """Output + reserve, whatever the model's own limit; inf where no reserve is given."""
    electrical: Callable[[Signal], Signal] | None = None
    """From the turbine's power to the electrical power, where a network gives it. See `PowerTransducer`."""


class PowerTransducer:
    """Electrical power through a lag. With no network it is the turbine's, less what the rotor takes."""

    def __init__(self, blocks: Blocks, p: Parameters, unit: Inputs, time_s: Signal) -> None:
        self.blocks, self.p, self.unit, self.time_s = blocks, p, unit, time_s

    def change(self) -> Signal:
        blocks, unit = self.blocks, self.unit
        change = blocks.feedback("measured_power", unit.start) - unit.start
        if unit.electrical or not self.p.h_s.any():
            return change
        return change - blocks.derivative("measured_acceleration", unit.speed, self.time_s) * (2 * self.p.h_s)

    def measure(self, turbine: Signal) -> None:
        """Call it last, with the turbine's power."""
        unit, power = self.unit, turbine
        if unit.electrical:
            power = unit.electrical(turbine)
        elif self.p.rotor_damping.any():
            power = turbine - unit.speed * self.p.rotor_damping
        self.blocks.lag("measured_power", power, self.time_s)


def beside_damping(p: Parameters, droop: Signal) -> Signal:
    """The turbine's share of a response whose droop reads electrical power: damping gives the rest."""
    return np.maximum(1 - droop * p.rotor_damping, LEAST_DROOP_PU)


LEAST_DROOP_PU = 1e-4
"""Gives an isochronous governor a finite gain."""

DEADBAND = Parameter("deadband_hz", "no response within this distance of nominal, Hz", 0.0, optional=True)
RATING = Parameter(
    "Trate", "turbine rating and base of the model, MW; 0 is the unit's mva", 0.0, optional=True
)
COMMON = (
    DEADBAND,
    Parameter("dbH", "deadband above nominal, pu; its sign is ignored", 0.0, "any", optional=True),
    Parameter("dbL", "deadband below nominal, pu; its sign is ignored", 0.0, "any", optional=True),
    RATING,
    Parameter("reach_mw", "output that the upper limit is raised to, MW; 0 is none", 0.0, optional=True),
)
"""The fleet applies these to every model that has no parameter of the same name."""


def _no_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    yield from ()


@dataclass(frozen=True)
class GovernorModel:
    name: str
    own_parameters: tuple[Parameter, ...]
    """In the order of the model's dyr record, with the optional ones last."""
    equations: Callable[[Blocks, Parameters, Inputs], Signal]
    """Gives the mechanical power."""
    output_range: Callable[[Parameters], tuple[Signal, Signal]]
    """The least and the most steady output that the model's limits allow."""
    gain: Callable[[Parameters], Signal]
    """Steady change of power for a change of speed: 1/R for a plain droop."""
    limits_for: Callable[[float], dict[str, float]]
    """The parameters that let a typical governor reach a given output and no more."""
    joint_faults: Callable[[Mapping[str, float]], Iterator[tuple[str, str]]] = _no_faults
    """(parameter, what it must be) for each rule that ties several parameters and is broken."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        own = {parameter.name for parameter in self.own_parameters}
        return (*self.own_parameters, *(parameter for parameter in COMMON if parameter.name not in own))

    def typical(self, p_max_pu: float) -> dict[str, float]:
        return {p.name: p.typical for p in (*self.own_parameters, DEADBAND)} | self.limits_for(p_max_pu)

    def completed(self, values: Mapping[str, float]) -> dict[str, float]:
        return {p.name: p.typical for p in self.parameters if p.optional} | dict(values)

    def faults(self, values: Mapping[str, float]) -> list[tuple[str, str]]:
        """(parameter, what it must be) for every value that is missing, unknown or out of range."""
        values = self.completed(values)
        names = [p.name for p in self.parameters]
        found = [(name, f"one of {', '.join(names)}") for name in values if name not in names]
        for parameter in self.parameters:
            value = values.get(parameter.name)
            if value is None:
                found.append((parameter.name, f"given ({parameter.meaning})"))
            elif parameter.sign == "positive" and value <= 0:
                found.append((parameter.name, "above 0"))
            elif parameter.sign == "non-negative" and value < 0:
                found.append((parameter.name, "0 or more"))
        return found or list(self.joint_faults(values))


def ordered(low: str, high: str) -> Callable[[Mapping[str, float]], Iterator[tuple[str, str]]]:
    """The rule that an upper limit is not below its lower one."""

    def faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
        if values[high] < values[low]:
            yield high, f"at least {low} ({values[low]:g})"

    return faults
