"""WSIEG1: IEEEG1 with a deadband, backlash and a curved valve characteristic."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal
from dynsr.dynamics.governors import ieeeg1
from dynsr.dynamics.governors.base import GovernorModel, Inputs, Parameter, Parameters
from dynsr.model.fields import Array, Flags

POINTS = tuple((f"GV{k}", f"PGV{k}") for k in range(1, 6))
FAR_PU = 100.0
KNOTS = len(POINTS) + 2


def _points(values: Mapping[str, float]) -> list[tuple[float, float]]:
    """The characteristic as given, from the origin. Unused points are (0, 0); with none it is straight."""
    given = [(values[gate], values[flow]) for gate, flow in POINTS if values[gate] or values[flow]]
    points = list(dict.fromkeys(given)) or [(1.0, 1.0)]
    if max(points[-1]) < 1:
        points.append((1.0, 1.0))
    return [(0.0, 0.0), *points] if points[0][0] > 0 else points


def _curves(p: Parameters) -> tuple[Array, Array]:
    """Gate and flow as [knot, unit], with the end segments drawn out far beyond any limit."""
    names = [name for pair in POINTS for name in pair]
    curves = []
    for row in zip(*(getattr(p, name) for name in names), strict=True):
        knots = np.array(_points(dict(zip(names, row, strict=True))))
        for end, inner in ((0, 1), (-1, -2)):
            outward = knots[end] - knots[inner]
            knots[end] += outward * FAR_PU / abs(outward[0])
        curves.append(np.pad(knots, ((0, KNOTS - len(knots)), (0, 0)), mode="edge"))
    gates, flows = np.transpose(curves)
    return gates, flows


def _follow(blocks: Blocks | None, value: Signal, inputs: Array, outputs: Array) -> Signal:
    clip = np.clip if blocks is None else blocks.clip
    total = outputs[0]
    for (left, right), rise in zip(pairwise(inputs), np.diff(outputs, axis=0), strict=True):
        if np.any(right > left):
            total = (clip(value, left, right) - left) * (rise / np.maximum(right - left, 1e-12)) + total
    return total


def _held(p: Parameters) -> tuple[Flags, Flags]:
    """Whether IBLOCK puts the (lower, upper) limit at the starting output."""
    return np.isin(p.IBLOCK, (1, 3)) & (p.PMIN == 0), np.isin(p.IBLOCK, (2, 3)) & (p.PMAX == 0)


def equations(blocks: Blocks, p: Parameters, unit: Inputs) -> Signal:
    gates, flows = _curves(p)
    start, low, high = (
        _follow(None, power / ieeeg1.turbine_gain(p), flows, gates)
        for power in (unit.start, unit.low, unit.high)
    )
    held_low, held_high = _held(p)
    limits = np.where(held_low, start, low), np.where(held_high, start, high)
    speed = blocks.deadband(unit.sensed_speed, p.db1, p.initial_pu)
    if np.any(p.db2):
        # The servo reads the valve beyond the backlash, so it goes on until it has made up the play.
        play = blocks.clip(blocks.feedback("play", 0 * start), -p.db2, p.db2)
        stroke = ieeeg1.servo(blocks, p, speed, play + start, limits)
        valve = blocks.backlash("backlash", stroke, p.db2)
        blocks.lag("play", stroke - valve, np.zeros_like(p.db2))
    else:
        valve = ieeeg1.servo(blocks, p, speed, start, limits)
    return ieeeg1.turbine(blocks, p, _follow(blocks, valve, gates, flows))


def output_range(p: Parameters) -> tuple[Signal, Signal]:
    low, high = (_follow(None, gate, *_curves(p)) * ieeeg1.turbine_gain(p) for gate in (p.PMIN, p.PMAX))
    # A unit that is held at its output may be dispatched to any output.
    return low, np.where(_held(p)[1], FAR_PU, high)


def joint_faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    held = values["IBLOCK"] in (2, 3) and values["PMAX"] == 0
    yield from ieeeg1.joint_faults({**values, "PMAX": FAR_PU} if held else values)
    if values["IBLOCK"] not in (0, 1, 2, 3):
        yield "IBLOCK", "0, 1, 2 or 3"
    steps = np.diff(_points(values), axis=0)
    if not len(steps) or np.any(steps[:, 0] <= 0) or np.any(steps[:, 1] < 0) or not steps[:, 1].any():
        yield "GV1", "the first of points (GV, PGV) that rise in order"


WSIEG1 = GovernorModel(
    "wsieg1",
    (
        *ieeeg1.IEEEG1.own_parameters,
        Parameter("db1", "speed deadband, pu", 0.0),
        Parameter("err", "hysteresis of that deadband, pu; not modelled", 0.0),
        Parameter("db2", "valve backlash, to either side, pu", 0.0),
        *(
            Parameter(name, f"{what} at point {k} of the valve characteristic, pu", 0.0)
            for k, pair in enumerate(POINTS, 1)
            for name, what in zip(pair, ("position", "flow"), strict=True)
        ),
        Parameter("IBLOCK", "a limit of 0 means the starting output for 1: PMIN, 2: PMAX, 3: both", 0.0),
    ),
    equations,
    output_range,
    gain=lambda p: np.where(_held(p)[1], 0.0, ieeeg1.IEEEG1.gain(p)),
    limits_for=ieeeg1.IEEEG1.limits_for,
    joint_faults=joint_faults,
)
