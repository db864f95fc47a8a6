"""What both integrators give for one run."""

from dataclasses import dataclass, field

import numpy as np

from dynsr.dynamics.network.case import Case
from dynsr.grid.ac import Phasors
from dynsr.model.fields import Array, Flags, Indices

ROCOF_WINDOW_S = 0.5
LEAST_SWING, LEAST_GROWTH, SWING_SAMPLES = 1e-4, 1.1, 50
WIDE_SWING, LEAST_DECAY = 1e-3, 0.95
DETAILS = ("speed", "angle", "efd", "order", "boost", "inertial", "torque", "voltage")


def recorded_items(case: Case, name: str) -> Indices:
    if name == "voltage":
        return np.arange(len(case.load))
    return np.flatnonzero(case.forming if name in ("speed", "angle", "efd") else case.running)


@dataclass(eq=False)
class Outcome:
    """Speeds are deviations per unit. After an instability, traces are NaN."""

    verdict: int
    ended_s: float
    nadir: float
    nadir_s: float
    peak: float
    final: float
    rocof_per_s: float
    acted_s: Array
    """For the relays, and then the run's own switches; inf for one that never picked up."""
    lowest_pu: Array
    """By bus."""
    last_voltage: Phasors
    last_angle_rad: Array
    """By unit: how far it has moved, in a frame that turns with the centre of inertia."""
    centre: Array
    details: dict[str, Array]
    """[sample, recorded item] for each of DETAILS, if they were asked for."""
    lowest_speed: Array
    """By machine, like the next."""
    steepest_per_s: Array
    """Over ROCOF_WINDOW_S."""
    dropped_s: Array
    """By node: when it left this area; inf if it did not."""
    growing: Flags
    """By machine still on line: its swing against the centre of inertia grows, or stays wide, to the end."""
    step_s: float = 0.0
    settled: bool = True
    """False if the answer still moved at the shortest step."""
    peak_s: float = 0.0
    areas: dict[int, "Outcome"] = field(default_factory=dict)
    """If the run may split: that of each part that has a lane. See `areas.merged`."""


def local_extremes(speed: Array, sample_s: float) -> tuple[Array, Array]:
    """From [sample, ...]: the lowest speed, and the steepest slope over the window, with its sign."""
    if len(speed) < 2:
        return speed[0], 0 * speed[0]
    width = min(max(round(ROCOF_WINDOW_S / sample_s), 1), len(speed) - 1)
    change = speed[width:] - speed[:-width]
    rise, fall = change.max(axis=0), change.min(axis=0)
    return speed.min(axis=0), np.where(rise > -fall, rise, fall) / (width * sample_s)


def steepest_mean(speed: Array, horizon_s: float, window_s: float) -> float:
    """Over any window, with its sign, from even samples up to the horizon or until they are NaN."""
    known = np.isfinite(speed)
    time_s, speed = np.linspace(0, horizon_s, len(speed))[known], speed[known]
    ends_s = np.append(time_s, window_s)
    change = np.interp(ends_s, time_s, speed) - np.interp(ends_s - window_s, time_s, speed)
    return float(change[abs(change).argmax()] / window_s)


def growing_swings(speed: Array, centre: Array) -> Flags:
    """From [sample, ...]: whether the swing widens in each of the last three fifths of the run.

    A wide swing counts unless it narrows, since limits stop the growth of an unstable one.
    """
    fifth = len(speed) // 5
    if fifth < SWING_SAMPLES:
        return np.zeros(speed.shape[1:], bool)
    apart = speed[-4 * fifth :: 2] - centre[-4 * fifth :: 2]
    swings = np.array([np.ptp(part, axis=0) for part in np.array_split(apart, 4)])
    widens = (swings[1:] > LEAST_GROWTH * swings[:-1]).all(axis=0) & (swings[-1] > LEAST_SWING)
    return widens | (swings[-1] > np.maximum(LEAST_DECAY * swings[1:3].max(axis=0), WIDE_SWING))
