"""The branches' flows after each outage, once the governors and the load have made up what it loses."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynsr.dynamics.fleet import Fleet
from dynsr.grid.dc import DcNetwork
from dynsr.grid.islands import share_out
from dynsr.model import Event, OperatingPoint
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.topology import Areas, BranchNames, areas, bridges

LEAST_DAMPING_MW = 1e-6
"""So that what no unit makes up falls on the loads, as it would by shedding."""
STEP_GAIN = 1e3
"""Per unit of its size: a triggered unit gives all its reserve for any fall that matters."""


class Pickup(NamedTuple):
    """[outage, unit], in the steady state."""

    governed_mw: Array
    damped_mw: Array
    asked_mw: Array
    """What its droop asks of a unit that runs, whatever its room. Below 0 where the frequency rises."""
    gain_mw: Array
    """Of those that would give more, if the frequency went further."""


class OutageFlows:
    """Outages are known by their places among `names`."""

    def __init__(self, network: DcNetwork, fleet: Fleet, outages: Mapping[str, Sequence[Event]]) -> None:
        self.network, self.fleet, self.names = network, fleet, list(outages)
        system = self.system = network.system
        self._events = list(outages.values())
        self._load_mw = network.load_mw
        self._links = {link.link: place for place, link in enumerate(system.links)}
        opens = any(event.branch for events in self._events for event in events)
        names = BranchNames(system.branches if opens else ())
        self.opened = [
            tuple(sorted({place for e in events if e.branch and (place := names.find(e.branch)) is not None}))
            for events in self._events
        ]
        self.links = [[self._links[e.link] for e in events if e.link] for events in self._events]
        self._bridge = bridges(system) if opens else np.zeros(len(system.branches), bool)
        self._factors: dict[int, Array] = {}
        self._splits: dict[tuple[int, ...], Areas] = {}
        self._single = np.array([o[0] if len(o) == 1 and not self._bridge[o[0]] else -1 for o in self.opened])
        self.only_reroutes: Flags = (self._single >= 0) & [all(e.branch for e in own) for own in self._events]
        """It opens one branch of a loop, and so changes no injection."""

        units, buses, spread_mw = [], [], np.zeros(len(self.names))
        for outage, event in ((o, event) for o, events in enumerate(self._events) for event in events):
            if event.unit:
                units.append((outage, system.unit_index[event.unit], (event.share_pct or 100) / 100, event))
            elif event.injection:
                bus = system.bus_index[event.injection]
                buses.append((outage, bus, system.buses[bus].injection_mw))
            elif event.bus:
                buses.append((outage, system.bus_index[event.bus], event.loss_mw or 0.0))
            else:
                spread_mw[outage] += event.loss_mw or 0.0
        self.share = self._by_outage([row[:3] for row in units], len(system.units))
        """[outage, unit]: of its output."""
        self._leaves = self._by_outage([r[:3] for r in units if r[3].share_pct is None], len(system.units))
        self._fixed_mw, self._spread_mw = self._by_outage(buses, len(system.buses)), spread_mw

    def _by_outage(self, entries: Sequence[tuple[int, int, float]], width: int) -> sparse.csr_array:
        outages, places, values = np.array(entries, float).reshape(-1, 3).T
        return sparse.csr_array((values, (outages.astype(int), places.astype(int))), (len(self.names), width))

    def areas_after(self, outage: int) -> Areas:
        if not (opened := self.opened[outage]) or self._single[outage] >= 0:
            return self.network.areas
        if opened not in self._splits:
            self._splits[opened] = areas(self.system, opened)
        return self._splits[opened]

    def lost_mw(self, point: OperatingPoint, outages: Indices) -> Array:
        """[bus, outage]: the infeed that goes."""
        system = self.system
        lost_mw = self.network.at_buses((self.share[outages].toarray() * point.p_mw).T)
        lost_mw += self._fixed_mw[outages].toarray().T
        lost_mw += np.outer(self._load_mw / (system.load_mw or 1.0), self._spread_mw[outages])
        for column, outage in enumerate(outages.tolist() if system.links else ()):
            for k in self.links[outage]:
                ends = [system.bus_index[bus] for bus in (system.links[k].from_bus, system.links[k].to_bus)]
                lost_mw[ends, column] += system.links[k].infeeds_mw(float(point.link_mw[k]))
        return lost_mw

    def flows_mw(
        self,
        point: OperatingPoint,
        outages: Indices,
        injections_mw: Array | None = None,
        running: Array | None = None,
        change_mw: Array | None = None,
    ) -> Array:
        """[branch, outage], with the units on their droop, or else with this `change_mw` [bus, outage].

        `running` is for a relaxed commitment, in which a unit may run in part.
        """
        network, before_mw = self.network, self.balanced_mw(point, injections_mw)
        flows_mw = np.tile(network.flows_at(before_mw)[:, None], len(outages))
        for parts, columns in self._alike(outages):
            if change_mw is None:
                moved_mw = -self.lost_mw(point, outages[columns])
                needed_mw = -parts.total(before_mw[:, None] + moved_mw)
                picked = self.pickup(point, outages[columns], parts, needed_mw, running)
                moved_mw += network.at_buses((picked.governed_mw + picked.damped_mw).T)
            else:
                moved_mw = change_mw[:, columns]
            left_mw = parts.total(before_mw[:, None] + moved_mw)
            moved_mw = moved_mw - self._centre(parts)[:, None] * left_mw[parts.of_bus]
            flows_mw[:, columns] += network.flow_change_mw(moved_mw)
            if len(parts) > len(network.areas):
                flows_mw[np.ix_(self._is_dark(parts), columns)] = 0.0
        columns = np.flatnonzero(self._single[outages] >= 0)
        if len(lines := self._single[outages[columns]]):
            flows_mw[:, columns] += self._outage_factors(lines) * flows_mw[lines, columns]
        for column, outage in enumerate(outages.tolist()):
            if self._single[outage] < 0 and (opened := list(self.opened[outage])):
                flows_mw[:, column] += network.rerouting(opened) @ flows_mw[opened, column]
        return flows_mw

    def balanced_mw(self, point: OperatingPoint, injections_mw: Array | None = None) -> Array:
        """The injections before any outage, with the losses drawn at the loads."""
        network = self.network
        if injections_mw is None:
            injections_mw = network.injections_mw(point.p_mw, point.link_mw)
        return injections_mw - network.centre * (network.inside @ injections_mw)[network.areas.of_bus]

    def _alike(self, outages: Indices) -> Iterator[tuple[Areas, Indices]]:
        """Of the outages that change injections, those that leave the same areas."""
        groups = defaultdict(list)
        for column in np.flatnonzero(~self.only_reroutes[outages]).tolist():
            groups[self.areas_after(outages[column])].append(column)
        return ((parts, np.array(columns)) for parts, columns in groups.items())

    def _centre(self, parts: Areas) -> Array:
        weight = self._load_mw + 1e-12
        return weight / parts.total(weight)[parts.of_bus]

    def _is_dark(self, parts: Areas) -> Flags:
        """The branches of a part that is cut off with no unit, or with neither load nor link."""
        index, count = self.system.bus_index, len(parts)
        linked = [parts.of_bus[index[bus]] for k in self.system.links for bus in (k.from_bus, k.to_bus)]
        used = (parts.total(self._load_mw) > 0) | np.isin(np.arange(count), linked)
        near, far = parts.of_bus[self.network.ends.T]
        return ~(used & (np.bincount(parts.of_unit, minlength=count) > 0))[near] & (near == far)

    def _outage_factors(self, lines: Indices) -> Array:
        if new := sorted(set(lines.tolist()) - self._factors.keys()):
            self._factors.update(zip(new, self.network.outage_factors(np.array(new)).T, strict=True))
        return np.column_stack([self._factors[line] for line in lines.tolist()])

    def pickup(
        self, point: OperatingPoint, outages: Indices, parts: Areas, needed_mw: Array, running: Array | None
    ) -> Pickup:
        """How the units share what each area needs after each outage, given as [area, outage]."""
        fleet = self.fleet
        reserve_mw = fleet.usable_reserve_mw(point.p_mw, point.reserve_mw)
        down_mw, up_mw = fleet.room_mw(point.p_mw, reserve_mw, point.reserve_down_mw)
        gain_up_mw, steps = fleet.gain_mw.copy(), fleet.triggered
        gain_up_mw[steps], up_mw[steps] = STEP_GAIN * fleet.mva[steps], reserve_mw[steps]
        running = point.online.astype(float) if running is None else running
        stays = 1 - self._leaves[outages].toarray()
        found = Pickup(*np.zeros((4, len(outages), len(running))))
        for area, load_mw in enumerate(parts.total(self._load_mw)):
            falls, here = needed_mw[area][:, None] > 0, stays * (parts.of_unit == area)
            gain_mw = np.where(falls, gain_up_mw, fleet.gain_down_mw) * here
            room_mw, damping_mw = np.where(falls, up_mw, down_mw), fleet.damping_mw * here * running
            free_mw = damping_mw.sum(axis=1, keepdims=True) + self.system.load_damping * load_mw
            free_mw += LEAST_DAMPING_MW
            given_mw = share_out(
                abs(needed_mw[area]),
                np.hstack([gain_mw * running, free_mw]),
                np.hstack([room_mw, np.full_like(free_mw, np.inf)]),
            )
            sign, speed_pu = np.where(falls, 1.0, -1.0), given_mw[:, -1:] / free_mw
            found.governed_mw[:] += sign * given_mw[:, :-1]
            found.damped_mw[:] += sign * speed_pu * damping_mw
            found.asked_mw[:] += sign * speed_pu * gain_mw
            found.gain_mw[:] += gain_mw * running * (gain_mw * running * speed_pu < room_mw) + damping_mw
        return found

    def shift_factors(self, outage: int, line: int, gain_mw: Array) -> Array:
        """The share of an injection at each bus that this branch carries after the outage.

        What is injected is taken up by the damping of the load, and by the units with these gains.
        """
        network, parts = self.network, self.areas_after(outage)
        weights = np.eye(1, len(network.ends), line)[0]
        if opened := list(self.opened[outage]):
            weights[opened] += network.rerouting(opened)[line]
        factors = network.sensitivity(weights)
        taking = network.at_buses(gain_mw) + self.system.load_damping * self._load_mw
        taking += LEAST_DAMPING_MW * self._centre(parts)
        return factors - (parts.total(taking * factors) / parts.total(taking))[parts.of_bus]
