"""What each outage takes from each of the synchronous areas that it leaves."""

from functools import cached_property

import numpy as np

from dynsr.allocation.loss import FALL, RISE, Area, Inflow, Loss
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.topology import Areas, areas
from dynsr.simulation.outages import LEAST_RISE_MW, Outages
from dynsr.simulation.simulator import Simulator
from dynsr.simulation.splits import LOAD_CENTRE, NO_BRANCH

ROOM_FOR_LOSSES = 0.2
"""Of an area's load, in the range of what it can import."""


class AreaLosses:
    """An outage's areas are numbered as the parts of its run. With one area, a loss is the whole system's."""

    def __init__(self, outages: Outages, simulator: Simulator) -> None:
        self.outages, self.simulator, self.system = outages, simulator, simulator.system
        events, splits = outages.events, simulator.splits
        self.after: list[Areas] = splits.of_runs(events.branch)
        certain = splits.of_runs(np.where(events.conditional, NO_BRANCH, events.branch))
        for name, every, first in zip(outages.names, self.after, certain, strict=True):
            if len(every) > len(first):
                problem = "a dispatch cannot allow for a split that the frequency sets off"
                remedy = "Open that branch with the outage itself, or try the dispatch with `simulate`"
                raise InputError(Fault(problem, remedy, "contingencies", value=name))
        self.divides: Flags = np.array([len(one) > 1 for one in self.after])
        """The outage leaves several areas."""
        self.count = max(map(len, self.after))
        self.coupled = self.count > 1 and any(link.response_mw_per_hz for link in self.system.links)
        """Links respond, so an outage in one area may be felt in another."""
        self._losses: dict[int, list[Loss]] = {}
        self._areas: dict[Areas, list[Area]] = {}

    def of(self, outage: int, area: int = 0) -> Loss:
        return self.each(outage)[area]

    def each(self, outage: int) -> list[Loss]:
        if outage not in self._losses:
            whole = self.outages.loss(outage)
            self._losses[outage] = self._by_area(outage, whole) if self.divides[outage] else [whole]
        return self._losses[outage]

    def going(self, way: int, area: int) -> Indices:
        """The credible outages that may send that area's frequency that way."""
        outages = self.outages
        found = outages.credible & outages.goes[way] & ~self.divides & ~self._only_reroutes & (area == 0)
        for outage in np.flatnonzero(outages.credible & self.divides).tolist():
            found[outage] = area < len(self.after[outage]) and way in self.of(outage, area).ways
        return np.flatnonzero(found)

    def credible(self) -> list[tuple[str, Loss]]:
        """Each loss that reserve must cover, with the name of its outage."""
        outages = np.flatnonzero(self.outages.credible & (self.divides | ~self._only_reroutes)).tolist()
        pairs = ((self.outages.names[outage], loss) for outage in outages for loss in self.each(outage))
        return [(name, loss) for name, loss in pairs if loss.ways and not loss.is_elsewhere]

    @cached_property
    def _only_reroutes(self) -> Flags:
        """Unless it splits the grid, such an outage changes nothing but the flows and their losses."""
        return self.outages.opens & self.outages.sudden & ~np.any([*self.outages.largest_mw.values()], axis=0)

    @cached_property
    def zones(self) -> Areas:
        """The groups of buses that no credible outage parts."""
        splitting = self.outages.credible & [one is not self.simulator.splits.areas for one in self.after]
        opened = self.outages.events.branch[splitting]
        return areas(self.system, set(opened[opened >= 0].tolist()))

    def sheds_alone(self, stage: int, others: list[int]) -> bool:
        """An outage may leave an area that has load in that shedding stage, and none in these others."""
        if self.count == 1 or not others:
            return not others
        own_mw, others_mw = (
            self.zones.total(self.simulator.stages_mw[k].sum(axis=0)) for k in ([stage], others)
        )
        return bool(((own_mw > 0) & (others_mw == 0)).any())

    @cached_property
    def can_form(self) -> Flags:
        """The units that could form an area's grid, if they ran."""
        usable = (self.system.column("p_max_mw") != 0) | (self.system.column("p_min_mw") != 0)
        return self.simulator.fleet.forms_grid & usable

    def _by_area(self, outage: int, whole: Loss) -> list[Loss]:
        parts, events, network = self.after[outage], self.outages.events, self.simulator.network
        if parts not in self._areas:
            loads_mw = parts.total(network.load_mw).tolist()
            self._areas[parts] = [
                Area(name, parts.of_bus == k, parts.of_unit == k, loads_mw[k])
                for k, name in enumerate(parts.names)
            ]
        at_buses_mw = np.zeros(len(network.load_mw))
        for bus, mw in zip(events.bus[outage], (events.loss_mw * ~events.conditional)[outage], strict=True):
            if bus == LOAD_CENTRE:
                at_buses_mw += mw * network.load_mw / (network.load_mw.sum() or 1.0)
            else:
                at_buses_mw[bus] += mw
        found = []
        for k, area in enumerate(self._areas[parts]):
            units = tuple(unit for unit in whole.units if area.units[unit])
            shares = tuple(share for share in whole.shares if area.units[share.unit])
            loss = Loss(units, float(at_buses_mw @ area.buses), shares, (), area, self._inflow(outage, k))
            found.append(loss._replace(ways=self._ways(loss)))
        felt = tuple(way for way in (FALL, RISE) if self.coupled and any(way in one.ways for one in found))
        return [
            one._replace(ways=(felt if one.is_elsewhere else one.ways) if self._counts(one) else ())
            for one in found
        ]

    def _counts(self, loss: Loss) -> bool:
        """No limit binds an area with no load, nor one that no dispatch could keep alive."""
        assert loss.area
        return loss.area.load_mw > 0 and bool(self.can_form[loss.area.units].any() or not self.can_form.any())

    def _ways(self, loss: Loss) -> tuple[int, ...]:
        low_mw, high_mw = loss.inflow.range_mw if loss.inflow else (0.0, 0.0)
        low_mw += loss.own_mw(np.minimum(self.system.column("p_min_mw"), 0.0))
        high_mw += loss.own_mw(self.system.column("p_max_mw"))
        return (FALL,) * bool(high_mw > 0) + (RISE,) * bool(low_mw < -LEAST_RISE_MW)

    def _inflow(self, outage: int, area: int) -> Inflow | None:
        system, network, parts = self.system, self.simulator.network, self.after[outage]
        events, inside = self.outages.events, 1.0 * (parts.of_bus == area)
        opened, links = (
            tuple(sorted(set(places[outage][(places[outage] >= 0) & ~events.conditional[outage]].tolist())))
            for places in (events.branch, events.link)
        )
        # Network losses are drawn at the loads, so an area imports its share of them too.
        by_bus = (((network.inside * network.centre) @ inside)[network.areas.of_bus] - inside).round(12)
        by_link, range_mw = np.zeros((len(system.links), 2)), np.zeros(2)
        for k, link in enumerate(system.links):
            ends = [system.bus_index[link.from_bus], system.bus_index[link.to_bus]]
            lost = inside[ends] * (k in links)
            by_link[k] = [(by_bus[ends] + lost) @ link.infeeds_mw(way) for way in (1.0, -1.0)]
            range_mw += np.sort([lost @ link.infeeds_mw(flow_mw) for flow_mw in link.limits_mw])
        if by_bus.any():
            range_mw += self._import_range_mw(parts, area)
        elif not by_link.any():
            return None
        fixed_mw, (low_mw, high_mw) = float(-by_bus @ network.demand_mw), range_mw.tolist()
        return Inflow(
            opened, links, area, by_bus, by_bus[network.unit_bus], by_link, fixed_mw, (low_mw, high_mw)
        )

    def _import_range_mw(self, parts: Areas, area: int) -> Array:
        """What its own units allow, and those of the rest of the area from which it splits."""
        system, network = self.system, self.simulator.network
        room_mw = ROOM_FOR_LOSSES * network.load_mw
        for link in system.links:
            room_mw[[system.bus_index[link.from_bus], system.bus_index[link.to_bus]]] += link.rating_mw
        least_mw = network.demand_mw - network.at_buses(system.column("p_max_mw")) - room_mw
        most_mw = network.demand_mw - network.at_buses(np.minimum(system.column("p_min_mw"), 0.0)) + room_mw
        inside = parts.of_bus == area
        rest = ~inside & np.isin(network.areas.of_bus, network.areas.of_bus[inside])
        return np.array([max(least_mw @ inside, -most_mw @ rest), min(most_mw @ inside, -least_mw @ rest)])
