"""GAST: a gas turbine whose exhaust temperature limits its load."""

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters
from dynsr.dynamics.governors.droop import TEMPORARY_DROOP, droop_and_limit_faults, droop_gain, droop_order


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    load_limit = np.maximum(p.AT, unit.high)
    allowed = load_limit + (load_limit - blocks.feedback("exhaust", unit.start)) * p.KT
    order = blocks.minimum(droop_order(blocks, p, unit, unit.sensed_speed), allowed)
    # The valve may pass the load limit until the exhaust has warmed, unless the reserve stops it sooner.
    widest = np.clip(p.VMAX, unit.high, unit.allotted)
    valve = blocks.lag("valve", order, p.T1, limits=(unit.low, widest))
    fuel = blocks.lag("fuel", valve, p.T2)
    # A loop quicker than the step would chatter. Slowing it is an error that shrinks with the step.
    blocks.lag("exhaust", fuel, np.maximum(p.T3, 2 * (1 + p.KT) * blocks.step_s))
    return fuel - unit.speed * p.Dturb


GAST = GovernorModel(
    "gast",
    (
        Parameter("R", "droop, pu", 0.05),
        Parameter("T1", "valve time constant, s", 0.4),
        Parameter("T2", "fuel system time constant, s", 0.1),
        Parameter("T3", "exhaust temperature time constant, s", 3.0),
        Parameter("AT", "load limit at ambient temperature, pu", 1.0),
        Parameter("KT", "gain of the temperature limiter", 2.0),
        Parameter("VMAX", "valve upper limit, pu", 1.0),
        Parameter("VMIN", "valve lower limit, pu", 0.0, "any"),
        Parameter("Dturb", "turbine damping, pu", 0.0),
        *TEMPORARY_DROOP,
    ),
    equations,
    output_range=lambda p: (p.VMIN, np.minimum(p.VMAX, p.AT)),
    gain=droop_gain,
    limits_for=lambda p_max_pu: {"VMAX": p_max_pu, "AT": p_max_pu},
    joint_faults=droop_and_limit_faults("VMIN", "VMAX"),
)
