"""What each unit does under a given frequency: its governor, its trigger and its synthetic inertia.

Units see nothing but the frequency, so playing a run's frequency back gives their power in that run, and
also what they would give at another output and reserve.
"""

import numpy as np

from dynsr.dynamics import runner
from dynsr.dynamics.fleet import Fleet
from dynsr.model.fields import Array


def power_change_mw(
    fleet: Fleet,
    frequency_hz: Array,
    step_s: float,
    p_mw: Array,
    reserve_mw: Array,
    inertia: float = 1.0,
    reserve_down_mw: Array | None = None,
) -> Array:
    """[case, unit, sample] for outputs and reserves given as [case, unit]. `inertia` is a factor."""
    speed_pu = fleet.system.speed_pu(frequency_hz)
    reserve_mw = fleet.usable_reserve_mw(p_mw, reserve_mw)
    change_mw = runner.play(fleet, speed_pu, step_s, p_mw, reserve_mw, reserve_down_mw)

    down_mw, up_mw = fleet.travel_mw(p_mw, reserve_mw, reserve_down_mw)
    for unit in np.flatnonzero(fleet.synthetic_mws):
        inertial_mw = -2 * inertia * fleet.synthetic_mws[unit] * np.gradient(speed_pu, step_s)
        limits_mw = -down_mw[:, unit, None], up_mw[:, unit, None]
        change_mw[:, unit] = np.clip(change_mw[:, unit] + inertial_mw, *limits_mw)

    time_s = step_s * np.arange(len(speed_pu))
    step_mw, length_s = fleet.step_mw_and_length_s(p_mw, reserve_mw)
    for index, unit in enumerate(fleet.triggered):
        since_s = time_s - _pick_up_s(
            frequency_hz, step_s, fleet.trigger_hz[unit], fleet.trigger_delay_s[unit]
        )
        change_mw[:, unit] = np.where(since_s >= 0, step_mw[:, index, None], 0.0)
        emptied = (since_s >= length_s[:, index, None]) & (step_mw[:, index, None] > 0)
        change_mw[:, unit] = np.where(emptied, -p_mw[:, unit, None], change_mw[:, unit])
    return change_mw


def _pick_up_s(frequency_hz: Array, step_s: float, threshold_hz: float, delay_s: float) -> float:
    # A relay that stops the fall at once leaves samples that only come near its threshold.
    reach_hz = np.abs(np.diff(frequency_hz, prepend=frequency_hz[0])) * (delay_s < step_s)
    below = np.concatenate([[False], frequency_hz - reach_hz < threshold_hz, [False]])
    for first, end in np.flatnonzero(np.diff(below)).reshape(-1, 2):
        if (end - first + 1) * step_s >= delay_s:
            return float(first * step_s + delay_s)
    return np.inf
