"""A must-run unit that is off still serves its minimum down time. When is known before any day is solved."""

from math import ceil

import numpy as np

from dynsr.formats.schedule_state import Prior
from dynsr.model import System
from dynsr.model.series import AVAILABILITY, MINIMUM, Profile, Series


def with_must_run_resting(system: System, first: int, initial: list[Prior] | None) -> Series:
    """The system's series, with such units out of service for that time, from the period `first` on.

    A unit with a series of minima runs when that says so.
    """
    series = system.series
    assert series is not None
    none = Profile((), np.empty((len(series), 0)))
    names, values = series.profiles.get(AVAILABILITY, none)
    shares, changed = dict(zip(names, values.T, strict=True)), False
    for u, unit in enumerate(system.units):
        if (
            not (unit.must_run and unit.min_down_h)
            or unit.always_online
            or unit.unit in series.profiles.get(MINIMUM, none).names
        ):
            continue
        out, resting = series.out_of_service(unit), np.zeros(len(series), bool)
        state = Prior(None, None) if initial is None else initial[u]
        was_on, free_at = bool(state.online), first
        if state.online is False and state.unchanged_h < unit.min_down_h:
            free_at += ceil((unit.min_down_h - state.unchanged_h) / series.step_h - 1e-9)
        for t in range(first, len(series)):
            if was_on and out[t]:
                free_at = t + ceil(unit.min_down_h / series.step_h - 1e-9)
            resting[t], was_on = t < free_at and not out[t], t >= free_at and not out[t]
        if resting.any():
            shares[unit.unit], changed = shares.get(unit.unit, 1.0) * ~resting, True
    if not changed:
        return series
    return Series(
        series.times,
        {**series.profiles, AVAILABILITY: (list(shares), np.column_stack(list(shares.values())))},
    )
