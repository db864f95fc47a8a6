"""The order book: a market's steps and requirements in one fixed order, whatever the order of its rows."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from dynsr.flows.delivery import Delivery
from dynsr.grid.dc import DcNetwork
from dynsr.markets.rules import Rules
from dynsr.markets.topology import Topology
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.market import ENERGY, Contract, Floor, Market, Need, Offer, Player, natural_order
from dynsr.model.market_checks import network_faults
from dynsr.model.products import Products
from dynsr.model.words import listed

Lot = tuple[str, str]
"""A period and a service: what has one requirement and one price."""
RegionalLot = tuple[str, str, str]
"""A period, a service and a region."""
ZERO_MW = 1e-7
PRICE_DECIMALS = 9
"""Bids that agree to this many decimals are tied."""


class Demand(NamedTuple):
    """A lot's requirement: its rows added up, with forecast losses and the rules' penalties."""

    mw: float
    max_mw: float | None
    shortfall_price: float | None
    """Of the first MW that is missing."""
    surplus_price: float | None
    called_mw: float | None
    rises: tuple[tuple[float, float], ...] = ()
    """On a demand curve: each shortfall in MW beyond which the price is higher, and by how much."""

    def price_at(self, shortfall_mw: float) -> float:
        """Of the last MW that is missing."""
        deeper = sum(rise for from_mw, rise in self.rises if shortfall_mw > from_mw + 10 * ZERO_MW)
        return (self.shortfall_price or 0.0) + deeper

    def penalties(self, shortfall_mw: float, surplus_mw: float) -> tuple[float, float]:
        """In $/h."""
        deeper = sum(rise * max(shortfall_mw - from_mw, 0.0) for from_mw, rise in self.rises)
        return shortfall_mw * (self.shortfall_price or 0.0) + deeper, surplus_mw * (self.surplus_price or 0.0)


NO_DEMAND = Demand(0.0, None, None, None, None)


class UnitLimits(Protocol):
    minimum_mw: Array
    capacity_mw: Array
    always_online: Flags
    floor_mw: Array
    buys_down: bool
    responds_down: Flags
    responds: Flags


@dataclass(frozen=True, eq=False)
class UnitRules:
    """What a system asks of one period's awards. The arrays run over `names`."""

    names: Sequence[str]
    limits: UnitLimits
    output_mw: Array | None
    """In a market without energy, where the units stand."""
    rules: Mapping[str, Callable[[Any, Any], None]]
    """Each fills a block, given a `UnitPeriod`."""
    network: DcNetwork
    delivery: Delivery | None = None


@dataclass(frozen=True, eq=False)
class Book:
    """Some periods and services of a market. A step is known by its place in `offers`."""

    market: Market
    rules: Rules
    offers: list[Offer]
    ids: Indices
    """Each step's place in the whole market's book."""
    periods: list[str]
    services: list[str]
    demands: dict[Lot, Demand]
    topology: Topology
    lacks_network: bool = False
    """A network was asked for, and the market has none."""
    caps: dict[tuple[str, str, str], float] = field(default_factory=dict)
    """In a staged clearing, the most MW by period, state and player."""
    units: Mapping[str, UnitRules] = field(default_factory=dict)
    """By period, where the players are a system's units."""

    @classmethod
    def of(cls, market: Market, rules: Rules) -> Self:
        if market.links and not rules.network:
            rules = rules.replace(network="dc")
        lacks_network = bool(rules.network) and not market.branches and len(market.buses) < 2
        if lacks_network:
            rules = rules.replace(network=None, staged=False, dc_losses=False)
        faults = _weight_faults(market, rules) + (network_faults(market) if rules.network else [])
        if rules.dc_losses and any(row.losses_mw for row in market.requirements):
            problem = "with dc_losses, the losses would be bought twice"
            faults.append(Fault(problem, "Leave out one of the two", "requirements", column="losses_mw"))
        if rules.staged and market.links:
            faults.append(Fault("flows are not traced across links", "Use deliverable", subject="staged"))
        if faults:
            raise InputError(faults)
        offers, topology = _in_order(market), Topology(market, ac=rules.network == "ac")
        ids, demands = np.arange(len(offers)), _demands(topology, rules)
        return cls(
            market, rules, offers, ids, market.periods, market.traded, demands, topology, lacks_network
        )

    def only(self, periods: Sequence[str], services: Collection[str]) -> Self:
        kept = [service for service in self.services if service in services]
        lots = [(period, service) for period in periods for service in kept]
        steps = [step for lot in lots for step in self.steps[lot]]
        return replace(
            self,
            offers=[self.offers[step] for step in steps],
            ids=self.ids[steps],
            periods=list(periods),
            services=kept,
            demands={lot: self.demands[lot] for lot in lots},
        )

    def standing_alone(self, **changes: Any) -> Self:
        """As a whole book of its own, to be cleared apart from the one that it was taken from."""
        return replace(self, ids=np.arange(len(self.offers)), **changes)

    @property
    def products(self) -> Products:
        return self.market.products

    @cached_property
    def period_before(self) -> dict[str, str]:
        return {later: earlier for earlier, later in pairwise(self.periods)}

    @cached_property
    def steps(self) -> dict[Lot, list[int]]:
        """Each lot's steps, of both sides."""
        steps: dict[Lot, list[int]] = {lot: [] for lot in self.demands}
        for step, offer in enumerate(self.offers):
            steps[offer.period, offer.service].append(step)
        return steps

    def _by_trader(self, side: str) -> dict[tuple[str, str], list[int]]:
        steps = defaultdict(list)
        for step, offer in enumerate(self.offers):
            if offer.side == side:
                steps[offer.period, offer.player].append(step)
        return dict(steps)

    @cached_property
    def _sales(self) -> dict[tuple[str, str], list[int]]:
        return self._by_trader("sell")

    @property
    def sellers(self) -> Collection[tuple[str, str]]:
        """Each period and player with something to sell."""
        return self._sales.keys()

    def sales(self, period: str, player: str, services: Collection[str]) -> list[int]:
        return [s for s in self._sales.get((period, player), ()) if self.offers[s].service in services]

    def covered(self, period: str, contract: Contract) -> list[int]:
        return self.sales(period, contract.player, [contract.service] if contract.service else self.products)

    @cached_property
    def _purchases(self) -> dict[tuple[str, str], list[int]]:
        return self._by_trader("buy")

    def purchases(self, period: str, player: str) -> list[int]:
        return self._purchases.get((period, player), [])

    @cached_property
    def at_bus(self) -> dict[Lot, dict[int, list[int]]]:
        """Each lot's steps by their bus."""
        steps: dict[Lot, dict[int, list[int]]] = {lot: {} for lot in self.demands}
        for step, offer in enumerate(self.offers):
            steps[offer.period, offer.service].setdefault(self.topology.bus_of[offer.player], []).append(step)
        return steps

    @cached_property
    def stores(self) -> list[Player]:
        return [player for player in self.market.player_named.values() if player.is_store]

    @cached_property
    def regional(self) -> dict[RegionalLot, Demand]:
        """The regions' reserve requirements."""
        rows = defaultdict(list)
        for lot in self.demands:
            for row in self.topology.needs[lot]:
                if row.region and row.service != ENERGY:
                    rows[*lot, row.region].append(row)
        return {key: _demand(needs, self.rules) for key, needs in rows.items()}

    @property
    def prices_by_place(self) -> bool:
        """Whether what a step is paid depends on its bus, its regions or its unit."""
        return self.rules.pays_dual and bool(self.regional or self.rules.network or self.units)

    def offered_mw(self, steps: Sequence[int]) -> float:
        return sum([self.offers[step].max_mw for step in steps])

    def column(self, name: str) -> Array:
        return np.array([getattr(offer, name) for offer in self.offers], dtype=float)

    @cached_property
    def sign(self) -> Array:
        """1 for a sale, -1 for a purchase."""
        return np.array([-1.0 if offer.side == "buy" else 1.0 for offer in self.offers])

    @cached_property
    def energy_weight(self) -> Array:
        """Each step's X."""
        return np.array([self.rules.weight_in(offer.period) for offer in self.offers], dtype=float)

    @cached_property
    def bid(self) -> Array:
        """What each step ranks by: price + X · energy_price."""
        return (self.column("price") + self.energy_weight * self.column("energy_price")).round(PRICE_DECIMALS)

    @cached_property
    def lesser(self) -> dict[str, str]:
        """The traded service that each one cascades into."""
        if not self.rules.cascade:
            return {}
        lesser = {}
        for service in self.services:
            below = self.products[service].lesser
            while below is not None and below not in self.services:
                below = self.products[below].lesser
            if below is not None:
                lesser[service] = below
        return lesser

    @cached_property
    def better(self) -> dict[str, str]:
        """The traded service that cascades into each one."""
        return {lesser: service for service, lesser in self.lesser.items()}

    @cached_property
    def price_chain(self) -> list[str]:
        """The services whose prices keep their order, the better first."""
        chained = set() if self.rules.own_prices else {*self.lesser, *self.lesser.values()}
        return [service for service in self.services if service in chained]

    @cached_property
    def complete(self) -> bool:
        """False in an early stage of a sequential clearing, which leaves out rules that span services."""
        return self.services == self.market.traded

    @cached_property
    def contracts(self) -> list[Contract]:
        found = list(self.market.contracts)
        if found and not self.complete:
            later = {o.player for o in self.market.offers if o.service not in self.services}
            found = [c for c in found if (c.service in self.services if c.service else c.player not in later)]
        return sorted(found, key=lambda contract: (natural_order(contract.player), contract.service or ""))

    @cached_property
    def floors(self) -> dict[str, Floor]:
        floors = {floor.period: floor for floor in self.market.floors if self.complete}
        return {period: floors[period] for period in self.periods if period in floors}


def _weight_faults(market: Market, rules: Rules) -> list[Fault]:
    if not isinstance(weights := rules.energy_weight, dict):
        return []
    strays = {
        "it has no X for period": [period for period in market.periods if period not in weights],
        "the market has no period": [period for period in weights if period not in market.period_values],
    }
    remedy = "Give one X for each of the market's periods"
    return [
        Fault(f"{text} {listed(found)}", remedy, subject="energy_weight")
        for text, found in strays.items()
        if found
    ]


def _in_order(market: Market) -> list[Offer]:
    period, service, player = (
        {name: place for place, name in enumerate(names)}
        for names in (market.periods, list(market.products), list(market.player_named))
    )

    def order(offer: Offer) -> tuple[object, ...]:
        buys = offer.side == "buy"
        terms = (buys, -offer.price if buys else offer.price, offer.energy_price, offer.min_mw, offer.max_mw)
        duty = (offer.must_take, offer.curtailment_price is None, offer.curtailment_price or 0.0)
        return period[offer.period], service[offer.service], player[offer.player], terms, duty

    return sorted(market.offers, key=order)


def _demands(topology: Topology, rules: Rules) -> dict[Lot, Demand]:
    market, demands = topology.market, {}
    for period, service in product(market.periods, market.traded):
        rows = topology.needs[period, service]
        demand = _demand([row for row in rows if row.region is None or service == ENERGY], rules)
        if service == ENERGY:
            mw = round(math.fsum(topology.demand_mw[period]), 9) if market.buses else demand.mw
            if mw < 0:
                problem = f"fixed infeeds exceed the inelastic demand of period {period} by {-mw:g} MW"
                raise InputError(Fault(problem, "Give them as offers of energy instead", "buses"))
            demand = demand._replace(mw=mw, max_mw=None)  # the buses' load joins a curve's dearest step
        elif any(row.region and row.called_mw is not None for row in rows):
            demand = demand._replace(called_mw=_call_with_regions(topology, rows, demand.called_mw))
        demands[period, service] = demand
    return demands


def _call_with_regions(topology: Topology, rows: list[Need], whole_mw: float | None) -> float:
    by_region = {
        region: math.fsum(row.called_mw or 0.0 for row in rows if row.region == region)
        for region in dict.fromkeys(row.region for row in rows if row.region)
    }
    regions_mw = math.fsum(by_region[region] for region in topology.apart(by_region))
    if whole_mw is not None and whole_mw < regions_mw - 1e-6:
        problem = f"the regions call {regions_mw:g} MW, and the whole market only {whole_mw:g} MW"
        subject = f"period {rows[0].period}, {rows[0].service}"
        remedy = "Give the market's row the total, with the regions' calls in it"
        raise InputError(Fault(problem, remedy, "requirements", subject=subject, column="called_mw"))
    return regions_mw if whole_mw is None else whole_mw


def _demand(needs: list[Need], rules: Rules) -> Demand:
    steps_mw: dict[float, float] = defaultdict(float)
    for row in needs:
        if row.shortfall_price is not None:
            steps_mw[row.shortfall_price] += row.mw + row.losses_mw
    prices = sorted(steps_mw)
    depths_mw = accumulate(steps_mw[price] for price in prices)
    return Demand(
        math.fsum(row.mw + row.losses_mw for row in needs),
        _total([row.max_mw for row in needs]),
        prices[0] if prices else rules.shortfall_price,
        _first_given([*(row.surplus_price for row in needs), rules.surplus_price]),
        _total([row.called_mw for row in needs]),
        tuple((mw, dearer - price) for mw, (price, dearer) in zip(depths_mw, pairwise(prices), strict=False)),
    )


def _total(values: list[float | None]) -> float | None:
    given = [value for value in values if value is not None]
    return math.fsum(given) if given else None


def _first_given(values: list[float | None]) -> float | None:
    return next((value for value in values if value is not None), None)
