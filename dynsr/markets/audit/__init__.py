"""Checks a clearing against its market, in plain arithmetic. It shares no code with the model."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from math import inf
from typing import Any

from dynsr.markets.audit.network import audit_network
from dynsr.markets.audit.ramps import audit_ramps
from dynsr.markets.audit.regions import Layout, audit_places, shortfall_cost
from dynsr.markets.results import Clearing
from dynsr.model.market import LEAST_AWARD_MW, Contract, Need, Player

SLACK = 1e-5


def audit_market(result: Clearing) -> list[str]:
    """Every rule that the result breaks, in words. Empty if it is sound.

    Args:
        result: What `market` or `settle_market` returned.
    """
    audit = _Audit(result)
    findings = [*audit.steps(), *audit.requirements(), *audit.plant(), *audit.floors(), *audit.contracts()]
    findings += [*audit.prices(), *audit.money()]
    return [*findings, *audit_ramps(result), *audit_places(result), *audit_network(result)]


def _above(amount: float, limit: float | None) -> bool:
    return limit is not None and not amount <= limit + SLACK + 1e-8 * abs(limit)


def _differ(first: float, second: float) -> bool:
    return _above(first, second) or _above(second, first)


def _rows(table: Any, *columns: str) -> Iterator[Any]:
    return zip(*(table[column].tolist() for column in columns), strict=True)


class _Audit:
    def __init__(self, result: Clearing) -> None:
        self.result, self.market, self.rules = result, result.market, result.rules
        self.products = self.market.products
        self.lots = {(str(row.period), row.service): row for row in result.prices.itertuples()}
        self.by_place = any(table is not None for table in (result.regions, result.flows, result.unit_prices))
        self.sold: dict[tuple[str, str], dict[str, float]] = defaultdict(
            lambda: dict.fromkeys(self.products, 0.0)
        )
        self.net: dict[tuple[str, str], float] = defaultdict(float)
        for period, player, service, mw in _rows(result.awards, "period", "player", "service", "mw"):
            self.sold[str(period), player][service] += max(mw, 0.0)
            self.net[str(period), service] += mw
        self.bids: dict[tuple[str, str], float] = defaultdict(float)
        self.dearest: dict[tuple[str, str], float] = {}
        accepted = result.steps[result.steps["mw"] != 0]
        columns = ("period", "player", "service", "mw", "price", "energy_price")
        for period, player, service, mw, price, energy_price in _rows(accepted, *columns):
            bid = price + self.rules.weight_in(str(period)) * energy_price
            self.bids[player, service if mw > 0 else "purchases"] += bid * mw * self.market.period_h
            if mw > 0:
                self.dearest[str(period), service] = max(bid, self.dearest.get((str(period), service), bid))
        self.no_load_cost = self.market.period_h * sum(
            player.no_load_cost
            for player in self.market.players
            for period in self.market.periods
            if player.no_load_cost and self.sold[period, player.player]["energy"]
        )

    def steps(self) -> Iterator[str]:
        terms = ("player", "service", "side", "min_mw", "max_mw", "price", "energy_price")
        table = self.result.steps
        offered = Counter(
            (o.period, o.player, o.service, o.side, o.min_mw, o.max_mw, o.price, o.energy_price)
            for o in self.market.offers
        )
        if dict(offered) != dict(Counter(_rows(table.astype({"period": str}), "period", *terms))):
            yield "the steps are not the market's offers"
        taken_mw = table["mw"].where(table["side"] == "sell", -table["mw"])
        within = taken_mw.between(table["min_mw"] - SLACK, table["max_mw"] + SLACK) | (taken_mw == 0)
        for row in table[~within].itertuples():
            yield f"period {row.period}: {row.player} gets {row.mw:g} MW of {row.service}, outside its offer"
        apart_mw: dict[Any, float] = defaultdict(float)
        for sign, rows in ((1, table), (-1, self.result.awards)):
            for *key, mw in _rows(rows, "period", "player", "service", "side", "mw"):
                apart_mw[*key] += sign * mw
        if any(abs(mw) > SLACK for mw in apart_mw.values()):
            yield "the awards are not the sums of the steps"

    def requirements(self) -> Iterator[str]:
        layout = Layout(self.result)
        for period in self.market.periods:
            passed_mw = 0.0
            for service in self.market.traded:
                rows = [row for row in layout.needs[period, service] if service == "energy" or not row.region]
                lot, net_mw = self.lots[period, service], self.net[period, service]
                need_mw = sum(row.mw + row.losses_mw for row in rows)
                if service == "energy" and self.market.buses:
                    need_mw = sum(layout.demand_mw(period).values())
                spare_mw = net_mw + lot.shortfall_mw - need_mw
                if self.rules.cascade and service in self.products.cascade:
                    spare_mw = passed_mw = spare_mw + passed_mw
                for finding in (*self._cover(lot, rows, spare_mw), *self._penalties(lot, rows)):
                    yield f"period {period}: {finding}"

    def _cover(self, lot: Any, rows: list[Need], spare_mw: float) -> Iterator[str]:
        if lot.service == "energy":
            # The network's own losses are part of each bus's balance.
            if not (self.rules.buys_losses or self.market.links) and _differ(spare_mw, lot.surplus_mw):
                yield "energy does not balance"
            return
        if _above(0.0, spare_mw):
            yield f"{lot.service} is short by {-spare_mw:g} MW"
        limits = [row.max_mw for row in rows if row.max_mw is not None]
        if limits and _above(self.net[str(lot.period), lot.service] - lot.surplus_mw, sum(limits)):
            yield f"{lot.service} is above its maximum"

    def _penalties(self, lot: Any, rows: list[Need]) -> Iterator[str]:
        for kind in ("shortfall", "surplus"):
            prices = [getattr(source, f"{kind}_price") for source in (*rows, self.rules)]
            price = next((price for price in prices if price is not None), None)
            mwh, penalty = getattr(lot, f"{kind}_mw") * self.market.period_h, getattr(lot, f"{kind}_penalty")
            owed = mwh * (price or 0)
            if kind == "shortfall":
                owed = self.market.period_h * shortfall_cost(rows, lot.shortfall_mw, price or 0)
            if (price is None and mwh) or _differ(penalty, owed):
                yield f"the {kind} of {lot.service} is not paid for"

    def plant(self) -> Iterator[str]:
        for player in self.market.player_named.values():
            for period in self.market.periods:
                for broken in self._limits_broken(player, period):
                    yield f"period {period}: {player.player} breaks its {broken}"

    def _limits_broken(self, player: Player, period: str) -> Iterator[str]:
        mw, products = self.sold[period, player.player], self.products
        capacity_mw = self.market.capacity_mw(period, player)
        if not player.is_store and _above(sum([mw[s] for s in products.ladder]), capacity_mw):
            yield "capacity_mw"
        if player.r_max_pct is not None:
            spinning_mw = sum(mw[s] for s in products.spinning)
            if _above(spinning_mw, player.r_max_pct / 100 * mw["energy"]):
                yield "r_max_pct"
        if player.min_output_mw is not None and sum(mw[s] for s in products.synchronised) > SLACK:
            lowest_mw = mw["energy"] - sum(mw[s] for s in products.downward)
            if _above(max(player.min_output_mw, LEAST_AWARD_MW), lowest_mw):
                yield "min_output_mw"

    def floors(self) -> Iterator[str]:
        generating = {
            (o.period, o.player) for o in self.market.offers if (o.service, o.side) == ("energy", "sell")
        }
        for floor in self.market.floors:
            inertia_mws = response = 0.0
            for player in self.market.players:
                mw = self.sold[floor.period, player.player]
                offers_energy = (floor.period, player.player) in generating
                running_mw = mw["energy"] if offers_energy else sum(mw[s] for s in self.products.synchronised)
                if running_mw > LEAST_AWARD_MW - SLACK:
                    inertia_mws += player.inertia_mws
                response += min(
                    player.response_mw_per_hz, sum(mw[s] for s in self.products.spinning) / floor.deviation_hz
                )
            if _above(floor.inertia_mws, inertia_mws):
                yield f"period {floor.period}: inertia is below its floor"
            if _above(floor.response_mw_per_hz, response):
                yield f"period {floor.period}: governor response is below its floor"

    def contracts(self) -> Iterator[str]:
        for contract in self.market.contracts:
            services = [contract.service] if contract.service else list(self.products)
            mw = [sum(self.sold[p, contract.player][s] for s in services) for p in self.market.periods]
            if any(mw):
                pay = sum(self.bids[contract.player, service] for service in services)
                for term in self._terms_broken(contract, mw, pay):
                    yield f"{contract.label}: {term} is broken"
            elif contract.firm:
                yield f"{contract.label}: it is firm, and was not accepted"

    def _terms_broken(self, contract: Contract, mw: list[float], pay: float) -> list[str]:
        hours = self.market.period_h
        runs_h = [hours * len(list(run)) for working, run in groupby(mw, key=bool) if working]
        ran = (
            contract.service in ("energy", None)
            and (self.market.player_named[contract.player].initial_mw or 0) > 0
        )
        begun_h = runs_h[1:] if ran and mw[0] else runs_h
        least_mw = contract.min_mw or (LEAST_AWARD_MW if contract.counts_hours else 0.0)
        broken = {
            "min_pay": bool(contract.min_pay) and _above(contract.min_pay or 0, pay + 1e-3),
            "min_energy_mwh": _above(contract.min_energy_mwh or 0, hours * sum(mw)),
            "min_hours": _above(contract.min_hours or 0, sum(runs_h)),
            "max_hours": _above(sum(runs_h), contract.max_hours),
            "min_consecutive_hours": _above(contract.min_consecutive_hours or 0, min(begun_h, default=inf)),
            "max_consecutive_hours": _above(max(runs_h), contract.max_consecutive_hours),
            "max_change_mw": any(_above(abs(b - a), contract.max_change_mw) for a, b in pairwise(mw)),
            "max_starts": _above(len(begun_h), contract.max_starts),
            "min_mw": _above(least_mw, min(filter(None, mw))),
        }
        return [term for term, is_broken in broken.items() if is_broken]

    def prices(self) -> Iterator[str]:
        for (period, service), lot in self.lots.items():
            dearest = self.dearest.get((period, service))
            if dearest is not None and _differ(lot.last_accepted_price, dearest):
                yield f"period {period}: the last accepted price of {service} is not its highest bid taken"
        if self.rules.prices_scarcity:
            yield from self._scarcity()
        if self.rules.pays_dual and self.by_place:
            return
        for period, service in self.lots:
            if not self._follows_rule(period, service):
                yield f"period {period}: {service} is not paid the price that the rules name"
        if not self.rules.cascade or self.rules.own_prices:
            return
        for period in self.market.periods:
            ladder = [self.lots[period, s].price for s in self.products.cascade if (period, s) in self.lots]
            if any(_above(lesser, better) for better, lesser in pairwise(ladder)):
                yield f"period {period}: a slower reserve is priced above a faster one"

    def _scarcity(self) -> Iterator[str]:
        """What is short is worth at least its last missing MW, and nobody is fined."""
        if self.result.statements["penalty"].any():
            yield "a seller pays a penalty, though the shortage sets the price"
        if self.rules.network or self.rules.sequential:
            return  # a price is then that of a bus, or of an earlier turn
        layout, regions = Layout(self.result), self.result.regions
        for lot in [*self.lots.values(), *(() if regions is None else regions.itertuples())]:
            region, needs = getattr(lot, "region", None), layout.needs[str(lot.period), lot.service]
            rows = [row for row in needs if row.region == region or lot.service == "energy"]
            if lot.shortfall_mw > 1e-3:
                costs = [
                    shortfall_cost(rows, lot.shortfall_mw - mw, self.rules.shortfall_price or 0)
                    for mw in (0, 1e-3)
                ]
                if lot.price < 0.999 * (costs[0] - costs[1]) / 1e-3 - SLACK:
                    yield f"period {lot.period}: {lot.service} is short, and priced below its shortfall_price"

    def _follows_rule(self, period: str, service: str) -> bool:
        """The dearest award, or from the dual up to it. In a cascade a neighbour's price will do."""
        lot, dearest = self.lots[period, service], self.dearest.get((period, service))
        least = lot.dual_price if self.rules.pays_dual else dearest or 0.0
        most = least if dearest is None else max(least, dearest)
        if not _above(least, lot.price) and not _above(lot.price, most):
            return True
        if not self.rules.cascade or self.rules.own_prices or service not in self.products.cascade:
            return False
        others = [
            self.lots[period, s] for s in self.products.cascade if s != service and (period, s) in self.lots
        ]
        raised = dearest is None or lot.price > least
        return raised and any(not _differ(lot.price, other.price) for other in others)

    def money(self) -> Iterator[str]:
        result, steps, hours = self.result, self.result.steps, self.market.period_h
        reserve = steps[steps["service"] != "energy"]
        weights = [self.rules.weight_in(str(period)) for period in reserve["period"]]
        beyond_expected_mw = reserve["called_mw"] - reserve["mw"] * weights
        at_prices = sum(lot.price * self.net[key] for key, lot in self.lots.items())
        if self.by_place:
            at_prices = (steps["paid_price"] * steps["mw"]).sum()
        payment = hours * (at_prices + (beyond_expected_mw * reserve["energy_price"]).sum())
        payment += steps["make_whole"].sum() + steps["curtailment"].sum()
        gain = (steps["paid_price"] * steps["mw"] * hours - steps["bid_cost"]).groupby(steps["player"])
        owed = steps.groupby("player")["make_whole"].sum()
        if (gain.sum() + owed < -1e-3).any():
            yield "a player is left below its own bids"
        for name, amount in (("bid_cost", sum(self.bids.values()) + self.no_load_cost), ("payment", payment)):
            stated = (result.summary[name], result.statements[name].sum(), result.awards[name].sum())
            if any(abs(figure - amount) > 1e-3 + 1e-7 * steps[name].abs().sum() for figure in stated):
                yield f"{name} does not add up to {amount:,.2f}"
        if (reserve["called_mw"] > reserve["mw"] + SLACK).any():
            yield "more is called of a step than was awarded"
