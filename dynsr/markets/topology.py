"""Where things are: which buses and players a region holds, and where demand and called reserve are drawn."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynsr.grid.island_network import IslandNetwork
from dynsr.grid.islands import islands_of, shares
from dynsr.model import Branch, Link
from dynsr.model.fields import Array, Flags
from dynsr.model.market import ENERGY, Market, Need, Region, natural_order


class Area(NamedTuple):
    terms: Region
    players: frozenset[str]
    buses: Flags
    ties_mw: float
    """The ratings of the branches that cross its border, added up. Infinite if there is no network."""
    connected: frozenset[str]
    """The players at its buses."""

    def sellers_of(self, service: str) -> frozenset[str]:
        """Energy enters the region by where it is injected, and reserve by membership."""
        return self.connected if service == ENERGY else self.players

    def within(self, other: "Area") -> bool:
        """By its players or, if it has none, by its buses."""
        if self.players:
            return self.players <= other.players
        return bool((self.buses <= other.buses).all())

    def overlaps(self, other: "Area") -> bool:
        return bool(self.players & other.players or (self.buses & other.buses).any())


class Topology:
    """Arrays run over `buses`. With `ac`, shunts and forecast losses are left to the power flow."""

    def __init__(self, market: Market, ac: bool = False) -> None:
        self.market, self._ac = market, ac
        self.buses = sorted(market.buses, key=lambda bus: natural_order(bus.bus))
        self.index = {bus.bus: place for place, bus in enumerate(self.buses)}
        self._joints: tuple[Branch | Link, ...] = (*market.branches, *market.links)
        self.load_mw = np.array([bus.load_mw for bus in self.buses])
        self.bus_of = {p.player: self.index[p.bus] for p in market.players if p.bus in self.index}
        self.needs: dict[tuple[str, str], list[Need]] = defaultdict(list)
        for row in sorted(market.requirements, key=lambda row: (row.region or "", row.bus or "")):
            self.needs[row.period, row.service].append(row)

    @cached_property
    def areas(self) -> dict[str, Area]:
        """The regions that have a requirement."""
        named = {row.region for row in self.market.requirements if row.region}
        return {name: self._area(name) for name in sorted(named, key=natural_order)}

    def _area(self, name: str) -> Area:
        market = self.market
        members = [row for row in market.members if row.region == name]
        buses = {bus.bus for bus in self.buses if bus.region == name} | {m.bus for m in members if m.bus}
        players = {m.player for m in members if m.player}
        players |= {p.player for p in market.players if p.region == name or p.bus in buses}
        buses = buses or {p.bus for p in market.players if p.player in players and p.bus}
        ties = [b.rating_mw or np.inf for b in self._joints if (b.from_bus in buses) != (b.to_bus in buses)]
        terms = next((row for row in market.regions if row.region == name), Region(name))
        inside = np.array([bus.bus in buses for bus in self.buses], dtype=bool)
        connected = frozenset(p.player for p in market.players if p.bus in buses)
        ties_mw = sum(ties) if self._joints and buses else np.inf
        return Area(terms, frozenset(players), inside, ties_mw, connected)

    def apart(self, need_mw: Mapping[str, float]) -> list[str]:
        """Regions whose needs add up: from the largest down, each that overlaps none taken before it."""
        taken: list[str] = []
        for name in sorted(need_mw, key=lambda name: -need_mw[name]):
            if need_mw[name] and not any(self.areas[name].overlaps(self.areas[other]) for other in taken):
                taken.append(name)
        return taken

    def _spread(self, row: Need, weights: Array) -> Array:
        """Each bus's share of a row."""
        if row.bus in self.index:
            return np.eye(1, len(self.buses), self.index[row.bus])[0]
        inside = self.areas[row.region].buses.astype(float) if row.region else np.ones(len(self.buses))
        return shares(weights * inside, inside)

    def rigid_mw(self, period: str) -> Array:
        """Each bus's load_mw, and on top of it the period's energy requirements."""
        if ENERGY not in self.market.traded or not self.buses:
            return np.zeros(len(self.buses))
        load_mw = self.load_mw + np.array([0.0 if self._ac else bus.shunt_mw for bus in self.buses])
        for row in self.needs[period, ENERGY]:
            load_mw += (row.mw + (0.0 if self._ac else row.losses_mw)) * self._spread(row, self.load_mw)
        return load_mw

    @cached_property
    def demand_mw(self) -> dict[str, Array]:
        """Rigid load less fixed infeed, in each period."""
        infeed_mw = np.array(
            [bus.injection_mw if ENERGY in self.market.traded else 0.0 for bus in self.buses]
        )
        return {period: self.rigid_mw(period) - infeed_mw for period in self.market.periods}

    @cached_property
    def mvar_per_mw(self) -> Array:
        return np.array([bus.load_mvar / bus.load_mw if bus.load_mw > 0 else 0.0 for bus in self.buses])

    def demand_mvar(self, period: str) -> Array:
        """A load keeps its power factor."""
        fixed_mvar = np.array([0.0 if bus.load_mw > 0 else bus.load_mvar for bus in self.buses])
        return self.mvar_per_mw * self.rigid_mw(period) + fixed_mvar

    @cached_property
    def sellers(self) -> dict[tuple[str, int], list[str]]:
        """By period and bus, those with something to sell. 0 MW will do only with stated Mvar limits."""
        found: dict[tuple[str, int], list[str]] = defaultdict(list)
        players = self.market.player_named
        stated = {name for name, p in players.items() if {p.q_min_mvar, p.q_max_mvar} != {None}}
        present = {
            (o.period, o.player)
            for o in self.market.offers
            if o.side == "sell"
            and (
                o.player in stated or (o.max_mw and self.market.capacity_mw(o.period, players[o.player]) != 0)
            )
        }
        for period, name in sorted(present):
            found[period, self.bus_of[name]].append(name)
        return found

    @cached_property
    def responders(self) -> dict[int, list[str]]:
        """The demand response at each bus."""
        found = defaultdict(list)
        for name, player in self.market.player_named.items():
            if player.kind == "demand_response":
                found[self.bus_of[name]].append(name)
        return dict(found)

    @cached_property
    def size_mw(self) -> float:
        """The scale of the market, for tolerances: its largest demand, with bids and reserve."""
        wanted_mw = {period: float(abs(mw).sum()) for period, mw in self.demand_mw.items()}
        for offer in self.market.offers:
            if offer.side == "buy":
                wanted_mw[offer.period] += offer.max_mw
        return max(*wanted_mw.values(), *(row.mw for row in self.market.requirements), 0.1)

    @cached_property
    def islands(self) -> list[IslandNetwork]:
        branches = self.market.branches
        groups = islands_of(self.buses, branches)
        return [IslandNetwork(group, self.buses, branches, self.market.base_mva) for group in groups]

    def drawn_mw(self, period: str, service: str) -> Array:
        """Where a reserve's requirements are drawn: the regions' rows first, and the market's for the rest.

        Where the market's rows name buses, they also place the regional rows that name none.
        """
        rows = [row for row in self.needs[period, service] if row.mw > 0]
        whole = [row for row in rows if row.region is None]
        first = [row for row in rows if row.region and (row.bus or not any(own.bus for own in whole))]
        rest = max(1 - sum(row.mw for row in first) / sum(row.mw for row in whole), 0.0) if whole else 0.0
        drawn_mw, load_mw = np.zeros(len(self.buses)), self.rigid_mw(period)
        for row in first + whole:
            drawn_mw += row.mw * (1.0 if row.region else rest) * self._spread(row, load_mw)
        return drawn_mw

    def drawn_share(self, period: str, services: Sequence[str]) -> Array:
        drawn_mw = sum((self.drawn_mw(period, service) for service in services), np.zeros(len(self.buses)))
        return shares(drawn_mw, self.rigid_mw(period), self.load_mw)

    @cached_property
    def dark(self) -> Flags:
        """The buses of the islands with no offer and no link. They have no price."""
        offering = [self.bus_of[name] for name in self.market.player_named]
        offering += [self.index[bus] for link in self.market.links for bus in (link.from_bus, link.to_bus)]
        dark = np.zeros(len(self.buses), dtype=bool)
        for island in self.islands:
            dark[island.at] = not np.isin(island.at, offering).any()
        return dark
