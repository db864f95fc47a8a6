"""Things that happen to a system: the events of one simulation, and outages that are not one unit."""

from dataclasses import fields
from typing import Annotated

from pydantic import Field

from dynsr.model.fields import Name, NonNegative, Percent, Positive, Probability, record

Share = Annotated[Percent, Field(gt=0)]
EVERY_OUTAGE = "*"
"""In place of an outage's name, for a knock-on row that any event can set off."""


@record
class Event:
    """A unit's or a branch's trip, or a loss in MW, at a time or when the frequency sets it off."""

    unit: Name | None = None
    loss_mw: float | None = None
    """Infeed that is lost; negative for a loss of load."""
    time_s: NonNegative | None = None
    """Blank, with no other cause: 0 s."""
    below_hz: Positive | None = None
    above_hz: Positive | None = None
    delay_s: NonNegative = 0.0
    """How long the frequency must stay past that level, or the RoCoF past rocof_hz_s."""
    bus: Name | None = None
    """Where loss_mw is lost. Blank: at the loads, in proportion."""
    branch: Name | None = None
    """One that opens: "2-4", or "2-4 #2" for the circuit with that ID."""
    injection: Name | None = None
    """A bus whose injection_mw is lost, import or export."""
    share_pct: Share | None = None
    """With unit: this share of its output is lost, and it stays on line."""
    ramp_s: NonNegative = 0.0
    """The loss grows along a straight line over this time."""
    rocof_hz_s: Positive | None = None
    """It happens once the frequency changes faster than this, either way, over rocof_window_s."""
    link: Name | None = None
    """One that trips, at both ends."""

    @property
    def level_hz(self) -> float | None:
        return self.below_hz or self.above_hz

    @property
    def conditional(self) -> bool:
        """It happens only if the frequency sets it off."""
        return self.level_hz is not None or self.rocof_hz_s is not None

    def __str__(self) -> str:
        what = self.unit or f"{self.loss_mw or 0:g} MW" + (f" at bus {self.bus}" if self.bus else "")
        what = f"branch {self.branch}" if self.branch else what
        what = f"link {self.link}" if self.link else what
        what = f"the injection at bus {self.injection}" if self.injection else what
        what = f"{self.share_pct:g} % of {what}" if self.share_pct else what
        what = f"{what} over {self.ramp_s:g} s" if self.ramp_s else what
        if self.level_hz is not None:
            return f"{what} {'below' if self.below_hz else 'above'} {self.level_hz:g} Hz"
        if self.rocof_hz_s is not None:
            return f"{what} above {self.rocof_hz_s:g} Hz/s"
        return f"{what} at {self.time_s:g} s" if self.time_s else what


@record
class Contingency:
    """A row of contingencies.csv. Rows of the same name are one outage.

    They begin in the same instant, but for knock-on rows: those with below_hz, above_hz or rocof_hz_s.
    """

    outage: Name
    unit: Name | None = None
    loss_mw: float | None = None
    """Infeed that is lost beside any unit. Below 0, load is lost, and takes its damping with it."""
    bus: Name | None = None
    """Where loss_mw is lost. Blank: at the loads, in proportion."""
    outage_prob: Probability | None = None
    """The chance within the hour, on any one of its rows. Blank: it counts for limits, but not for cost."""
    injection: Name | None = None
    """A bus whose injection_mw of that period is lost, import or export."""
    share_pct: Share | None = None
    """With unit: this share of its output is lost, and it stays on line."""
    ramp_s: NonNegative = 0.0
    """The loss grows along a straight line over this time."""
    below_hz: Positive | None = None
    """The row trips only if the frequency stays below this for delay_s."""
    above_hz: Positive | None = None
    """Or above this."""
    rocof_hz_s: Positive | None = None
    """Or if it changes faster than this, either way, over rocof_window_s."""
    delay_s: NonNegative = 0.0
    branch: Name | None = None
    """One that opens: "2-4", or "2-4 #2" for the circuit with that ID."""
    link: Name | None = None
    """One that trips, at both ends."""

    @property
    def conditional(self) -> bool:
        return any(cause is not None for cause in (self.below_hz, self.above_hz, self.rocof_hz_s))

    @property
    def event(self) -> Event:
        shared = {part.name for part in fields(Event)} & {part.name for part in fields(self)}
        return Event(**{name: getattr(self, name) for name in shared})
