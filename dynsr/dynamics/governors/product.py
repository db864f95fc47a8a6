"""A unit that responds as a row of products.csv: a share of its award, whatever its size.

It is not among MODELS, as it has no table of parameters: `Unit.product` selects it.
"""

from collections.abc import Callable

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters
from dynsr.dynamics.governors.inverter import within_charge
from dynsr.model import ResponseProduct

EDGE_HZ = 2e-4
"""An order that jumps to 100 % does so across this band, as an integrator needs it continuous."""
QUICKEST_S = 1e-3
NEVER = 1e9
STIFFEST_DROOP_PU = 0.002


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    # A fixed step would move a jump to the next sample. Timers place it between samples, so that the energy
    # delivered is right, and moves smoothly with the loss.
    step_s = np.maximum(blocks.step_s, QUICKEST_S)
    fall, start = unit.speed * -p.way, p.initial_pu * -p.way
    since_s = blocks.stopwatch("started", fall - _ahead(p.first, start, p.edge))
    early_s = np.maximum(p.delay - step_s / 2, 0.0)

    late = blocks.dead_time("delay", fall, np.where(p.jumps > 0, early_s, p.delay)) if p.delay.any() else fall
    # What was ordered before the event is part of the output already. A jump waits for the event.
    start_on_curve = np.where(p.jumps > 0, np.minimum(start, p.deadband), start)
    given = _curve(np.clip, p, start_on_curve)
    order = _curve(blocks.clip, p, late + start_on_curve) - given
    triggered_s = blocks.stopwatch("triggered", fall - _ahead(p.trigger, start, p.edge))
    triggered = _rise(blocks.clip, triggered_s, early_s, step_s) - given
    rise_s = np.maximum(p.ramp, step_s)
    at_most = _rise(blocks.clip, since_s, np.maximum(p.delay + (p.ramp - rise_s) / 2, 0.0), rise_s)
    order = blocks.minimum(blocks.maximum(order, triggered), at_most)

    rate = 1 / np.maximum(p.ramp, 1 / NEVER)
    share = blocks.lag("lag", blocks.lag("ramp", order, 0 * p.ramp, rates=(-rate, rate)), p.lag)
    share = share * (
        1 - _rise(blocks.clip, since_s, np.maximum(p.delay + p.sustain - step_s / 2, 0.0), step_s)
    )
    award = np.where(p.way > 0, unit.high, unit.low) - unit.start
    return within_charge(blocks, p, unit, share * award + unit.start)


def _rise(clip: Callable[..., Signal], signal: Signal, begin: Signal, width: Signal) -> Signal:
    return clip((signal - begin) / width, 0.0, 1.0)


def _curve(clip: Callable[..., Signal], p: Parameters, distance: Signal) -> Signal:
    lower = _rise(clip, distance, p.deadband, p.knee - p.deadband) * p.below_knee
    return lower + _rise(clip, distance, p.knee, p.full - p.knee) * p.above_knee


def _ahead(level: Signal, start: Signal, edge: Signal) -> Signal:
    return np.maximum(level - start, edge / 2)


def parameters_of(
    product: ResponseProduct, limits_pu: tuple[float, float], nominal_hz: float
) -> dict[str, float]:
    deadband_hz, jumps = product.deadband_hz, product.full_hz is None
    full_hz = product.full_hz or deadband_hz + EDGE_HZ
    trigger_hz = NEVER if product.trigger_hz is None else abs(nominal_hz - product.trigger_hz)
    follows = not jumps or product.trigger_hz is None
    knee = 0.5 if product.knee_pct is None else product.knee_pct / 100
    distances_hz = {
        "edge": EDGE_HZ,
        "first": deadband_hz if follows else trigger_hz,
        "deadband": deadband_hz,
        "knee": product.knee_hz or (deadband_hz + full_hz) / 2,
        "full": full_hz,
        "trigger": trigger_hz,
    }
    return {name: hz / nominal_hz for name, hz in distances_hz.items()} | {
        "way": product.way,
        "jumps": float(jumps),
        "below_knee": knee * follows,
        "above_knee": (1 - knee) * follows,
        "delay": product.delay_s,
        "ramp": product.ramp_s,
        "lag": product.lag_s,
        "sustain": product.sustain_s or NEVER,
        "PMIN": limits_pu[0],
        "PMAX": limits_pu[1],
    }


_MEANINGS = {
    "edge": "EDGE_HZ, pu",
    "first": "where the response begins, pu from nominal",
    "deadband": "pu from nominal",
    "knee": "pu from nominal",
    "full": "pu from nominal",
    "trigger": "pu from nominal",
    "way": "1 up, -1 down",
    "jumps": "1 if the order is all or nothing",
    "below_knee": "share of the order",
    "above_knee": "share of the order",
    "delay": "s",
    "ramp": "s",
    "lag": "s",
    "sustain": "s",
    "PMIN": "lower limit, pu",
    "PMAX": "upper limit, pu",
}
PRODUCT = GovernorModel(
    "product",
    tuple(Parameter(name, meaning, 0.0, "any") for name, meaning in _MEANINGS.items()),
    equations,
    output_range=lambda p: (p.PMIN, p.PMAX),
    gain=lambda p: (p.PMAX - np.minimum(p.PMIN, 0.0)) / np.maximum(p.full, STIFFEST_DROOP_PU),
    limits_for=lambda p_max_pu: {"PMAX": p_max_pu},
)
