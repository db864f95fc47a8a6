"""DEGOV1: a diesel engine with a Woodward governor."""

from collections.abc import Iterator, Mapping

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import (
    LEAST_DROOP_PU,
    GovernorModel,
    Inputs,
    Parameter,
    Parameters,
    PowerTransducer,
    beside_damping,
    ordered,
)


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    transducer = PowerTransducer(blocks, p, unit, np.where(p.FLAG == 1, p.TE, 1.0))
    moved = blocks.feedback("throttle", unit.start) - unit.start
    if np.any(p.FLAG):
        moved = moved * (1 - p.FLAG) + transducer.change() * p.FLAG
    error = moved * -p.DROOP - unit.sensed_speed
    leads_s = p.T3 * (p.T1 > 0), p.T4 * (p.T5 > 0)
    # The linear blocks are paired longer lead with longer lag, which leaves their product as it is.
    control = blocks.second_order("control_box", error, p.T1, p.T1 * p.T2)
    control = blocks.lead("control_lead", control, np.minimum(*leads_s), np.minimum(p.T5, p.T6))
    control = blocks.lead("actuator", control, np.maximum(*leads_s), np.maximum(p.T5, p.T6))
    throttle = blocks.integrator("throttle", control * p.K, unit.start, (unit.low, unit.high))
    torque = blocks.clip(blocks.delay("engine", throttle, p.TD), unit.low, unit.high)
    power = torque * (1 + unit.speed)
    if np.any(p.FLAG):
        transducer.measure(power)
    return power


def joint_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    yield from ordered("TMIN", "TMAX")(values)
    if values["FLAG"] not in (0, 1):
        yield "FLAG", "0 or 1"


DEGOV1 = GovernorModel(
    "degov1",
    (
        Parameter("FLAG", "droop acts on 0: the throttle, 1: the power", 0.0),
        Parameter("T1", "control box time constant, s", 0.05),
        Parameter("T2", "control box time constant, s", 0.02),
        Parameter("T3", "control box lead, s", 0.1),
        Parameter("K", "actuator gain, pu/s", 15.0, "positive"),
        Parameter("T4", "actuator lead, s", 1.0),
        Parameter("T5", "actuator time constant, s", 0.05),
        Parameter("T6", "actuator time constant, s", 0.1),
        Parameter("TD", "engine dead time, s", 0.0),
        Parameter("TMAX", "torque upper limit, pu", 1.0),
        Parameter("TMIN", "torque lower limit, pu", 0.0, "any"),
        Parameter("DROOP", "droop, pu; 0 is isochronous", 0.05),
        Parameter("TE", "power transducer time constant, s", 0.05),
    ),
    equations,
    output_range=lambda p: (p.TMIN, p.TMAX),
    gain=lambda p: beside_damping(p, p.DROOP * p.FLAG) / np.maximum(p.DROOP, LEAST_DROOP_PU),
    limits_for=lambda p_max_pu: {"TMAX": p_max_pu},
    joint_faults=joint_faults,
)
