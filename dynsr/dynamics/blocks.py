"""The control blocks that governors are built from.

A governor is a plain function that wires blocks together. The reference integrator runs it on NumPy
arrays to get derivatives; the kernel runs it on symbols to get code. Each supplies the few abstract
blocks below, so a governor's equations are written once.

Signals allow + - * /. Parameters and starting values are NumPy arrays with one value a unit, so any
NumPy function may be applied to those, but not to a signal.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

Signal = Any

SHORTEST_S = 1e-4
"""Stands in for a time constant of 0 where 0 would mean a pure derivative or an algebraic loop."""

SMALLEST_GATE_PU = 1e-4
DELAY_SECTIONS = 4


class Blocks(ABC):
    """Every block starts in equilibrium with its input. Names are unique within a governor."""

    step_s = 0.0
    """The fixed step, if there is one. A feedback loop must not be much quicker than it."""

    @abstractmethod
    def lag(
        self,
        name: str,
        signal: Signal,
        time_s: Signal,
        limits: tuple[Signal, Signal] | None = None,
        rates: tuple[Signal, Signal] | None = None,
    ) -> Signal:
        """1 / (1 + T·s), with (low, high) limits that do not wind up and (down < 0, up > 0) rates."""

    @abstractmethod
    def integrator(
        self, name: str, rate: Signal, start: Signal, limits: tuple[Signal, Signal] | None = None
    ) -> Signal:
        """1 / s, with limits that do not wind up."""

    @abstractmethod
    def second_order(self, name: str, signal: Signal, a1_s: Signal, a2_s2: Signal) -> Signal:
        """1 / (1 + a1·s + a2·s²)."""

    @abstractmethod
    def water_column(self, name: str, gate: Signal, starting_time_s: Signal) -> Signal:
        """Flow over gate, the root of the head, in a rigid penstock: Tw·dq/dt = 1 − (q / gate)²."""

    @abstractmethod
    def backlash(self, name: str, signal: Signal, width: Signal) -> Signal:
        """Stays where it is until the signal is `width` away, and is then dragged along."""

    @abstractmethod
    def stopwatch(self, name: str, signal: Signal) -> Signal:
        """The seconds since the signal first rose above 0."""

    @abstractmethod
    def dead_time(self, name: str, signal: Signal, time_s: Signal) -> Signal:
        """What a continuous signal was that long ago. Dearer than `delay`, but nothing comes early."""

    @abstractmethod
    def feedback(self, name: str, start: Signal) -> Signal:
        """The output of the lag or integrator of that name, which is wired further down."""

    @abstractmethod
    def minimum(self, first: Signal, second: Signal) -> Signal: ...

    @abstractmethod
    def maximum(self, first: Signal, second: Signal) -> Signal: ...

    def clip(self, signal: Signal, low: Signal, high: Signal) -> Signal:
        return self.minimum(self.maximum(signal, low), high)

    def deadband(self, signal: Signal, width: Signal, start: Signal = 0.0) -> Signal:
        """Zero within ±width, and without a jump at its edges. A signal of 0 lies `start` from the middle."""
        if not np.any(width):
            return signal
        if np.any(start):
            return signal - self.clip(signal + start, -width, width) + np.clip(start, -width, width)
        return signal - self.clip(signal, -width, width)

    def lead_lag(self, name: str, signal: Signal, lead_s: Signal, lag_s: Signal) -> Signal:
        """(1 + lead·s) / (1 + lag·s). A lag of 0 bypasses the block, as in the established simulators."""
        return self.lead(name, signal, np.where(lag_s == 0, 0.0, lead_s), lag_s)

    def lead(self, name: str, signal: Signal, lead_s: Signal, lag_s: Signal) -> Signal:
        """The same, but a lag of 0 leaves the lead: for part of a larger block that has further poles."""
        lag_s = np.where(lead_s == 0, lag_s, np.maximum(lag_s, np.minimum(SHORTEST_S, np.abs(lead_s))))
        lagged = self.lag(name, signal, lag_s)
        return lagged + (signal - lagged) * (lead_s / np.where(lag_s == 0, 1.0, lag_s))

    def derivative(self, name: str, signal: Signal, lag_s: Signal) -> Signal:
        """s / (1 + lag·s)."""
        lag_s = np.maximum(lag_s, SHORTEST_S)
        return (signal - self.lag(name, signal, lag_s)) / lag_s

    def delay(self, name: str, signal: Signal, time_s: Signal) -> Signal:
        """A dead time, as a chain of all-pass (Padé) sections. Put limits after it: a step overshoots."""
        half_s = time_s / (2 * DELAY_SECTIONS)
        for section in range(DELAY_SECTIONS if np.any(time_s) else 0):
            signal = 2 * self.lag(f"{name}{section}", signal, half_s) - signal
        return signal
