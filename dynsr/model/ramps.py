"""How far plant may move from one period to the next. The schedule and the market share these rules."""

from typing import NamedTuple


class Limits(NamedTuple):
    """Of plant that runs, in one period."""

    minimum_mw: float
    capacity_mw: float


class Ramp(NamedTuple):
    """A limit that moves faster than the plant, as in an outage, overrules its ramp."""

    ramp_mw: float
    """In one period."""
    before: Limits
    after: Limits
    down_mw: float | None = None
    """Replaces `ramp_mw` downwards."""
    first_mw: float | None = None
    """The plant's own limit in the first period of a run, in place of its ramp."""
    last_mw: float | None = None

    @property
    def rise_mw(self) -> float:
        return max(self.ramp_mw, self.after.minimum_mw - self.before.minimum_mw)

    @property
    def fall_mw(self) -> float:
        down_mw = self.ramp_mw if self.down_mw is None else self.down_mw
        return max(down_mw, self.before.capacity_mw - self.after.capacity_mw)

    @property
    def start_mw(self) -> float:
        """The most in the first period of a run."""
        own_mw = self.ramp_mw if self.first_mw is None else self.first_mw
        return min(max(own_mw, self.after.minimum_mw), self.after.capacity_mw)

    @property
    def stop_mw(self) -> float:
        """The most in its last period."""
        is_own = self.last_mw is not None and self.after.capacity_mw != 0
        own_mw = (self.last_mw or 0.0) if is_own else self.fall_mw
        return min(max(own_mw, self.before.minimum_mw), self.before.capacity_mw)
