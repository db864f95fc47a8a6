"""The control blocks as one step of the network kernel.

As in the uniform kernel, a lag follows exactly an input that is linear across the step. Here a block keeps
its state and its last input apart, so the length of the step can change: a constant has a value for each
length. The first length is as good as 0, and carries a jump through the diagram while the states stay.
"""

from collections.abc import Callable
from math import factorial
from typing import Any

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import Limits, NetworkBlocks
from dynsr.dynamics.network.vector import OWN, Code, Value, gain_of, start_of
from dynsr.dynamics.stepped import Stepped
from dynsr.model.fields import Array

INSTANT_S = 1e-12


def _bare(signal: Signal) -> Signal:
    """Without its start, which is not worth working out inside a block."""
    return signal.known_as(None, signal.gain) if isinstance(signal, Value) else signal


class Stepper(NetworkBlocks, Stepped):
    def __init__(self, spans_s: Array) -> None:
        self.code = Code()
        self.step_s: Any = spans_s[:, None]
        self.per_s = np.where(self.step_s > INSTANT_S, 1 / self.step_s, 0.0)
        self.starts: list[Any] = []
        """Of the item's own rows."""
        self._rows: dict[str, tuple[int, Value]] = {}
        self._kept: dict[str, Signal] = {}
        self._weights: dict[str, tuple[Array, Array]] = {}

    def _old(self, name: str, start: Any) -> Value:
        if name not in self._rows:
            self._rows[name] = len(self.starts), self.code.load(OWN, len(self.starts))
            self.starts.append(start[0] if np.ndim(start) == 2 else start)
        return self._rows[name][1]

    def _swap(self, name: str, signal: Signal) -> Value:
        """What the signal was a step ago."""
        self._kept[name] = signal
        return self._old(name, start_of(signal))

    def _keep(self, name: str, new: Value, start: Any) -> Value:
        self._kept[name] = new
        if f"{name} trend" in self._rows:
            self._kept[f"{name} trend"] = (new.known_as(None) - self._rows[name][1]) * self.per_s
        return new.known_as(start, new.gain)

    def recall(self, name: str, like: Signal) -> Signal:
        return self._old(name, start_of(like))

    def keep(self, name: str, signal: Signal) -> None:
        self._kept[name] = signal

    def starting_as(self, like: Signal, signal: Signal) -> Signal:
        return signal.known_as(start_of(like))

    def commit(self) -> None:
        """Without this, the step is only tried."""
        for name, signal in self._kept.items():
            self.code.store(OWN, self._rows[name][0], signal)

    def feedback(self, name: str, start: Signal) -> Signal:
        return (self._old(name, start) + self._old(f"{name} trend", 0.0) * self.step_s).known_as(start)

    def loop(self, name: str, start: Signal, around: Callable[[Signal], Signal]) -> Signal:
        # A Newton step at the loop's steepest gain, which cannot overshoot, and then a secant step.
        first = self.feedback(name, start)
        first_out = around(first.known_as(start, 1.0))
        gain = gain_of(first_out)
        first_out = first_out.known_as(None)
        move = (first_out - first) / (1.0 if gain is None else 1 - np.minimum(gain, 0.0))
        second = (first + move).known_as(start)
        second_out = around(second).known_as(None)
        slope = self.minimum((second_out - first_out) * move / (move * move + 1e-28), 0.0)
        third = second + (second_out - second) / (1 - slope)
        return self._keep(name, around(third.known_as(start)), start)

    def lag(
        self,
        name: str,
        signal: Signal,
        time_s: Signal,
        limits: Limits | None = None,
        rates: Limits | None = None,
    ) -> Signal:
        if name not in self._weights:
            steps = np.maximum(time_s / self.step_s, 1e-30)
            settled = -np.expm1(-1 / steps)
            self._weights[name] = settled, 1 - steps * settled
        settled, followed = self._weights[name]
        start = start_of(signal)
        if limits is not None:
            start = np.minimum(np.maximum(start, start_of(limits[0])), start_of(limits[1]))
        old, before = self._old(name, start), self._swap(f"{name} input", signal)
        new = old + (before - old) * settled + (signal - before) * followed
        if rates is not None:
            new = self.clip(new, old + _bare(rates[0]) * self.step_s, old + _bare(rates[1]) * self.step_s)
        return self._keep(name, new if limits is None else self.clip(new, *limits), start)

    def integrator(self, name: str, rate: Signal, start: Signal, limits: Limits | None = None) -> Signal:
        new = self._old(name, start) + (self._swap(f"{name} input", rate) + rate) * (self.step_s / 2)
        return self._keep(name, new if limits is None else self.clip(new, *limits), start)

    def shaft(
        self, acceleration: Signal, frame: Signal, rad_s: float, angle: Signal
    ) -> tuple[Signal, Signal]:
        # Verlet's rule: the angle needs no torque from the end of the step, and swings keep their size.
        speed = self.integrator("speed", acceleration, np.zeros_like(angle))
        mean = self._old("speed", None) + self._old("speed input", None) * (self.step_s / 2)
        gained = (mean - (self._swap("frame", frame) + frame) * 0.5) * (self.step_s * rad_s)
        return speed, self._keep("angle", self._old("angle", angle) + gained, angle)

    def second_order(self, name: str, signal: Signal, a1_s: Signal, a2_s2: Signal) -> Signal:
        return self.second_order_and_slope(name, signal, a1_s, a2_s2)[0]

    def second_order_and_slope(
        self, name: str, signal: Signal, a1_s: Signal, a2_s2: Signal
    ) -> tuple[Signal, Signal]:
        wire = (a1_s == 0) & (a2_s2 == 0)
        a1 = np.maximum(a1_s, 1e-7)
        a2 = np.maximum(a2_s2, a1 * 1e-7)
        # The small term parts a double root.
        root = np.sqrt(a1 * a1 - 4 * a2 + 1e-12j * a2)
        slow, quick = -2 / (a1 + root), -(a1 + root) / (2 * a2)
        slow_left, quick_left = np.exp(slow * self.step_s), np.exp(quick * self.step_s)
        kick = ((slow_left - quick_left) / (slow - quick)).real
        stays = ((slow * quick_left - quick * slow_left) / (slow - quick)).real
        follows = np.where(self.per_s > 0, 1 - (a1 * (1 - stays) + kick) * self.per_s, 0.0)

        start = start_of(signal)
        value, slope = self._old(name, start), self._old(f"{name} slope", 0.0)
        before = self._swap(f"{name} input", signal)
        gap, rise = before - value, signal - before
        new = value + gap * (1 - stays) + slope * kick + rise * follows
        new_slope = gap * (kick / a2) + slope * (stays - a1 * kick / a2) + rise * ((1 - stays) * self.per_s)
        new = self._keep(name, self.choose(wire, signal, new), start)
        return new, self._keep(f"{name} slope", new_slope, 0.0)

    def water_column(self, name: str, gate: Signal, starting_time_s: Signal) -> Signal:
        # The trapezoid rule would ring for a very short column, which takes the backward rule instead.
        new_s = np.where(starting_time_s < self.step_s, 1.0, 0.5) * self.step_s
        flow, old = self._old(f"{name} flow", start_of(gate)), self._old(name, 1.0)
        known = flow * starting_time_s + (1 - old * old) * (self.step_s - new_s) + new_s
        scaled = _bare(gate) * starting_time_s
        root_head = 2 * known / (scaled + self.sqrt(self.maximum(scaled * scaled + known * (4 * new_s), 0.0)))
        self._kept[f"{name} flow"] = root_head * gate
        return self._keep(name, root_head, np.ones_like(starting_time_s))

    def backlash(self, name: str, signal: Signal, width: Signal) -> Signal:
        start = start_of(signal)
        return self._keep(name, self.clip(self._old(name, start), signal - width, signal + width), start)

    def where_above(self, first: Signal, second: Signal, then: Signal, otherwise: Signal) -> Signal:
        return self.code.where_above(first, second, then, otherwise)

    def minimum(self, first: Signal, second: Signal) -> Signal:
        return self.where_above(second, first, first, second)

    def maximum(self, first: Signal, second: Signal) -> Signal:
        return self.where_above(first, second, first, second)

    def sqrt(self, signal: Signal) -> Signal:
        return self.code.function("sqrt", signal)

    def power(self, signal: Signal, exponent: Signal) -> Signal:
        return self.code.function("pow", signal, exponent)

    def cos_sin(self, angle: Value) -> tuple[Value, Value]:
        """By the series of half the angle, to 1e-13: the library's functions take one number at a time."""
        angle = angle.known_as(None)
        half = angle * 0.5 - self.code.function("rint", angle / (2 * np.pi)) * np.pi
        square = half * half
        cos: Signal = 1 / factorial(16)
        sin: Signal = 1 / factorial(17)
        for order in range(14, -1, -2):
            cos, sin = 1 / factorial(order) - square * cos, 1 / factorial(order + 1) - square * sin
        sin = sin * half
        return cos * cos - sin * sin, 2 * sin * cos
