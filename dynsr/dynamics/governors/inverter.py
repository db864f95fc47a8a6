"""A battery, or curtailed wind or solar, whose plant controller follows a droop."""

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters
from dynsr.dynamics.governors.droop import TEMPORARY_DROOP, droop_and_limit_faults, droop_gain, droop_order

FADE_S = 0.5
"""The time constant with which the power of a battery that runs empty fades."""


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    order = droop_order(blocks, p, unit, blocks.delay("measurement", unit.sensed_speed, p.TD))
    return within_charge(blocks, p, unit, blocks.lag("converter", order, p.T, limits=(unit.low, unit.high)))


def within_charge(blocks: Blocks, p: Parameters, unit: Inputs, power: Signal) -> Signal:
    if np.isinf(p.stored_pu_s).all():
        return power
    nothing = np.zeros_like(unit.start)
    left_pu_s = np.maximum(p.stored_pu_s, unit.start * FADE_S) - blocks.feedback("used", nothing)
    power = blocks.minimum(power, left_pu_s / FADE_S)
    blocks.integrator("used", power, nothing)
    return power


INVERTER = GovernorModel(
    "inverter",
    (
        Parameter("R", "droop, pu", 0.01),
        Parameter("T", "response time constant, s", 0.2),
        Parameter("PMAX", "upper limit, pu", 1.0),
        Parameter("PMIN", "lower limit, pu; below 0 for a battery", 0.0, "any"),
        Parameter("TD", "dead time of a grid-following inverter, s", 0.05, optional=True),
        *TEMPORARY_DROOP,
    ),
    equations,
    output_range=lambda p: (p.PMIN, p.PMAX),
    gain=droop_gain,
    limits_for=lambda p_max_pu: {"PMAX": p_max_pu, "PMIN": -p_max_pu},
    joint_faults=droop_and_limit_faults("PMIN", "PMAX"),
)
