"""Where an event begins in a recording."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dynsr.formats.measured import Measured
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array

LEAD_IN_S = 5.0
STEP_S = 0.1
LEAST_SHARE = 0.05
"""Of the simulated movement. A recording that moves less does not show this event."""
LEAST_RATIO = 4.0
"""Of the movement to the scatter."""
PLAIN_SHARE = 0.2
"""A recording that moves this far shows the event, whatever its shape."""
MOSTLY = 2.0


def find_onset(trace: Measured, model_s: Array, change_hz: Array, search_s: float, file: str) -> float:
    """The time near 0 s at which the recording best takes the shape of the simulation, up to its extreme.

    The size and the level are free, so the stated values need not be right.
    """
    known = np.isfinite(trace.frequency_hz)
    time_s, frequency_hz = trace.time_s[known], trace.frequency_hz[known]
    way = direction(change_hz)
    near_extreme = way * change_hz >= 0.9 * (way * change_hz).max()
    lasts_s = max(model_s[near_extreme.argmax()], 2 * np.median(np.diff(time_s)), 1.0)
    offsets_s = STEP_S * np.arange(-round(LEAD_IN_S / STEP_S), round(lasts_s / STEP_S) + 1)
    shape = np.interp(offsets_s, model_s, change_hz, left=0.0)
    shape -= shape.mean()
    onsets_s = np.arange(max(-search_s, time_s[0]), min(search_s, time_s[-1]) + STEP_S / 2, STEP_S)
    if not len(onsets_s):
        problem = f"it begins {time_s[0]:g} s after the start"
        raise InputError(Fault(problem, "Give the time of the event as the start", file))
    grid_s = onsets_s[0] + offsets_s[0] + STEP_S * np.arange(len(onsets_s) + len(shape) - 1)
    windows = sliding_window_view(np.interp(grid_s, time_s, frequency_hz), len(shape))
    shares = windows @ shape / (shape @ shape)
    best, reverse = shares.argmax(), shares.argmin()
    verbs = ("falls", "rises")[:: -int(way)]
    scatter_hz = np.std(windows[best] - shares[best] * shape)
    comes_first = reverse < best and -shares[reverse] > MOSTLY * shares[best]
    if -shares[reverse] > LEAST_SHARE and (comes_first or shares[best] < LEAST_SHARE):
        problem = f"the frequency {verbs[1]} {_when(onsets_s[reverse])}, and after this event it {verbs[0]}"
        raise InputError(Fault(problem, 'Check the start. Lost load is written as "50 MW of load"', file))
    has_shape = shares[best] >= LEAST_SHARE and shares[best] * np.ptp(shape) >= LEAST_RATIO * scatter_hz
    before_hz = frequency_hz[time_s <= onsets_s[best]]
    later_hz = np.interp(onsets_s[best] + model_s, time_s, frequency_hz) - np.median(before_hz)
    plain_hz = max(PLAIN_SHARE * (way * change_hz).max(), LEAST_RATIO * before_hz.std())
    if not has_shape and (way * later_hz).max() < plain_hz:
        require_no_gap(trace, -search_s, search_s + lasts_s, file)
        problem = (
            f"the frequency never moves as it would after this event, within {search_s:g} s of the start"
        )
        raise InputError(Fault(problem, "Check the start and its time zone, or search further", file))
    return float(onsets_s[best])


def direction(change_hz: Array) -> float:
    """Of the first real movement: -1 for a fall. A later overshoot may be larger."""
    return float(np.sign(change_hz[np.argmax(np.abs(change_hz) >= 0.2 * np.abs(change_hz).max())]))


def require_no_gap(trace: Measured, from_s: float, to_s: float, file: str) -> None:
    if gap := trace.gap(from_s, to_s):
        problem = f"there is a gap inside the event, from {gap[0]:z.1f} to {gap[1]:z.1f} s after the start"
        remedy = "Fill it from another recorder, end the horizon before it, or leave the event out"
        raise InputError(Fault(problem, remedy, file))


def _when(time_s: float) -> str:
    return f"{abs(time_s):.0f} s {'before' if time_s < 0 else 'after'} the start"
