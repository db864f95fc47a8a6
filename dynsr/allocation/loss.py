"""An outage as an optimisation model sees it: a loss that is linear in the outputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

FALL, RISE = 1, -1
"""Which way an outage sends the frequency: the sign of its loss."""


class Share(NamedTuple):
    """What an outage takes from one unit."""

    unit: int
    output: float = 1.0
    response: float = 1.0
    """Of its reserve and its inertia."""


class Loss(NamedTuple):
    """Of what is certain to trip. Knock-on trips are left to the simulation."""

    units: tuple[int, ...]
    """Those that trip whole."""
    fixed_mw: float = 0.0
    """Lost beside any unit's output; below 0 for load or an export."""
    shares: tuple[Share, ...] = ()
    """Of those that stay on line."""
    ways: tuple[int, ...] = (FALL,)
    """The ways that it can go, at some outputs."""

    @property
    def parts(self) -> tuple[Share, ...]:
        return *map(Share, self.units), *self.shares

    def mw(self, p_mw: Sequence[Any]) -> Any:
        return sum(part.output * p_mw[part.unit] for part in self.parts) + self.fixed_mw
