"""An importer's HVDC links: fixed injections while its power flow is solved, and then a system's links."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from dynsr.model import Link, System


class Terminals(NamedTuple):
    """A link as a file gives it."""

    name: str
    infeeds_mw: Sequence[tuple[str, float]]
    """Each converter's bus, and what it feeds in."""
    limits_mw: tuple[float, float] | None = None
    """Of the flow from the first to the second. None if the file has only its schedule."""
    loss_pct: float | None = None
    """By default, as the infeeds imply."""

    @property
    def buses(self) -> list[str]:
        return [bus for bus, _ in self.infeeds_mw]

    def link(self) -> Link | None:
        """None unless it has two ends, and can carry something."""
        if len(self.buses) != 2 or self.buses[0] == self.buses[1]:
            return None
        (from_bus, from_mw), (to_bus, to_mw) = self.infeeds_mw
        flow_mw = (-from_mw if from_mw <= 0 else to_mw) + 0.0
        implied_pct = round(-100 * (from_mw + to_mw) / (abs(flow_mw) or 1.0), 9) + 0.0
        loss_pct = implied_pct if self.loss_pct is None else self.loss_pct
        low_mw, high_mw = self.limits_mw or (flow_mw, flow_mw)
        low_mw, high_mw = min(low_mw, flow_mw), max(high_mw, flow_mw)
        if not (0 < (rating_mw := max(-low_mw, high_mw)) < float("inf") and 0 <= loss_pct < 50):
            return None
        link = Link(self.name or f"{from_bus}-{to_bus}", from_bus, to_bus, rating_mw, flow_mw, loss_pct)
        return replace(
            link,
            p_min_mw=None if low_mw == -rating_mw else low_mw,
            p_max_mw=None if high_mw == rating_mw else high_mw,
        )


def with_links(system: System, links: Sequence[Link]) -> System:
    """They take the place of their injections. A loss that does not follow the flow stays as one."""
    buses, named, taken = list(system.buses), [], set(system.unit_names)
    for link in links:
        for bus, infeed_mw in zip(
            (link.from_bus, link.to_bus), link.infeeds_mw(link.p_mw or 0.0), strict=True
        ):
            at = system.bus_index[bus]
            buses[at] = replace(buses[at], injection_mw=round(buses[at].injection_mw - infeed_mw, 7) + 0.0)
        names = (link.link if number == 1 else f"{link.link} #{number}" for number in count(1))
        taken.add(name := next(name for name in names if name not in taken))
        named.append(replace(link, link=name))
    return system.replace(buses=tuple(buses), links=tuple(named)) if links else system
