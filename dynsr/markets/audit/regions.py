"""Checks a clearing's regions, must-take offers and stores in plain arithmetic, apart from the model."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import inf

from dynsr.markets.results import Clearing
from dynsr.model import Branch, Link
from dynsr.model.market import Need, Player, Region

SLACK = 2e-5


class Layout:
    """Who and what is where, and what each player was awarded."""

    def __init__(self, result: Clearing) -> None:
        self.market = market = result.market
        self.products = market.products
        self.ac = result.rules.network == "ac"
        self.buses_in: dict[str | None, set[str]] = defaultdict(set)
        self.players_in: dict[str | None, set[str]] = defaultdict(set)
        for bus in market.buses:
            self.buses_in[bus.region].add(bus.bus)
        for player in market.players:
            self.players_in[player.region].add(player.player)
        for member in market.members:
            if member.bus:
                self.buses_in[member.region].add(member.bus)
            if member.player:
                self.players_in[member.region].add(member.player)
        for region in {row.region for row in market.requirements if row.region}:
            self.players_in[region] |= {p.player for p in market.players if p.bus in self.buses_in[region]}
            own = {p.bus for p in market.players if p.bus and p.player in self.players_in[region]}
            self.buses_in[region] = self.buses_in[region] or own
        self.buses_in[None] = {bus.bus for bus in market.buses}
        self.needs: dict[tuple[str, str], list[Need]] = defaultdict(list)
        for need in market.requirements:
            self.needs[need.period, need.service].append(need)
        self._met_mw = {
            (str(r.period), r.service): r.required_mw - r.shortfall_mw for r in result.prices.itertuples()
        }
        self._awards = result.awards

    @cached_property
    def _mw(self) -> dict[tuple[str, str], dict[str, float]]:
        lots: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
        for row in self._awards.itertuples():
            lot = lots[str(row.period), row.service]
            lot[row.player] = lot.get(row.player, 0.0) + row.mw
        return lots

    @cached_property
    def sold_mw(self) -> dict[tuple[str, str], float]:
        """The energy that each player sells in each period."""
        sales = self._awards.query("service == 'energy' and side == 'sell'")
        return defaultdict(float, {(str(row.period), row.player): row.mw for row in sales.itertuples()})

    def mw(self, period: str, service: str) -> dict[str, float]:
        """By player, net of purchases."""
        return self._mw.get((period, service), {})

    def met_mw(self, period: str, service: str) -> float:
        """The requirement less its shortfall."""
        return self._met_mw.get((period, service), 0.0)

    def spread(self, need: Need, weights: dict[str, float]) -> dict[str, float]:
        if need.bus:
            return {need.bus: 1.0}
        buses = self.buses_in[need.region] & self.buses_in[None] or self.buses_in[None]
        total = sum(max(weights[bus], 0.0) for bus in buses)
        return {bus: max(weights[bus], 0.0) / total if total else 1 / len(buses) for bus in buses}

    def load_mw(self, period: str) -> dict[str, float]:
        buses = self.market.buses
        if "energy" not in self.market.traded:
            return {bus.bus: 0.0 for bus in buses}
        load = {bus.bus: bus.load_mw + (0.0 if self.ac else bus.shunt_mw) for bus in buses}
        for row in self.needs[period, "energy"]:
            for name, share in self.spread(row, {bus.bus: bus.load_mw for bus in buses}).items():
                load[name] += share * (row.mw + (0.0 if self.ac else row.losses_mw))
        return load

    def demand_mw(self, period: str) -> dict[str, float]:
        load = self.load_mw(period)
        if "energy" not in self.market.traded:
            return load
        return {bus.bus: load[bus.bus] - bus.injection_mw for bus in self.market.buses}


def shortfall_cost(rows: list[Need], short_mw: float, usual_price: float) -> float:
    """In $/h. The cheapest steps go first, and the dearest takes whatever else is short."""
    steps = sorted(
        (row.shortfall_price, row.mw + row.losses_mw) for row in rows if row.shortfall_price is not None
    )
    cost = 0.0
    for price, mw in steps:
        cost, short_mw = cost + price * min(mw, short_mw), max(short_mw - mw, 0.0)
    return cost + short_mw * (steps[-1][0] if steps else usual_price)


def audit_places(result: Clearing) -> Iterator[str]:
    layout, market = Layout(result), result.market
    regions = {row.region for row in market.requirements if row.region and row.service != "energy"}
    for region in sorted(regions):
        for period in market.periods:
            yield from (f"period {period}: {text}" for text in _region(result, layout, period, region))
    for player in market.players:
        if player.is_store:
            yield from _store(layout, player)
    yield from _must_take(result)


def _region(result: Clearing, layout: Layout, period: str, region: str) -> Iterator[str]:
    terms = next((row for row in result.market.regions if row.region == region), Region(region))
    reported = {}
    if (table := result.regions) is not None:
        own = table[(table["period"].astype(str) == period) & (table["region"] == region)]
        reported = {row.service: row for row in own.itertuples()}
    lack_mw = allowed_mw = outside_mw = 0.0
    imported_mw, products = {}, layout.products
    cascade = products.cascade if result.rules.cascade else []
    alone = [service for service in products.upward_reserves if service not in cascade]
    for service in (*products.downward, *alone, *cascade):
        if service not in cascade[1:]:
            lack_mw = allowed_mw = outside_mw = 0.0
        needs = [row for row in layout.needs[period, service] if row.region == region]
        awards, need_mw = layout.mw(period, service), sum(row.mw for row in needs)
        inside_mw = sum(mw for name, mw in awards.items() if name in layout.players_in[region])
        short_mw, over_mw = (getattr(reported.get(service), f"{k}_mw", 0.0) for k in ("shortfall", "surplus"))
        lack_mw += need_mw - inside_mw - short_mw
        outside_mw += sum(awards.values()) - inside_mw
        most_mw = inf if terms.max_import_mw is None else terms.max_import_mw
        allowed_mw += min(need_mw * (1 - terms.inside_share), most_mw)
        imported_mw[service] = max(lack_mw, 0.0)
        if lack_mw > min(allowed_mw, outside_mw) + SLACK:
            yield f"{service} in region {region} is short by {lack_mw - min(allowed_mw, outside_mw):g} MW"
        limits = [row.max_mw for row in needs if row.max_mw is not None]
        if limits and inside_mw - over_mw > sum(limits) + SLACK:
            yield f"{service} in region {region} is above its maximum"
        for kind, mw in (("shortfall", short_mw), ("surplus", over_mw)):
            if mw and all(getattr(source, f"{kind}_price") is None for source in (*needs, result.rules)):
                yield f"the {kind} of {service} in region {region} has no price"
        owed = result.market.period_h * shortfall_cost(needs, short_mw, result.rules.shortfall_price or 0.0)
        if short_mw and abs(reported[service].shortfall_penalty - owed) > 1e-3 + 1e-6 * owed:
            yield f"the shortfall of {service} in region {region} is not paid for"
    # In a cascade, each service's figure already holds those of the better ones.
    inwards_mw = max((imported_mw[s] for s in cascade), default=0.0) + sum(imported_mw[s] for s in alone)
    outwards_mw = sum(imported_mw[service] for service in products.downward)
    room_mw = _tie_room_mw(result, layout, period, region)
    for mw, spare_mw in zip((inwards_mw, outwards_mw), room_mw, strict=True):
        if mw > max(spare_mw, 0.0) + SLACK:
            yield f"region {region} imports more reserve than its tie lines have room for"


def _tie_room_mw(result: Clearing, layout: Layout, period: str, region: str) -> tuple[float, float]:
    """The room on the tie lines, inwards and outwards."""
    market, buses = result.market, layout.buses_in[region]
    joints: list[Branch | Link] = [*market.branches, *market.links]
    if not (joints and buses):
        return inf, inf
    ties_mw = sum(b.rating_mw or inf for b in joints if len({b.from_bus, b.to_bus} & buses) == 1)
    demand_mw = layout.demand_mw(period)
    if result.flows is None:
        sold = layout.mw(period, "energy").items()
        inflow_mw = sum(demand_mw[bus] for bus in buses)
        inflow_mw -= sum(mw for name, mw in sold if market.player_named[name].bus in buses)
        return ties_mw - inflow_mw, ties_mw + inflow_mw
    if layout.ac:
        ties_mw += SLACK * result.flows["from_mw"].abs().max() * len(market.buses)
    inwards_mw = outwards_mw = ties_mw
    flows = result.flows[(result.flows["period"].astype(str) == period) & (result.flows["state"] == "energy")]
    for row in flows[flows["from_bus"].isin(buses) != flows["to_bus"].isin(buses)].itertuples():
        entering_mw, leaving_mw = (
            (row.to_mw, row.from_mw) if row.from_bus in buses else (row.from_mw, row.to_mw)
        )
        inwards_mw, outwards_mw = inwards_mw - entering_mw, outwards_mw - leaving_mw
    return inwards_mw, outwards_mw


def _store(layout: Layout, store: Player) -> Iterator[str]:
    """Reserve with no duration is called in every period; the rest once, at any period's start or end."""
    market, products, kept = layout.market, layout.products, store.efficiency_pct / 100

    def after(level_mwh: float, mw: float, hours: float) -> float:
        return level_mwh - hours * (mw if mw > 0 else mw * kept)

    for services, way in (([], 0), (products.upward_reserves, 1), (products.downward, -1)):
        level_mwh, when = store.start_mwh, f"with {' and '.join(services) or 'nothing'} called"
        for period in market.periods:
            calls = [
                (way * layout.mw(period, s).get(store.player, 0.0), products[s].duration_h) for s in services
            ]
            timed = [(mw, hours) for mw, hours in calls if hours]
            mw = layout.mw(period, "energy").get(store.player, 0.0) + sum(
                mw for mw, hours in calls if not hours
            )
            capacity_mw = market.capacity_mw(period, store)
            most_out = inf if capacity_mw is None else capacity_mw
            most_in = most_out if store.charge_mw is None else store.charge_mw
            if not -most_in - SLACK <= mw + sum(call for call, _ in timed) <= most_out + SLACK:
                yield f"period {period}: {store.player} passes its power limit {when}"
            held_h = {hours for call, hours in timed if abs(call) > SLACK}
            levels_mwh = [
                after(level_mwh, mw + sum(call * min(h / until_h, 1.0) for call, h in timed), until_h)
                for until_h in {min(hours, market.period_h) for _, hours in timed} | held_h
            ]
            # An upward call cannot overfill a store, nor a downward one drain it.
            levels_mwh = [mwh for mwh in levels_mwh if way * (level_mwh - mwh) > 0]
            level_mwh = after(level_mwh, mw, market.period_h)
            levels_mwh += [level_mwh, after(level_mwh, sum(call * hours for call, hours in timed), 1.0)]
            for mwh in [mwh for mwh in levels_mwh if not -SLACK <= mwh <= (store.energy_mwh or 0) + SLACK][
                :1
            ]:
                yield f"period {period}: {store.player} would hold {mwh:g} MWh {when}"
        if not way and level_mwh < (store.final_mwh or 0) - SLACK:
            yield f"{store.player} ends below its final_mwh"


def _must_take(result: Clearing) -> Iterator[str]:
    firm: dict[tuple[str, str], float] = defaultdict(float)
    for offer in result.market.offers:
        if offer.must_take and offer.curtailment_price is None:
            firm[offer.period, offer.player] += offer.max_mw
    if not firm:
        return
    for row in result.awards.query("service == 'energy' and side == 'sell'").itertuples():
        if row.mw < firm[str(row.period), row.player] - SLACK:
            yield f"period {row.period}: the must-take energy of {row.player} is not taken"
