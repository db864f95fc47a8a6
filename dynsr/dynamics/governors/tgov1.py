"""TGOV1: a steam turbine with reheat."""

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters
from dynsr.dynamics.governors.droop import TEMPORARY_DROOP, droop_and_limit_faults, droop_gain, droop_order


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    order = droop_order(blocks, p, unit, unit.sensed_speed)
    rate = np.where(p.RATE > 0, p.RATE, np.inf)
    valve = blocks.lag("valve", order, p.T1, (unit.low, unit.high), (-rate, rate) if p.RATE.any() else None)
    return blocks.lead_lag("reheater", valve, p.T2, p.T3) - unit.speed * p.Dt


TGOV1 = GovernorModel(
    "tgov1",
    (
        Parameter("R", "droop, pu", 0.05),
        Parameter("T1", "valve time constant, s", 0.5),
        Parameter("VMAX", "valve upper limit, pu", 1.0),
        Parameter("VMIN", "valve lower limit, pu", 0.0, "any"),
        Parameter("T2", "high-pressure share times T3, s", 2.1, "any"),
        Parameter("T3", "reheater time constant, s", 7.0),
        Parameter("Dt", "turbine damping, pu", 0.0),
        Parameter("RATE", "valve rate limit, pu/s; 0 is none", 0.0, optional=True),
        *TEMPORARY_DROOP,
    ),
    equations,
    output_range=lambda p: (p.VMIN, p.VMAX),
    gain=droop_gain,
    limits_for=lambda p_max_pu: {"VMAX": p_max_pu},
    joint_faults=droop_and_limit_faults("VMIN", "VMAX"),
)
