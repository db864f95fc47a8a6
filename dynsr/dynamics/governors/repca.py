"""REPCA: the active power path of WECC's generic plants and DER_A, from controller to converter."""

from collections.abc import Iterator, Mapping

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters, ordered
from dynsr.dynamics.governors.inverter import within_charge

NO_RATE_LIMIT = 99.0


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    speed = _stage(blocks, "frequency", unit.sensed_speed, p.Trf)
    below, above = np.abs(p.fdbd2) + p.initial_pu, np.abs(p.fdbd1) - p.initial_pu
    under, over = blocks.maximum(-speed - below, 0.0), blocks.maximum(speed - above, 0.0)
    if np.any(p.initial_pu):
        under, over = under + np.minimum(below, 0.0), over + np.minimum(above, 0.0)
    wanted = unit.start + under * p.Dup - over * p.Ddn
    error = blocks.clip(wanted - blocks.feedback("measured_power", unit.start), p.femin, p.femax)
    integral = blocks.integrator("integral", error * p.Kig, unit.start, (unit.low, unit.high))
    power = blocks.lag("order", blocks.clip(integral + error * p.Kpg, unit.low, unit.high), p.Tg)
    power = _stage(blocks, "electrical_control", power, p.Tpord, -p.dPmin, p.dPmax)
    power = within_charge(blocks, p, unit, _stage(blocks, "converter", power, p.Tconv, up=p.Rrpwr))
    # A loop quicker than the step would chatter. Slowing it is an error that shrinks with the step.
    blocks.lag("measured_power", power, np.maximum(p.Tp, 2 * p.Kpg * blocks.step_s))
    return power


def _stage(
    blocks: Blocks, name: str, signal: Signal, time_s: Signal, down: Signal = np.inf, up: Signal = np.inf
) -> Signal:
    """A lag with rate limits, which costs nothing where no unit has it."""
    down, up = (np.where(rate < NO_RATE_LIMIT, rate, np.inf) + 0 * time_s for rate in (down, up))
    if np.isfinite([down, up]).any():
        return blocks.lag(name, signal, time_s, rates=(-down, up))
    return blocks.lag(name, signal, time_s) if np.any(time_s) else signal


def gain(p: Parameters) -> Signal:
    rises = (p.femax > 0) & (p.dPmax > 0) & (p.Rrpwr > 0)
    return p.Dup * np.where(p.Kig > 0, 1.0, p.Kpg / (1 + p.Kpg)) * rises


def joint_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    yield from ordered("Pmin", "Pmax")(values)
    yield from ((name, "0 or less") for name in ("femin", "dPmin") if values[name] > 0)


REPCA = GovernorModel(
    "repca",
    (
        Parameter("Kpg", "proportional gain", 0.5),
        Parameter("Kig", "integral gain, 1/s", 0.5),
        Parameter("Tp", "power transducer time constant, s", 0.25),
        Parameter("fdbd1", "deadband above nominal, pu; its sign is ignored", -0.0006, "any"),
        Parameter("fdbd2", "deadband below nominal, pu; its sign is ignored", 0.0006, "any"),
        Parameter("femax", "upper limit of the power error, pu", 99.0),
        Parameter("femin", "lower limit of the power error, pu", -99.0, "any"),
        Parameter("Pmax", "upper limit, pu", 1.0),
        Parameter("Pmin", "lower limit, pu", 0.0, "any"),
        Parameter("Tg", "controller time constant, s", 0.1),
        Parameter("Ddn", "gain above nominal frequency, 1 / droop, pu", 20.0),
        Parameter("Dup", "gain below nominal frequency, 1 / droop, pu", 20.0),
        Parameter("Trf", "frequency transducer time constant, s", 0.0, optional=True),
        Parameter("Tpord", "electrical control time constant, s", 0.0, optional=True),
        Parameter("dPmax", "its fastest rise, pu/s; 99 is none", NO_RATE_LIMIT, optional=True),
        Parameter("dPmin", "its fastest fall, below 0, pu/s", -NO_RATE_LIMIT, "any", optional=True),
        Parameter("Tconv", "converter time constant, s", 0.0, optional=True),
        Parameter("Rrpwr", "the converter's fastest rise, pu/s", NO_RATE_LIMIT, optional=True),
    ),
    equations,
    output_range=lambda p: (p.Pmin, p.Pmax),
    gain=gain,
    limits_for=lambda p_max_pu: {"Pmax": p_max_pu},
    joint_faults=joint_faults,
)
