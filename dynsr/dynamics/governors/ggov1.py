"""GGOV1: a PID governor with load and acceleration limiters, mostly for gas turbines.

Inside, everything is per unit on the turbine's rating.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dynsr.dynamics.blocks import SHORTEST_S, Blocks, Signal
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

ELECTRICAL_POWER, ISOCHRONOUS, VALVE_STROKE, REQUESTED_STROKE = 1, 0, -1, -2
TYPICAL_GAIN, TYPICAL_NO_LOAD_FUEL = 1.5, 0.2
QUICKEST_TRACKING_S = 0.1


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    rating = _rating(p)
    start, low, high, allotted = (
        power / (rating * p.Kturb) + p.Wfnl for power in (unit.start, unit.low, unit.high, unit.allotted)
    )
    limits = low, np.clip(_widest(p), high, allotted)

    transducer = PowerTransducer(blocks, p, unit, _power_transducer_s(blocks, p))
    error = _speed_error(blocks, p, unit, start, transducer.change() / rating)
    governed = blocks.feedback("governor", start) + error * p.Kpgov
    integrated = error * p.Kigov
    if np.any(_derivative_gain(p)):
        derivative = blocks.derivative("derivative", error, p.Tdgov) * _derivative_gain(p)
        governed = governed + derivative
        # The integrator is a lag of the request, derivative term and all, unless Kpgov is 0.
        integrated = integrated + derivative * (_tracking_per_s(p.Kpgov, p.Kigov) * (p.Kpgov > 0))
    margin = np.maximum(p.Ldref / p.Kturb + p.Wfnl, high) - blocks.feedback("exhaust", start)
    allowed = blocks.feedback("load_limiter", start) + margin * p.Kpload
    selected = blocks.minimum(governed, allowed + np.where(_limits_load(p), 0.0, np.inf))
    request = blocks.lag("request", selected, np.zeros_like(p.Ka), limits, _request_rates(blocks, p, unit))
    # Whichever controller is not in charge follows the request, so neither winds up.
    tracking = (request - governed) * _tracking_per_s(p.Kpgov, p.Kigov)
    blocks.integrator("governor", integrated + tracking, start)
    tracking = (request - allowed) * _tracking_per_s(p.Kpload, p.Kiload)
    blocks.integrator("load_limiter", margin * p.Kiload + tracking, start)

    valve = blocks.lag("valve", request, p.Tact, rates=(p.Rclose, p.Ropen))
    fuel = valve * (1 + unit.speed * p.Flag)
    _measure_exhaust(blocks, p, fuel, unit.speed)
    burnt = blocks.delay("engine", fuel, p.Teng)
    power = blocks.lead_lag("turbine", (burnt - p.Wfnl) * p.Kturb, p.Tc, p.Tb)
    power = (power - unit.speed * np.maximum(p.Dm, 0.0)) * rating

    transducer.measure(power)
    if np.any(p.Rselect < 0):
        stroke = valve * (p.Rselect == VALVE_STROKE) + request * (p.Rselect != VALVE_STROKE)
        blocks.lag("stroke", stroke, 2 * _droop_loop_gain(p) * blocks.step_s)
    return power


def _rating(p: Parameters) -> Signal:
    """The turbine's rating, per unit on the unit's mva."""
    return np.where(p.Trate > 0, p.Trate / p.mva, 1.0)


def _widest(p: Parameters) -> Signal:
    """The load limiter never asks for more than 1."""
    return np.minimum(p.Vmax, 1.0)


def _derivative_gain(p: Parameters) -> Signal:
    """With no filter the derivative's block is bypassed, like any lead with no lag."""
    return p.Kdgov * (p.Tdgov > 0)


def _limits_load(p: Parameters) -> Signal:
    return (p.Kpload > 0) | (p.Kiload > 0)


def _tracking_per_s(proportional: Signal, integral: Signal) -> Signal:
    return integral / np.maximum(np.maximum(proportional, integral * QUICKEST_TRACKING_S), 1e-12)


def _droop_loop_gain(p: Parameters) -> Signal:
    return p.R * (p.Kpgov + _derivative_gain(p) / np.maximum(p.Tdgov, QUICKEST_TRACKING_S))


def _power_transducer_s(blocks: Blocks, p: Parameters) -> Signal:
    # A loop quicker than the step would chatter. Slowing it is an error that shrinks with the step.
    return np.maximum(p.Tpelec, 2 * _droop_loop_gain(p) * p.Kturb * blocks.step_s)


def _speed_error(blocks: Blocks, p: Parameters, unit: Inputs, start: Signal, power_change: Signal) -> Signal:
    error = -unit.sensed_speed - power_change * (p.R * (p.Rselect == ELECTRICAL_POWER))
    if np.any(p.Rselect < 0):
        error = error - (blocks.feedback("stroke", start) - start) * (p.R * (p.Rselect < 0))
    if np.any(p.Kimw):
        reach = 1.1 * p.R
        error = error + blocks.integrator("load_control", power_change * -p.Kimw, 0 * start, (-reach, reach))
    return blocks.clip(blocks.deadband(error, p.db, np.clip(-p.initial_pu, -p.db, p.db)), p.minerr, p.maxerr)


def _request_rates(blocks: Blocks, p: Parameters, unit: Inputs) -> tuple[Signal, Signal]:
    """The acceleration limiter lets the request rise by Ka·Δt·(Aset − acceleration) in a step."""
    spare = p.Aset - blocks.derivative("acceleration", unit.speed, p.Ta)
    return np.full_like(p.Ka, -np.inf), spare * p.Ka + np.where(p.Ka > 0, 0.0, np.inf)


def _measure_exhaust(blocks: Blocks, p: Parameters, fuel: Signal, speed: Signal) -> None:
    exponent = np.minimum(p.Dm, 0.0)
    if np.any(exponent):
        # (1 + speed) ** Dm, to second order.
        fuel = fuel * (1 + speed * exponent * (1 + speed * ((exponent - 1) / 2)))
    heat = blocks.lead_lag("radiation_shield", fuel, p.Tsa, p.Tsb)
    blocks.lag("exhaust", heat, np.maximum(p.Tfload, 2 * p.Kpload * np.maximum(blocks.step_s, SHORTEST_S)))


def output_range(p: Parameters) -> tuple[Signal, Signal]:
    low, high = ((valve - p.Wfnl) * p.Kturb for valve in (p.Vmin, _widest(p)))
    return low * _rating(p), np.minimum(high, np.where(_limits_load(p), p.Ldref, np.inf)) * _rating(p)


def gain(p: Parameters) -> Signal:
    droop = np.where(p.Rselect == ISOCHRONOUS, 0.0, np.where(p.Rselect < 0, p.R / p.Kturb, p.R))
    # With no integral action the proportional gain adds a droop of its own.
    droop = droop + np.where(p.Kigov > 0, 0.0, 1 / np.maximum(p.Kpgov * p.Kturb, 1e-12))
    opens = (p.Ropen > 0) & (p.maxerr > 0) & (p.Kpgov + p.Kigov > 0)
    share = beside_damping(p, p.R * (p.Rselect == ELECTRICAL_POWER) / _rating(p))
    return np.where(opens, share * _rating(p) / np.maximum(droop, LEAST_DROOP_PU), 0.0)


def joint_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    yield from ordered("Vmin", "Vmax")(values)
    if values["Rselect"] not in (ELECTRICAL_POWER, ISOCHRONOUS, VALVE_STROKE, REQUESTED_STROKE):
        yield "Rselect", "1, 0, -1 or -2"
    if values["Flag"] not in (0, 1):
        yield "Flag", "0 or 1"
    yield from ((name, "0 or less") for name in ("minerr", "Rclose") if values[name] > 0)


GGOV1 = GovernorModel(
    "ggov1",
    (
        Parameter(
            "Rselect", "droop acts on 1: power, 0: nothing, -1: the valve, -2: the request", 1.0, "any"
        ),
        Parameter("Flag", "fuel flow is 0: independent of speed, 1: proportional to it", 1.0),
        Parameter("R", "droop, pu", 0.04),
        Parameter("Tpelec", "power transducer time constant, s", 1.0),
        Parameter("maxerr", "upper limit of the speed error, pu", 0.05),
        Parameter("minerr", "lower limit of the speed error, pu", -0.05, "any"),
        Parameter("Kpgov", "proportional gain", 10.0),
        Parameter("Kigov", "integral gain, 1/s", 2.0),
        Parameter("Kdgov", "derivative gain, s", 0.0),
        Parameter("Tdgov", "derivative time constant, s", 1.0),
        Parameter("Vmax", "valve upper limit, pu", 1.0),
        Parameter("Vmin", "valve lower limit, pu", 0.15, "any"),
        Parameter("Tact", "actuator time constant, s", 0.5),
        Parameter("Kturb", "turbine gain", TYPICAL_GAIN, "positive"),
        Parameter("Wfnl", "no-load fuel flow, pu", TYPICAL_NO_LOAD_FUEL),
        Parameter("Tb", "turbine lag, s", 0.1),
        Parameter("Tc", "turbine lead, s", 0.0, "any"),
        Parameter("Teng", "engine dead time, s", 0.0),
        Parameter("Tfload", "load limiter time constant, s", 3.0),
        Parameter("Kpload", "load limiter proportional gain", 2.0),
        Parameter("Kiload", "load limiter integral gain, 1/s", 0.67),
        Parameter("Ldref", "load limit, pu", 1.0),
        Parameter("Dm", "above 0: damping, pu; below 0: exponent of speed in the exhaust heat", 0.0, "any"),
        Parameter("Ropen", "fastest opening, pu/s", 0.1),
        Parameter("Rclose", "fastest closing, below 0, pu/s", -0.1, "any"),
        Parameter("Kimw", "gain of the load controller that restores the output, 1/s", 0.0),
        Parameter("Aset", "acceleration limit, pu/s", 0.01),
        Parameter("Ka", "acceleration limiter gain; 0 is none", 10.0),
        Parameter("Ta", "acceleration limiter time constant, s", 0.1),
        Parameter("Trate", "turbine rating and base of this model, MW; 0 is the unit's mva", 0.0),
        Parameter("db", "deadband of the speed error, pu", 0.0),
        Parameter("Tsa", "temperature detection lead, s", 4.0),
        Parameter("Tsb", "temperature detection lag, s", 5.0),
        Parameter("Rup", "fastest rise of Ldref, which is constant here, pu/s", 99.0, "any"),
        Parameter("Rdown", "fastest fall of Ldref, pu/s", -99.0, "any"),
    ),
    equations,
    output_range,
    gain,
    limits_for=lambda p_max_pu: {
        "Ldref": p_max_pu,
        "Kturb": TYPICAL_GAIN * max(p_max_pu, 1.0),
    },
    joint_faults=joint_faults,
)
