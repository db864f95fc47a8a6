"""The blocks that look back in time, for both kernels: they need only what a signal was a step ago."""

from abc import abstractmethod

from dynsr.dynamics.blocks import Blocks, Signal

SEGMENTS = 12
TINY = 1e-30


class Stepped(Blocks):
    @abstractmethod
    def recall(self, name: str, like: Signal) -> Signal:
        """What was kept under that name a step ago; at first, what `like` is before the event."""

    @abstractmethod
    def keep(self, name: str, signal: Signal) -> None: ...

    @abstractmethod
    def starting_as(self, like: Signal, signal: Signal) -> Signal:
        """`signal`, with the value that `like` has before the event."""

    @abstractmethod
    def where_above(self, first: Signal, second: Signal, then: Signal, otherwise: Signal) -> Signal: ...

    def stopwatch(self, name: str, signal: Signal) -> Signal:
        old_s, before = self.recall(name, 0.0), self.recall(f"{name} input", signal)
        share = self.clip(signal / self.maximum(signal - before, TINY), 0.0, 1.0)
        self.keep(name, new_s := old_s + self.where_above(old_s, 0.0, 1.0, share) * self.step_s)
        self.keep(f"{name} input", signal)
        return self.starting_as(0.0, new_s)

    def dead_time(self, name: str, signal: Signal, time_s: Signal) -> Signal:
        # The past is a broken line of a fixed number of segments, so that the code is the same at any step.
        # The newest grows until it is long enough, and then all move back by one.
        corner, open_s = self.recall(f"{name} corner", signal), self.recall(f"{name} open", 0.0) + self.step_s
        spans_s = [open_s, *(self.recall(f"{name} span {k}", 0.0) for k in range(SEGMENTS))]
        slopes = [
            (signal - corner) / open_s,
            *(self.recall(f"{name} slope {k}", 0.0) for k in range(SEGMENTS)),
        ]
        late, left_s = signal, time_s
        for span_s, slope in zip(spans_s, slopes, strict=True):
            back_s = self.minimum(span_s, left_s)
            late, left_s = late - slope * back_s, left_s - back_s

        long_s = time_s / SEGMENTS
        self.keep(f"{name} corner", self.where_above(open_s, long_s, signal, corner))
        self.keep(f"{name} open", self.where_above(open_s, long_s, 0.0, open_s))
        for k in range(SEGMENTS):
            self.keep(f"{name} span {k}", self.where_above(open_s, long_s, *spans_s[k : k + 2]))
            self.keep(f"{name} slope {k}", self.where_above(open_s, long_s, *slopes[k : k + 2]))
        return self.starting_as(signal, late)
