"""The control blocks as differential equations on NumPy arrays, for the reference integrator."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from dynsr.dynamics.blocks import SHORTEST_S, Blocks, Signal
from dynsr.dynamics.fleet import Group
from dynsr.model.fields import Array

STIFF_BELOW_S = 0.01


class Continuous(Blocks):
    """One group's governors. The first pass through the diagram finds the states and where they start."""

    def __init__(self, group: Group, p_mw: Array, reserve_mw: Array, down_mw: Array | None = None) -> None:
        self.group, self._settings = group, group.settings(p_mw, reserve_mw, down_mw)
        self._rows: dict[str, int] = {}
        self._fed_back: set[str] = set()
        self._times: dict[str, tuple[Array, Signal]] = {}
        self._starting, self._starts = True, list[Array]()
        self._states = self._rates = np.empty((0, 0))
        self.stiff = False
        self.power_before = group.power_pu(self, np.zeros(len(group.units)), self._settings)
        self._starting = False
        self.start = np.array(self._starts).ravel()

    def change_mw(self, speed: float, states: Array, rates: Array) -> Array:
        """Each unit's change of power. Fills `rates` with the derivatives of `states`."""
        self._states, self._rates = states.reshape(len(self._rows), -1), rates.reshape(len(self._rows), -1)
        return (self.group.power_pu(self, speed, self._settings) - self.power_before) * self.group.mva

    def _declare(self, name: str, start: Signal) -> Array:
        self._rows[name] = len(self._rows)
        self._starts.append(start + np.zeros(len(self.group.units)))
        return self._starts[-1]

    def _declare_time(self, name: str, time_s: Array) -> None:
        """A time constant of 0 makes a block a plain wire, and its state idle."""
        wire = time_s == 0
        self._times[name] = (
            np.where(wire, 0.0, 1 / np.where(wire, 1.0, time_s)),
            wire if wire.any() else None,
        )
        self.stiff |= bool(np.any(time_s[~wire] < STIFF_BELOW_S))

    def _limited(self, name: str, rate: Signal, limits: tuple[Signal, Signal] | None) -> Array:
        state = self._states[self._rows[name]]
        if limits is not None:
            low, high = limits
            if self.stiff:
                # An implicit method needs a continuous right-hand side: close in on a limit very fast.
                rate = self.clip(rate, (low - state) / SHORTEST_S, (high - state) / SHORTEST_S)
            else:
                rate = rate * np.where(rate > 0, state < high, state > low)
            state = self.clip(state, low, high)
        self._rates[self._rows[name]] = rate
        return state

    def lag(
        self,
        name: str,
        signal: Signal,
        time_s: Signal,
        limits: tuple[Signal, Signal] | None = None,
        rates: tuple[Signal, Signal] | None = None,
    ) -> Signal:
        if self._starting:
            needs_state: Signal = name in self._fed_back or (
                rates is not None and np.isfinite(rates).any(axis=0)
            )
            self._declare_time(name, np.maximum(time_s, SHORTEST_S * needs_state))
            return self._declare(name, signal if limits is None else self.clip(signal, *limits))
        per_s, wire = self._times[name]
        rate = (signal - self._states[self._rows[name]]) * per_s
        output = self._limited(name, rate if rates is None else self.clip(rate, *rates), limits)
        if wire is None:
            return output
        return np.where(wire, signal if limits is None else self.clip(signal, *limits), output)

    def integrator(
        self, name: str, rate: Signal, start: Signal, limits: tuple[Signal, Signal] | None = None
    ) -> Signal:
        return self._declare(name, start) if self._starting else self._limited(name, rate, limits)

    def second_order(self, name: str, signal: Signal, a1_s: Signal, a2_s2: Signal) -> Signal:
        if self._starting:
            self._declare_time(name, a1_s)
            self._declare_time(f"{name} slope", np.where(a1_s > 0, a2_s2 / np.maximum(a1_s, 1e-12), 0.0))
            self._declare(f"{name} slope", 0.0)
            return self._declare(name, signal)
        value, slope = self._states[self._rows[name]], self._states[self._rows[f"{name} slope"]]
        first_order = a2_s2 == 0
        self._rates[self._rows[name]] = np.where(first_order, (signal - value) * self._times[name][0], slope)
        bend = (signal - value - a1_s * slope) / np.where(first_order, np.inf, a2_s2)
        self._rates[self._rows[f"{name} slope"]] = bend
        return np.where(first_order & (a1_s == 0), signal, value)

    def water_column(self, name: str, gate: Signal, starting_time_s: Signal) -> Signal:
        if self._starting:
            self._declare_time(name, starting_time_s * gate / 2)
            return self._declare(name, gate) / gate
        root_head = np.where(starting_time_s == 0, 1.0, self._states[self._rows[name]] / gate)
        self._rates[self._rows[name]] = (1 - root_head**2) / np.maximum(starting_time_s, 1e-12)
        return root_head

    def backlash(self, name: str, signal: Signal, width: Signal) -> Signal:
        if self._starting:
            self.stiff = True
            return self._declare(name, signal)
        state = self._states[self._rows[name]]
        output = self.clip(state, signal - width, signal + width)
        self._rates[self._rows[name]] = (output - state) / SHORTEST_S
        return output

    def stopwatch(self, name: str, signal: Signal) -> Signal:
        nothing = np.zeros(np.shape(signal))
        running = (signal > 0) | (self.feedback(name, nothing) > SHORTEST_S)
        return self.integrator(name, 1.0 * running, nothing)

    def dead_time(self, name: str, signal: Signal, time_s: Signal) -> Signal:
        clock_s = self.integrator(f"{name} clock", 1.0, 0 * time_s)
        if self._starting:
            return signal
        times_s, values = self._pasts.setdefault(name, ([], []))
        # A solver that goes back in time has rejected what it tried beyond.
        kept = bisect_left(times_s, now_s := float(clock_s[0]))
        times_s[kept:], values[kept:] = [now_s], [signal + 0 * time_s]
        late = []
        for unit, then_s in enumerate(now_s - time_s):
            near = slice(max((after := bisect_left(times_s, then_s)) - 1, 0), after + 1)
            late.append(np.interp(then_s, times_s[near], [row[unit] for row in values[near]]))
        return np.array(late)

    @cached_property
    def _pasts(self) -> dict[str, tuple[list[float], list[Array]]]:
        return {}

    def feedback(self, name: str, start: Signal) -> Signal:
        self._fed_back.add(name)
        return start if self._starting else self._states[self._rows[name]]

    def minimum(self, first: Signal, second: Signal) -> Signal:
        return np.minimum(first, second)

    def maximum(self, first: Signal, second: Signal) -> Signal:
        return np.maximum(first, second)
