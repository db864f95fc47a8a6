"""An outage as an optimisation model sees it: a loss that is linear in the outputs and the links' flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Flags

FALL, RISE = 1, -1
"""Which way an outage sends the frequency: the sign of its loss."""


class Share(NamedTuple):
    """What an outage takes from one unit."""

    unit: int
    output: float = 1.0
    response: float = 1.0
    """Of its reserve and its inertia."""


@dataclass(frozen=True, eq=False)
class Inflow:
    """What one area imports over the branches and links that an outage opens."""

    opened: tuple[int, ...]
    links: tuple[int, ...]
    area: int
    by_bus: Array
    """For each MW that is injected there."""
    by_output: Array
    by_link: Array
    """[link, way]: for each MW that is sent forwards, and backwards."""
    fixed_mw: float
    range_mw: tuple[float, float]
    """No dispatch takes it outside this."""

    def at(self, point: OperatingPoint) -> float:
        sent_mw = np.maximum(np.outer(point.link_mw, [1, -1]), 0.0)
        return float(self.by_output @ point.p_mw + (self.by_link * sent_mw).sum() + self.fixed_mw)


@dataclass(frozen=True, eq=False)
class Area:
    """One of several synchronous areas, as an outage leaves them."""

    name: str
    buses: Flags
    units: Flags
    load_mw: float


class Loss(NamedTuple):
    """Of what is certain to trip, in one area. Knock-on trips are left to the simulation."""

    units: tuple[int, ...]
    """Those that trip whole."""
    fixed_mw: float = 0.0
    """Lost beside any unit's output; below 0 for load or an export."""
    shares: tuple[Share, ...] = ()
    """Of those that stay on line."""
    ways: tuple[int, ...] = (FALL,)
    """The ways that it can go, at some outputs."""
    area: Area | None = None
    """None for the whole system."""
    inflow: Inflow | None = None

    @property
    def parts(self) -> tuple[Share, ...]:
        return *map(Share, self.units), *self.shares

    @property
    def is_elsewhere(self) -> bool:
        """The area loses nothing itself, and feels the outage only through a link's response."""
        return self.area is not None and not (self.parts or self.fixed_mw or self.inflow)

    def holds(self, unit: int) -> bool:
        return self.area is None or bool(self.area.units[unit])

    def inside(self, by_unit: Any) -> Any:
        return by_unit if self.area is None else np.where(self.area.units, by_unit, 0)

    def own_mw(self, p_mw: Sequence[Any] | Array) -> Any:
        """Without the inflow, of each unit's numbers or variables."""
        return sum(part.output * p_mw[part.unit] for part in self.parts) + self.fixed_mw

    def at(self, point: OperatingPoint) -> float:
        return float(self.own_mw(point.p_mw)) + (self.inflow.at(point) if self.inflow else 0.0)

    def uncovered_mw(self, point: OperatingPoint) -> float:
        """By how much it passes the reserve of the area's other units: upward, or downward for a rise."""
        short_mw = -np.inf
        for way in self.ways:
            held_mw = self.inside(point.reserve_mw if way == FALL else point.reserve_down_mw)
            if np.isfinite(held_mw).all():
                left_mw = held_mw.sum() - sum(part.response * held_mw[part.unit] for part in self.parts)
                short_mw = max(short_mw, way * self.at(point) - left_mw)
        return short_mw
