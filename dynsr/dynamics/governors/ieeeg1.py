"""IEEEG1: the IEEE steam turbine of 1981, with up to four stages."""

from collections.abc import Iterator, Mapping

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters, ordered

STAGES = (("T4", "K1", "K2"), ("T5", "K3", "K4"), ("T6", "K5", "K6"), ("T7", "K7", "K8"))
SHARES = tuple(share for _, *pair in STAGES for share in pair)


def turbine_gain(p: Parameters) -> Signal:
    return sum(getattr(p, share) for share in SHARES)


def servo(
    blocks: Blocks, p: Parameters, speed: Signal, start: Signal, limits: tuple[Signal, Signal]
) -> Signal:
    """The valve's position. `start` is where it is sent at nominal speed."""
    order = start - blocks.lead_lag("control", speed, p.T2, p.T1) * p.K
    return blocks.lag("valve", order, p.T3, limits=limits, rates=(p.Uc, p.Uo))


def turbine(blocks: Blocks, p: Parameters, flow: Signal) -> Signal:
    power: Signal = 0.0
    for time, first_shaft, second_shaft in STAGES:
        flow = blocks.lag(time, flow, getattr(p, time))
        power = flow * (getattr(p, first_shaft) + getattr(p, second_shaft)) + power
    return power


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    start, low, high = (power / turbine_gain(p) for power in (unit.start, unit.low, unit.high))
    return turbine(blocks, p, servo(blocks, p, unit.sensed_speed, start, (low, high)))


def joint_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    yield from ordered("PMIN", "PMAX")(values)
    if values["Uc"] > 0:
        yield "Uc", "0 or less"
    if sum(values[share] for share in SHARES) <= 0:
        yield "K1", "such that K1 to K8 add up to more than 0"


IEEEG1 = GovernorModel(
    "ieeeg1",
    (
        Parameter("K", "gain, 1 / droop, pu", 20.0),
        Parameter("T1", "control lag, s", 0.0),
        Parameter("T2", "control lead, s", 0.0),
        Parameter("T3", "servo time constant, s", 0.2),
        Parameter("Uo", "fastest opening, pu/s", 0.1),
        Parameter("Uc", "fastest closing, below 0, pu/s", -1.0, "any"),
        Parameter("PMAX", "valve upper limit, pu", 1.0),
        Parameter("PMIN", "valve lower limit, pu", 0.0, "any"),
        Parameter("T4", "steam chest time constant, s", 0.3),
        Parameter("K1", "share of power after T4", 0.3, "any"),
        Parameter("K2", "the same, second shaft", 0.0, "any"),
        Parameter("T5", "reheater time constant, s", 7.0),
        Parameter("K3", "share of power after T5", 0.4, "any"),
        Parameter("K4", "the same, second shaft", 0.0, "any"),
        Parameter("T6", "crossover or second reheater time constant, s", 0.5),
        Parameter("K5", "share of power after T6", 0.3, "any"),
        Parameter("K6", "the same, second shaft", 0.0, "any"),
        Parameter("T7", "last crossover time constant, s", 0.0),
        Parameter("K7", "share of power after T7", 0.0, "any"),
        Parameter("K8", "the same, second shaft", 0.0, "any"),
    ),
    equations,
    output_range=lambda p: (p.PMIN * turbine_gain(p), p.PMAX * turbine_gain(p)),
    gain=lambda p: np.where(p.Uo > 0, p.K * turbine_gain(p), 0.0),
    limits_for=lambda p_max_pu: {"PMAX": p_max_pu},
    joint_faults=joint_faults,
)
