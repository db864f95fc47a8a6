"""A market's faults that span fields or tables. As for a system, no test is true of a draft's bad cell."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from math import inf, isnan
from typing import Any

from dynsr.model.checks import MOST_SUGGESTIONS, Breach, Places, name_remedy
from dynsr.model.errors import Fault
from dynsr.model.market import ENERGY, PRODUCTS, Market, Need
from dynsr.model.network_checks import branch_slips, link_slips
from dynsr.model.spelling import did_you_mean, folded
from dynsr.model.words import listed

_KEYS = {
    "requirements": ("service", "period", "region", "bus", "shortfall_price"),
    "capacities": ("player", "period"),
    "players": ("player",),
    "contracts": ("player", "service"),
    "floors": ("period",),
    "services": ("service",),
    "buses": ("bus",),
    "links": ("link",),
    "regions": ("region",),
    "members": ("region", "bus", "player"),
}
_REFERENCES = (
    ("offers", "player", "players", "player"),
    ("contracts", "player", "offers", "player"),
    ("floors", "period", "offers", "period"),
    ("capacities", "player", "offers", "player"),
    ("players", "bus", "buses", "bus"),
    ("requirements", "bus", "buses", "bus"),
    ("members", "bus", "buses", "bus"),
    ("members", "player", "offers", "player"),
    ("branches", "from_bus", "buses", "bus"),
    ("branches", "to_bus", "buses", "bus"),
    ("links", "from_bus", "buses", "bus"),
    ("links", "to_bus", "buses", "bus"),
)


def market_faults(market: Market, places: Places | None = None, unread: Collection[str] = ()) -> list[Fault]:
    """Every fault across fields and tables. Nothing is concluded from the tables in `unread`."""
    breaches = [
        *_empty_tables(market, unread),
        *_duplicates(market),
        *_unknown_names(market),
        *_unknown_services(market, unread),
        *_offers(market),
        *_requirements(market),
        *_split_requirements(market),
        *_players(market),
        *_contracts(market),
        *_services(market),
        *(Breach("links", k, *slip) for k, link in enumerate(market.links) for slip in link_slips(link)),
        *_members(market, unread),
    ]
    if not unread:
        breaches += [*_regions(market), *_capacities(market)]
    return [_located(breach, market, places or {}) for breach in breaches]


def network_faults(market: Market) -> list[Fault]:
    """What is a fault only if the market is cleared on its network."""
    return [_located(breach, market, {}) for breach in _network(market)]


def _located(breach: Breach, market: Market, places: Places) -> Fault:
    table, index, column, problem, remedy = breach
    file, row = places[table][index or 0] if places.get(table) else (table, None)
    if index is None:
        return Fault(problem, remedy, file, None, None, column)
    item = getattr(market, table)[index]
    return Fault(problem, remedy, file, row, _subject(table, item), column, getattr(item, column or "", None))


def _subject(table: str, item: Any) -> str | None:
    if table == "branches":
        return f"branch {item.label}"
    for key in ("player", "service", "bus", "period", "region", "link"):
        if name := getattr(item, key, None):
            return f"{key} {name}"
    return None


def _empty_tables(market: Market, unread: Collection[str]) -> Iterator[Breach]:
    if not market.offers and "offers" not in unread:
        yield Breach("offers", None, None, "there are no offers", "Add a row for each step of each offer")
    wanted = market.requirements or market.floors or any(bus.load_mw for bus in market.buses)
    if not wanted and not unread and market.offers and all(o.side == "sell" for o in market.offers):
        remedy = "Add requirements, loads in the buses table, or offers whose side is buy"
        yield Breach("requirements", None, None, "there is nothing to buy", remedy)


def _duplicates(market: Market) -> Iterator[Breach]:
    for table, columns in _KEYS.items():
        seen: set[tuple[Any, ...]] = set()
        for index, item in enumerate(getattr(market, table)):
            key = tuple(getattr(item, column) for column in columns)
            if key in seen and "" not in key:
                remedy = "Change or delete one of the rows"
                if table == "requirements":
                    remedy += ". The steps of a demand curve each have their own shortfall_price"
                yield Breach(table, index, columns[0], "it is given twice", remedy)
            seen.add(key)


def _unknown_names(market: Market) -> Iterator[Breach]:
    suggestions_left = MOST_SUGGESTIONS
    for table, column, home, key in _REFERENCES:
        known = {getattr(item, key) for item in getattr(market, home)}
        if not any(known):
            continue
        for index, item in enumerate(getattr(market, table)):
            name = getattr(item, column)
            if name and name not in known:
                suggestions_left -= 1
                remedy = name_remedy(name, known if suggestions_left >= 0 else (), home)
                yield Breach(table, index, column, f"there is no such {key}", remedy)
                known.add(name)  # one fault for a name, not one for each of its rows


def _unknown_services(market: Market, unread: Collection[str]) -> Iterator[Breach]:
    names = list(dict.fromkeys([*PRODUCTS, *(row.service for row in market.services)]))
    if "services" in unread or "" in names:
        return
    known = {*names, "", None}
    for table in ("offers", "requirements", "contracts"):
        for index, row in enumerate(getattr(market, table)):
            if row.service not in known:
                hint = did_you_mean(row.service, names)
                remedy = f"{hint}Use one of {', '.join(names)}, or add it to the services table"
                yield Breach(table, index, "service", "there is no such service", remedy)
                known.add(row.service)


def _offers(market: Market) -> Iterator[Breach]:
    for index, offer in enumerate(market.offers):
        if offer.min_mw > offer.max_mw:
            problem = f"it is above max_mw ({offer.max_mw:g})"
            yield Breach("offers", index, "min_mw", problem, "Lower it, or raise max_mw")
        if offer.side == "buy" and offer.service not in (ENERGY, ""):
            remedy = "Write sell, or put the reserve that is wanted in the requirements table"
            yield Breach("offers", index, "side", "only energy can be bid for", remedy)
        if offer.side == "buy" and abs(offer.energy_price) > 0:
            yield Breach("offers", index, "energy_price", "a bid to buy has only a price", "Leave it blank")
        if offer.is_must_take and (offer.side == "buy" or offer.service not in (ENERGY, "")):
            column = "must_take" if offer.must_take else "curtailment_price"
            yield Breach("offers", index, column, "only a sale of energy is must-take", "Leave it blank")


def _requirements(market: Market) -> Iterator[Breach]:
    for index, row in enumerate(market.requirements):
        if row.service == ENERGY:
            if row.max_mw is not None and abs(row.max_mw - row.mw) > 0:
                remedy = "Leave it blank, and give demand that depends on price as offers whose side is buy"
                yield Breach("requirements", index, "max_mw", "inelastic demand has no range", remedy)
            if (row.called_mw or 0) > 0:
                yield Breach("requirements", index, "called_mw", "only reserve is called", "Leave it blank")
        elif row.service:
            if row.max_mw is not None and row.max_mw < row.mw:
                problem = f"it is below mw ({row.mw:g})"
                yield Breach("requirements", index, "max_mw", problem, "Raise it, or lower mw")
            if row.losses_mw > 0:
                yield Breach("requirements", index, "losses_mw", "only energy has losses", "Leave it blank")


def _split_requirements(market: Market) -> Iterator[Breach]:
    """Rows that differ in their bus, or are steps of a curve, are one requirement with one set of terms."""
    prices: dict[tuple[Any, ...], set[float | None]] = defaultdict(set)
    for row in market.requirements:
        prices[row.period, row.service, row.region, row.bus].add(row.shortfall_price)
    first: dict[tuple[Any, ...], Need] = {}
    for index, row in enumerate(market.requirements):
        region = None if row.service == ENERGY else row.region
        other = first.setdefault((row.period, row.service, region), row)
        repeats = (row.bus, row.region, row.shortfall_price) == (
            other.bus,
            other.region,
            other.shortfall_price,
        )
        if (repeats and row is not other) or not (row.period and row.service):
            continue
        own, others = (prices[r.period, r.service, r.region, r.bus] for r in (row, other))
        if len(own) > 1 and row.shortfall_price is None:
            remedy = "Delete a row, or give each step of a demand curve its shortfall_price"
            yield Breach("requirements", index, "shortfall_price", "the requirement is given twice", remedy)
        differs = {
            "shortfall_price": own != others and not any(isnan(price or 0) for price in own | others),
            "surplus_price": (row.surplus_price is None) != (other.surplus_price is None)
            or abs((row.surplus_price or 0) - (other.surplus_price or 0)) > 0,
            "max_mw": (row.max_mw is None) != (other.max_mw is None),
        }
        for column in (column for column, found in differs.items() if found):
            problem = "another row of this period and service has other terms"
            yield Breach("requirements", index, column, problem, "Fill it in alike in all of them")


def _players(market: Market) -> Iterator[Breach]:
    offering = {offer.player for offer in market.offers}
    buying = {offer.player for offer in market.offers if offer.side != "sell"}
    for index, player in enumerate(market.players):
        if player.player not in offering and (player.final_mwh or 0) > (player.stored_mwh or 0):
            problem = "the store must charge to reach this, and has no offers"
            yield Breach("players", index, "final_mwh", problem, "Add its offers, or lower it")
        if player.capacity_mw is not None and (player.min_output_mw or 0) > player.capacity_mw:
            problem = f"it is above capacity_mw ({player.capacity_mw:g})"
            yield Breach("players", index, "min_output_mw", problem, "Lower it, or raise capacity_mw")
        low, high = player.q_min_mvar, player.q_max_mvar
        if low is not None and high is not None and low > high:
            yield Breach("players", index, "q_min_mvar", f"it is above q_max_mvar ({high:g})", "Lower it")
        for mvar, pct in (("q_min_mvar", "q_min_pct"), ("q_max_mvar", "q_max_pct")):
            if getattr(player, mvar) is not None and getattr(player, pct) is not None:
                yield Breach("players", index, pct, f"{mvar} is given too", "Leave one of them blank")
        low, high = player.q_min_pct, player.q_max_pct
        if low is not None and high is not None and low > high:
            yield Breach("players", index, "q_min_pct", f"it is above q_max_pct ({high:g})", "Lower it")
        if abs(player.no_load_cost) > 0 and player.min_output_mw is None:
            problem, remedy = "it is paid while on line", "Fill in min_output_mw too, if only with 0"
            yield Breach("players", index, "no_load_cost", problem, remedy)
        if (player.initial_mw or 0) > (inf if player.capacity_mw is None else player.capacity_mw):
            problem = f"it is above capacity_mw ({player.capacity_mw:g})"
            remedy = "Lower it, or put a capacity that has fallen since in the capacities table"
            yield Breach("players", index, "initial_mw", problem, remedy)
        if (player.initial_mw or 0) < 0 and not player.is_store and player.player not in buying:
            problem = "it is below 0, and the player has no bids to buy"
            yield Breach("players", index, "initial_mw", problem, "Give its output, or 0 if it was off")
        for column in ("stored_mwh", "final_mwh", "charge_mw"):
            amount = getattr(player, column) or 0
            if player.energy_mwh is None and amount > 0:
                yield Breach("players", index, column, "only a store has this", "Fill in energy_mwh too")
            elif player.energy_mwh is not None and column != "charge_mw" and amount > player.energy_mwh:
                problem = f"it is above energy_mwh ({player.energy_mwh:g})"
                yield Breach("players", index, column, problem, "Lower it, or raise energy_mwh")


def _capacities(market: Market) -> Iterator[Breach]:
    known = {"", *(row.period for row in market.offers), *(row.period for row in market.requirements)}
    for index, row in enumerate(market.capacities):
        if row.period not in known:
            remedy = "Use a period of the offers or the requirements"
            yield Breach("capacities", index, "period", "there is no such period", remedy)
            known.add(row.period)


def _services(market: Market) -> Iterator[Breach]:
    spelt: dict[str, str] = {}
    for index, row in enumerate(market.services):
        usual = PRODUCTS.get(row.service)
        if (other := spelt.setdefault(folded(row.service), row.service)) != row.service:
            yield Breach("services", index, "service", f"it reads like {other}", "Rename or delete one")
        if row.service == ENERGY:
            yield Breach("services", index, "service", "only reserve has a response time", "Delete the row")
        elif usual:
            direction = "up" if usual.upward else "down"
            fixed = {"direction": direction, "synchronised": usual.synchronised, "cascades": usual.upward}
            for column in (c for c, value in fixed.items() if getattr(row, c) not in (None, "", value)):
                remedy = "Leave it blank, or give the reserve a name of its own"
                yield Breach("services", index, column, f"it is fixed for {row.service}", remedy)
        elif row.service and row.minutes is None:
            remedy = f"{did_you_mean(row.service, PRODUCTS)}A reserve of the market's own needs one"
            yield Breach("services", index, "response_min", "it is blank", remedy)
        elif row.cascades and row.direction == "down":
            yield Breach("services", index, "cascades", "only upward reserve cascades", "Leave it blank")


def _contracts(market: Market) -> Iterator[Breach]:
    sold: dict[str, set[str]] = defaultdict(set)
    for offer in market.offers:
        services = sold[offer.player]
        if offer.side != "buy":
            services.add(offer.service)
    for index, contract in enumerate(market.contracts):
        services = sold.get(contract.player, {""})  # an unknown player, like a bad cell, has its own fault
        if "" not in services and (not services or (contract.service and contract.service not in services)):
            problem = f"this player offers no {contract.service or 'service'}"
            yield Breach("contracts", index, "service", problem, "Add its offers, or delete the row")
        for column in ("min_hours", "min_consecutive_hours"):
            if contract.max_hours is not None and (getattr(contract, column) or 0) > contract.max_hours:
                problem = f"it is above max_hours ({contract.max_hours:g})"
                yield Breach("contracts", index, column, problem, "Lower it, or raise max_hours")
        longest_h = contract.max_consecutive_hours
        if longest_h is not None and (contract.min_consecutive_hours or 0) > longest_h:
            problem = f"it is above max_consecutive_hours ({longest_h:g})"
            yield Breach("contracts", index, "min_consecutive_hours", problem, "Lower it")


def _members(market: Market, unread: Collection[str]) -> Iterator[Breach]:
    for index, member in enumerate(market.members):
        if member.bus is None and member.player is None:
            yield Breach("members", index, "bus", "it names no bus and no player", "Fill in one of them")
        elif member.bus and not market.buses and not unread:
            yield Breach("members", index, "bus", "the market has no buses", "Add a buses table")


def _regions(market: Market) -> Iterator[Breach]:
    known = {row.region for table in (market.players, market.buses, market.members) for row in table}
    if "" in known:
        return
    names = {name for name in known if name}
    for table in ("requirements", "regions"):
        for index, row in enumerate(getattr(market, table)):
            if row.region and row.region not in known:
                remedy = "Name it in the region column of players or buses, or in the members table"
                if names:
                    remedy = name_remedy(row.region, names, "players, buses or members")
                yield Breach(table, index, "region", "no player and no bus is in this region", remedy)
                known.add(row.region)


def _network(market: Market) -> Iterator[Breach]:
    if not market.buses:
        yield Breach("buses", None, None, "there are branches but no buses", "Add a row for each bus")
    if unplaced := [name for name, player in market.player_named.items() if player.bus is None]:
        problem = f"no bus is given for {listed(unplaced)}"
        yield Breach("players", None, "bus", problem, "On a network each needs one")
    prices: dict[str, float | None] = {}
    for index, row in enumerate(market.requirements):
        if (
            row.service == ENERGY
            and prices.setdefault(row.period, row.shortfall_price) != row.shortfall_price
        ):
            problem = "on a network, unserved energy has one price in a period"
            yield Breach(
                "requirements", index, "shortfall_price", problem, "Give the cheaper steps as bids to buy"
            )
            break
    yield from (Breach("branches", index, *slip) for index, slip in branch_slips(market.branches))
    for index, bus in enumerate(market.buses):
        if bus.v_max_pu is not None and (bus.v_min_pu or 0) > bus.v_max_pu:
            yield Breach("buses", index, "v_min_pu", f"it is above v_max_pu ({bus.v_max_pu:g})", "Lower it")
