"""How buses hang together: synchronous areas, the names of circuits, and what links feed into their buses."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dynsr.model.equipment import Branch
from dynsr.model.events import Contingency
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.system import System

FIRST_CIRCUIT = "1"


@dataclass(frozen=True, eq=False)
class Areas:
    """The groups of buses that closed branches join, each with a frequency of its own. Most load first."""

    names: tuple[str, ...]
    """Its region, if it has one to itself; otherwise "bus B", for its bus with the most load."""
    of_bus: Indices
    of_unit: Indices

    def __len__(self) -> int:
        return len(self.names)

    def total(self, by_bus: Array) -> Array:
        """The sum over each area's buses, along the first axis."""
        return (self.of_bus == np.arange(len(self))[:, None]) @ by_bus


def areas(system: System, opened: Collection[int] = ()) -> Areas:
    """The synchronous areas, with the branches at these places open."""
    closed = ((b.from_bus, b.to_bus) for place, b in enumerate(system.branches) if place not in opened)
    parts = [
        [system.buses[place] for place in sorted(map(system.bus_index.__getitem__, part))]
        for part in connected_parts(system.bus_index, closed)
    ]
    parts.sort(key=lambda part: -sum(max(bus.load_mw, 0.0) for bus in part))
    regions = [{bus.region for bus in part} for part in parts]
    spread = Counter(region for own in regions for region in own)
    names, of_bus = [], np.zeros(len(system.buses), int)
    for area, (part, (region, *others)) in enumerate(zip(parts, regions, strict=True)):
        of_bus[[system.bus_index[bus.bus] for bus in part]] = area
        is_own = not others and spread[region] == 1
        names.append((is_own and region) or f"bus {max(part, key=lambda bus: bus.load_mw).bus}")
    return Areas(tuple(names), of_bus, of_bus[[system.bus_index[unit.bus] for unit in system.units]])


def connected_parts(buses: Iterable[str], pairs: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The groups of buses that `pairs` join, the largest first."""
    neighbours: dict[str, list[str]] = {bus: [] for bus in buses}
    for one, other in pairs:
        neighbours[one].append(other)
        neighbours[other].append(one)
    parts, seen = [], set()
    for start in neighbours:
        if start not in seen:
            seen.add(start)
            part = [start]
            for bus in part:
                new = [other for other in dict.fromkeys(neighbours[bus]) if other not in seen]
                seen.update(new)
                part += new
            parts.append(part)
    return sorted(parts, key=len, reverse=True)


def bridges(system: System) -> Flags:
    """The branches whose opening alone splits an area: those that lie on no loop."""
    neighbours = defaultdict(list)
    for place, branch in enumerate(system.branches):
        neighbours[branch.from_bus].append((branch.to_bus, place))
        neighbours[branch.to_bus].append((branch.from_bus, place))
    depth: dict[str, int] = {}
    parent: dict[str, tuple[str, int]] = {}
    for root in (bus for bus in neighbours if bus not in depth):
        depth[root], tree = 0, [root]
        for bus in tree:
            for other, place in neighbours[bus]:
                if other not in depth:
                    depth[other], parent[other] = depth[bus] + 1, (bus, place)
                    tree.append(other)
    found = np.zeros(len(system.branches), bool)
    found[[place for _, place in parent.values()]] = True
    # Each branch outside the trees closes a loop with the path between its ends.
    for branch in [system.branches[place] for place in np.flatnonzero(~found)]:
        one, other = branch.from_bus, branch.to_bus
        while one != other:
            one, other = (one, other) if depth[one] >= depth[other] else (other, one)
            one, place = parent[one]
            found[place] = False
    return found


def circuit_ids(branches: Sequence[Branch]) -> list[str]:
    """A blank one is the lowest number that is free. Rows written the other way round count apart."""
    given = {(frozenset((b.from_bus, b.to_bus)), b.circuit) for b in branches if b.circuit}
    numbers: dict[str, count[int]] = defaultdict(lambda: count(1))
    return [
        branch.circuit
        or next(
            number
            for number in map(str, numbers[branch.label])
            if not given or (frozenset((branch.from_bus, branch.to_bus)), number) not in given
        )
        for branch in branches
    ]


def branch_labels(branches: Sequence[Branch]) -> list[str]:
    """As "2-4" for circuit 1, and "2-4 #2" for circuit 2."""
    pairs = zip(branches, circuit_ids(branches), strict=True)
    return [b.label if circuit == FIRST_CIRCUIT else f"{b.label} #{circuit}" for b, circuit in pairs]


class BranchNames:
    """Finds a circuit by "FROM-TO #ID", in either order. With no ID, it is circuit 1 or the only one."""

    def __init__(self, branches: Sequence[Branch]) -> None:
        self._places: dict[str, int] = {}
        self._between: dict[str, list[int]] = defaultdict(list)
        for way in (1, -1):
            for place, (branch, circuit) in enumerate(zip(branches, circuit_ids(branches), strict=True)):
                ends = "-".join((branch.from_bus, branch.to_bus)[::way])
                self._places.setdefault(f"{ends} #{circuit.upper()}", place)
                self._between[ends].append(place)

    def find(self, name: str) -> int | None:
        ends, circuit = self._split(name)
        only = self.between(name) if circuit is None else []
        return only[0] if len(only) == 1 else self._places.get(f"{ends} #{circuit or FIRST_CIRCUIT}")

    def between(self, name: str) -> list[int]:
        """Every circuit that joins the buses of this name."""
        return self._between.get(self._split(name)[0], [])

    def _split(self, name: str) -> tuple[str, str | None]:
        found = None if name in self._between else re.fullmatch(r"(.*?)\s*#\s*([^#]+)", name)
        return (found[1], found[2].upper()) if found else (name, None)


def branch_index(branches: Sequence[Branch], name: str) -> int:
    """Of a name that has been checked. For many names, use BranchNames."""
    place = BranchNames(branches).find(name)
    assert place is not None
    return place


def link_infeeds_mw(system: System, link_mw: Array) -> Array:
    """What the links feed into each bus at these flows."""
    infeeds_mw = np.zeros(len(system.buses))
    for link, flow_mw in zip(system.links, link_mw, strict=True):
        infeeds_mw[[system.bus_index[link.from_bus], system.bus_index[link.to_bus]]] += link.infeeds_mw(
            flow_mw
        )
    return infeeds_mw


def link_flows_mw(system: System, p_mw: Array, losses_mw: Array | None = None) -> Array:
    """The flows that balance the areas at these outputs. At the tables' own outputs, a link's p_mw holds.

    What is spare in all is lost in the branches, in proportion to each area's `losses_mw`, or else its load.
    """
    flows_mw = np.array([link.p_mw or 0.0 for link in system.links])
    tabled = bool(system.links) and np.array_equal(p_mw, system.column("p_mw", 0.0))
    if not (blank := [k for k, link in enumerate(system.links) if link.p_mw is None or not tabled]):
        return flows_mw
    parts, (low_mw, high_mw) = areas(system), np.array([link.limits_mw for link in system.links]).T
    demand_mw = parts.total(np.array([bus.load_mw + bus.shunt_mw - bus.injection_mw for bus in system.buses]))
    load_mw = parts.total(np.array([max(bus.load_mw, 0.0) for bus in system.buses]))
    weights = load_mw if losses_mw is None else losses_mw
    alone = np.eye(len(flows_mw))[blank]
    slopes = np.column_stack([parts.total(link_infeeds_mw(system, one)).round() for one in alone])
    scale = np.sqrt([system.links[k].rating_mw for k in blank])
    for _ in range(10):  # the links' own losses follow their flows
        spare_mw = np.bincount(parts.of_unit, p_mw, len(parts)) - demand_mw
        spare_mw += parts.total(link_infeeds_mw(system, flows_mw))
        spare_mw -= spare_mw.sum() * weights / (weights.sum() or 1.0)
        flows_mw[blank] -= scale * np.linalg.lstsq(slopes * scale, spare_mw, rcond=None)[0]
        flows_mw[blank] = np.clip(flows_mw, low_mw, high_mw)[blank]
    return flows_mw.round(9) + 0.0


def unfixed_links(system: System) -> list[str]:
    """Those whose flows the areas' balances leave open: within one area, or in a loop of links."""
    parts, free = areas(system), [link for link in system.links if link.limits_mw[0] < link.limits_mw[1]]
    ends = [[str(parts.of_bus[system.bus_index[bus]]) for bus in (k.from_bus, k.to_bus)] for k in free]
    joined = system.replace(branches=tuple(Branch(one, other, 1.0) for one, other in ends))
    return [link.link for link, is_bridge in zip(free, bridges(joined), strict=True) if not is_bridge]


def with_operating_point(system: System, p_mw: Array, link_mw: Iterable[float]) -> System:
    """With these outputs in its tables, and the links' flows that go with them."""
    return system.replace(
        units=tuple(
            replace(u, p_mw=mw, reserve_mw=None, reserve_down_mw=None)
            for u, mw in zip(system.units, p_mw, strict=True)
        ),
        links=tuple(replace(link, p_mw=mw) for link, mw in zip(system.links, link_mw, strict=True)),
    )


def with_link_outages(system: System) -> System:
    """With a contingency of its name for each link that can trip."""
    named = {row.outage for row in system.contingencies}
    rows = [
        Contingency(link.link, link=link.link, outage_prob=link.outage_prob)
        for link in system.links
        if link.credible and link.link not in named
    ]
    return system.replace(contingencies=(*system.contingencies, *rows)) if rows else system


def with_line_outages(system: System) -> System:
    """With a contingency for each branch that is not one already."""
    names, certain = BranchNames(system.branches), defaultdict[str, list[object]](list)
    for row in system.contingencies:
        certain[row.outage] += [] if row.conditional else [row.branch and names.find(row.branch)]
    listed = {places[0] for places in certain.values() if len(places) == 1}
    rows = [
        Contingency(f"branch {label}", branch=label)
        for place, label in enumerate(branch_labels(system.branches))
        if place not in listed
    ]
    return system.replace(contingencies=(*system.contingencies, *rows)) if rows else system
