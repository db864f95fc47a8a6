"""The blocks that machines, exciters and inverters need beside those of the governors."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from dynsr.dynamics.blocks import Blocks, Signal

Limits = tuple[Signal, Signal]


class NetworkBlocks(Blocks):
    @abstractmethod
    def loop(self, name: str, start: Signal, around: Callable[[Signal], Signal]) -> Signal:
        """The signal that equals `around` of itself. This loop may be quicker than the step."""

    @abstractmethod
    def second_order_and_slope(
        self, name: str, signal: Signal, a1_s: Signal, a2_s2: Signal
    ) -> tuple[Signal, Signal]:
        """`second_order`, and its rate of change."""

    @abstractmethod
    def where_above(self, first: Signal, second: Signal, then: Signal, otherwise: Signal) -> Signal: ...

    @abstractmethod
    def sqrt(self, signal: Signal) -> Signal: ...

    @abstractmethod
    def power(self, signal: Signal, exponent: Signal) -> Signal: ...

    def shaft(
        self, acceleration: Signal, frame: Signal, rad_s: float, angle: Signal
    ) -> tuple[Signal, Signal]:
        """The integrator "speed", which starts at 0, and the angle that it gains on the frame's speed."""
        speed = self.integrator("speed", acceleration, np.zeros_like(angle))
        return speed, self.integrator("angle", (speed - frame) * rad_s, angle)

    def magnitude(self, real: Signal, imaginary: Signal) -> Signal:
        return self.sqrt(real * real + imaginary * imaginary)

    def choose(self, flag: Signal, then: Signal, otherwise: Signal) -> Signal:
        """By a parameter."""
        if np.all(flag) or not np.any(flag):
            return then if np.all(flag) else otherwise
        return self.where_above(flag * 1.0, 0.5, then, otherwise)

    def transducer(self, name: str, signal: Signal, time_s: Signal) -> Signal:
        return self.lag(name, signal, time_s) if np.any(time_s) else signal

    def compensator(self, name: str, signal: Signal, lead_s: Signal, lag_s: Signal) -> Signal:
        """A lead-lag, which costs nothing where every unit has it bypassed."""
        return self.lead_lag(name, signal, lead_s, lag_s) if np.any(lag_s) else signal

    def limited_compensator(
        self, name: str, signal: Signal, times_s: tuple[Signal, Signal], start: Signal, limits: Limits
    ) -> Signal:
        """A (lead, lag) whose limits do not wind up: its state lags the limited output by the lead."""
        lead_s, lag_s = times_s
        if not np.any(lag_s):
            return self.clip(signal, *limits)
        # A bypassed block is one whose lead cancels its lag.
        lead_s, lag_s = np.where(lag_s > 0, lead_s, 1.0), np.where(lag_s > 0, lag_s, 1.0)
        state = self.clip(self.feedback(name, start), *limits)
        closing_s = np.maximum(np.where(lead_s > 0, lead_s, 1.0), 2 * self.step_s)
        free = np.where(lead_s > 0, 0.0, np.inf)
        rates = (limits[0] - state) / closing_s - free, (limits[1] - state) / closing_s + free
        state = self.lag(name, signal, lag_s, limits, rates)
        return self.clip(state + (signal - state) * (lead_s / lag_s), *limits)

    def washout(self, name: str, signal: Signal, gain_s: Signal, lag_s: Signal) -> Signal:
        """gain·s / (1 + lag·s), and 0 where there is no lag."""
        share = np.where(lag_s > 0, gain_s / np.where(lag_s > 0, lag_s, 1.0), 0.0)
        return (signal - self.lag(name, signal, lag_s)) * share

    def proportional_integral(
        self, name: str, error: Signal, gains: tuple[Signal, Signal], start: Signal, limits: Limits
    ) -> Signal:
        return self.clip(self.integrator(name, error * gains[1], start, limits) + error * gains[0], *limits)

    def biquad(
        self, name: str, signal: Signal, above: tuple[Signal, Signal], below: tuple[Signal, Signal]
    ) -> Signal:
        """(1 + b1·s + b2·s²) / (1 + a1·s + a2·s²), without the terms that would make it improper."""
        (b1, b2), (a1, a2) = above, below
        if not np.any(a1) and not np.any(a2):
            return signal
        value, slope = self.second_order_and_slope(name, signal, a1, a2)
        direct = np.where(a2 > 0, b2 / np.where(a2 > 0, a2, 1.0), b1 / np.where(a1 > 0, a1, np.inf))
        return value + (signal - value) * direct + slope * np.where(a2 > 0, b1 - a1 * direct, 0.0)
