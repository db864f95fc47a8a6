"""The droop that tgov1, gast and inverter share: permanent, with a temporary one if wanted."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors.base import LEAST_DROOP_PU, Inputs, Parameter, Parameters, ordered

TEMPORARY_DROOP = (
    Parameter("Rtemp", "temporary droop, pu; 0 is none", 0.0, optional=True),
    Parameter("Treset", "its reset time, s", 5.0, "positive", optional=True),
)


def droop_order(blocks: Blocks, p: Parameters, unit: Inputs, speed: Signal) -> Signal:
    """The order that solves −speed = R·Δorder + Rtemp·(order − lag(order)). With R = 0 it is a PI."""
    if not np.any(p.Rtemp):
        return unit.start - speed / p.R
    reset = blocks.feedback("reset", unit.start) - unit.start
    order = unit.start + (reset * p.Rtemp - speed) / (p.R + p.Rtemp)
    blocks.lag("reset", blocks.clip(order, unit.low, unit.high), p.Treset)
    return order


def droop_gain(p: Parameters) -> Signal:
    return 1 / np.where(p.R > 0, p.R, LEAST_DROOP_PU)


def droop_and_limit_faults(low: str, high: str) -> Callable[[Mapping[str, float]], Iterator[tuple[str, str]]]:
    def faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
        if values["R"] == 0 and values["Rtemp"] == 0:
            yield "R", "above 0"
        yield from ordered(low, high)(values)

    return faults
