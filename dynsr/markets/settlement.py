"""Turns awards into prices and money."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynsr.grid import islands
from dynsr.markets.book import NO_DEMAND, ZERO_MW, Book, Lot
from dynsr.markets.formulation import spans_of
from dynsr.markets.outcome import Decisions
from dynsr.markets.pricing import last_accepted, paid_prices, step_prices
from dynsr.markets.regions import as_good, only_regions_require
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY

MONEY = ["bid_cost", "capacity_payment", "energy_payment", "make_whole", "curtailment", "payment"]


class Ledger(NamedTuple):
    """For each step, in $. A buyer's amounts are negative."""

    bid_cost: Array
    capacity_payment: Array
    energy_payment: Array
    make_whole: Array
    curtailment: Array
    called_mw: Array


def _mean_prices(book: Book, decisions: Decisions) -> dict[Lot, float]:
    """Where prices differ by place: energy's at the loads, and a reserve's over its awards."""
    means = dict(paid_prices(book, decisions))
    if book.prices_by_place:
        price = step_prices(book, decisions)
        for lot, steps in book.steps.items():
            if lot[1] == ENERGY and book.rules.network:
                lit = (~book.topology.dark).astype(float)
                load_share = islands.shares(book.topology.rigid_mw(lot[0]) * lit, lit)
                means[lot] += float(decisions.zonal.bus_premiums(book, lot) @ load_share)
            elif decisions.mw[steps].any():
                means[lot] = np.average(price[steps], weights=decisions.mw[steps])
            if lot[1] == ENERGY and _load_follows_demand(book, decisions, lot):
                means[lot] -= decisions.zonal.load_response.get(lot[0], 0.0)
    return {lot: round(float(mean), 9) + 0.0 for lot, mean in means.items()}


def _load_follows_demand(book: Book, decisions: Decisions, lot: Lot) -> bool:
    """One more MW of demand is served, and does not deepen a shortfall or displace a buyer at the margin."""
    units = book.units[lot[0]].names if book.units else ()
    bids = [(book.offers[step], decisions.mw[step]) for step in book.steps[lot] if book.sign[step] < 0]
    marginal = any(
        bid.min_mw + ZERO_MW < mw < bid.max_mw - ZERO_MW for bid, mw in bids if bid.player not in units
    )
    return not (marginal or decisions.shortfall_mw[lot] or decisions.surplus_mw[lot])


def share_call(held_mw: Array, energy_price: Array, called_mw: float, rule: str) -> Array:
    """Each step's part of a call. Steps are on the last axis, so many clearings can be shared at once."""
    if rule == "pro-rata":
        total_mw = held_mw.sum(axis=-1, keepdims=True)
        return held_mw * np.minimum(called_mw / np.where(total_mw > 0, total_mw, 1.0), 1.0)
    order = np.argsort(energy_price, kind="stable")
    queue_mw, shares = held_mw[..., order], np.empty_like(held_mw)
    shares[..., order] = np.clip(called_mw - (queue_mw.cumsum(axis=-1) - queue_mw), 0.0, queue_mw)
    return shares


def called(book: Book, mw: Array) -> Array:
    """The MW used of each step: its part of the real call, or else X times its award."""
    used_mw, energy_price = np.zeros(len(mw)), book.column("energy_price")
    for (period, service), demand in book.demands.items():
        if demand.called_mw is None or service == ENERGY:
            steps = book.steps[period, service]
            used_mw[steps] = book.rules.weight_in(period) * mw[steps]
            continue
        # The smallest region calls its own players first. A larger one's call includes what they gave.
        given_mw = np.zeros(len(mw))
        for sellers, called_mw in [*_regional_calls(book, period, service), (None, demand.called_mw)]:
            sources = [
                [s for s in book.steps[period, name] if sellers is None or book.offers[s].player in sellers]
                for name in as_good(book, service)
            ]
            # A call goes to the service's own awards, and then to what the better ones have left.
            for steps in sources:
                left_mw = max(called_mw - sum(given_mw[source].sum() for source in sources), 0.0)
                shares = share_call(mw[steps] - used_mw[steps], energy_price[steps], left_mw, book.rules.call)
                used_mw[steps] += shares
                given_mw[steps] += shares
    return used_mw


def _regional_calls(book: Book, period: str, service: str) -> list[tuple[Collection[str], float]]:
    calls = [
        (area.sellers_of(service), demand.called_mw)
        for name, area in book.topology.areas.items()
        if (demand := book.regional.get((period, service, name))) and demand.called_mw
    ]
    return sorted(calls, key=lambda call: len(call[0]))


def ledger(book: Book, decisions: Decisions) -> Ledger:
    """Reserve earns (price − X · energy bid) for its capacity, and its bid for the energy that is called."""
    price = step_prices(book, decisions)
    hours, energy_price = book.market.period_h, book.column("energy_price")
    mwh, called_mw = book.sign * decisions.mw * hours, called(book, decisions.mw)
    reserve = np.array([offer.service != ENERGY for offer in book.offers])
    untaken_mwh = (book.column("max_mw") - decisions.mw) * hours
    bid_cost = book.bid * mwh + hours * _no_load_costs(book, decisions.mw)
    return Ledger(
        bid_cost=bid_cost,
        capacity_payment=np.where(reserve, (price - book.energy_weight * energy_price) * mwh, 0.0),
        energy_payment=np.where(reserve, energy_price * called_mw * hours, price * mwh),
        make_whole=_make_whole(book, bid_cost - price * mwh),
        curtailment=untaken_mwh * np.nan_to_num(book.column("curtailment_price")),
        called_mw=np.where(reserve, called_mw, 0.0),
    )


def _no_load_costs(book: Book, mw: Array) -> Array:
    """In $/h, on the first step of energy that each player sells in a period."""
    costs = np.zeros(len(mw))
    for player in (player for player in book.market.players if player.no_load_cost):
        for period in book.periods:
            sold = [step for step in book.sales(period, player.player, {ENERGY}) if mw[step]]
            costs[sold[:1]] = player.no_load_cost
    return costs


def _make_whole(book: Book, loss: Array) -> Array:
    """Each player's net loss over the periods that are cleared together, shared among its losing steps."""
    losing = np.maximum(loss.round(6), 0.0)
    if not losing.any():
        return losing
    span = {period: periods[0] for periods in spans_of(book) for period in periods}
    accounts: dict[tuple[str, str], int] = {}
    account = [accounts.setdefault((span[o.period], o.player), len(accounts)) for o in book.offers]
    owed, lost = np.maximum(np.bincount(account, loss).round(6), 0.0), np.bincount(account, losing)
    return losing * (owed / np.where(lost > 0, lost, 1.0))[account]


def steps_table(book: Book, decisions: Decisions) -> pd.DataFrame:
    money, periods = ledger(book, decisions), book.market.period_values
    names = {key: [getattr(offer, key) for offer in book.offers] for key in ("player", "service", "side")}
    terms = {key: book.column(key) for key in ("min_mw", "max_mw", "price", "energy_price")}
    table = pd.DataFrame({"period": [periods[offer.period] for offer in book.offers]} | names | terms)
    amounts = {
        "bid": book.bid,
        "paid_price": step_prices(book, decisions),
        "mw": book.sign * decisions.mw,
        **money._asdict(),
    }
    amounts["payment"] = money.capacity_payment + money.energy_payment + money.make_whole + money.curtailment
    must_take = [offer.is_must_take for offer in book.offers]
    amounts["curtailed_mw"] = np.where(must_take, terms["max_mw"] - decisions.mw, 0.0)
    return table.assign(**{name: values.round(9) + 0.0 for name, values in amounts.items()})


def awards_table(steps: pd.DataFrame) -> pd.DataFrame:
    keys = ["period", "player", "service"]
    awards = steps.groupby([*keys, "side"], sort=False, as_index=False)[["mw", "called_mw", *MONEY]].sum()
    return awards[[*keys, "mw", "side", "called_mw", *MONEY]]


def prices_table(book: Book, decisions: Decisions, steps: pd.DataFrame) -> pd.DataFrame:
    paid, hours = _mean_prices(book, decisions), book.market.period_h
    dual = decisions.dual
    if book.prices_by_place:
        # A lot's own dual is then no place's price, so it is averaged in the same way.
        base = paid_prices(book, decisions)
        dual = {lot: round(dual[lot] + paid[lot] - base[lot], 9) for lot in dual}
    signed_mw, payment = steps["mw"].to_numpy(), steps["payment"].to_numpy()
    rows = []
    for lot, demand in book.demands.items():
        short_mw, over_mw, mw = (
            decisions.shortfall_mw[lot],
            decisions.surplus_mw[lot],
            signed_mw[book.steps[lot]],
        )
        sold_mw = round(mw[mw > 0].sum(), 9)
        regional_mw, regional_short_mw = _regional_mw(book, decisions, lot)
        lacking_mw = max(demand.mw + regional_mw - sold_mw - short_mw - regional_short_mw, 0.0)
        short_penalty, over_penalty = demand.penalties(short_mw, over_mw)
        rows.append(
            {
                "period": book.market.period_values[lot[0]],
                "service": lot[1],
                "price": paid[lot],
                "dual_price": dual.get(lot, np.nan),
                "last_accepted_price": last_accepted(book, decisions.mw, lot),
                "required_mw": demand.mw + regional_mw,
                "sold_mw": sold_mw,
                "bought_mw": round(abs(mw[mw < 0].sum()), 9),
                "cascaded_in_mw": round(lacking_mw, 9) if lot[1] in book.better else 0.0,
                "shortfall_mw": short_mw,
                "surplus_mw": over_mw,
                "payment": round(payment[book.steps[lot]].sum(), 9),
                "shortfall_penalty": hours * short_penalty,
                "surplus_penalty": hours * over_penalty,
                "regional_shortfall_mw": regional_short_mw,
            }
        )
    return pd.DataFrame(rows)


def _regional_mw(book: Book, decisions: Decisions, lot: Lot) -> tuple[float, float]:
    """Where only regions require a reserve: what they require together, and how much of it is short."""
    if not only_regions_require(book, lot):
        return 0.0, 0.0
    need_mw = {name: book.regional.get((*lot, name), NO_DEMAND).mw for name in book.topology.areas}
    apart = book.topology.apart(need_mw)
    short_mw = sum(decisions.zonal.shortfall_mw.get((*lot, name), 0.0) for name in apart)
    return round(float(sum(need_mw[name] for name in apart)), 9), round(float(short_mw), 9)


def statements_table(
    book: Book, steps: pd.DataFrame, prices: pd.DataFrame, regions: pd.DataFrame | None
) -> pd.DataFrame:
    players, hours = book.market.player_named, book.market.period_h
    is_energy, mwh = steps["service"] == ENERGY, steps["mw"] * hours
    amounts = steps[["player", *MONEY]].assign(
        sold_mwh=mwh.clip(lower=0) * is_energy,
        bought_mwh=abs(mwh.clip(upper=0)) * is_energy,
        reserve_mwh=mwh * ~is_energy,
    )
    table = amounts.groupby("player").sum().reindex(list(players))
    table["penalty"] = _penalty_shares(book, steps, prices, regions)
    table["net"] = table["payment"] - table["penalty"]
    table["kind"] = [player.kind for player in players.values()]
    order = ["kind", "sold_mwh", "bought_mwh", "reserve_mwh", *MONEY, "penalty", "net"]
    return table[order].rename_axis("player").reset_index()


def _penalty_shares(
    book: Book, steps: pd.DataFrame, prices: pd.DataFrame, regions: pd.DataFrame | None
) -> pd.Series:
    """By player. Those who offered a service share its penalty equally; a region's falls on those inside."""
    players = list(book.market.player_named)
    fined = regions is not None or prices["shortfall_penalty"].any() or prices["surplus_penalty"].any()
    if book.rules.prices_scarcity or not fined:
        return pd.Series(0.0, players)
    offering = steps.loc[steps["side"] == "sell", ["period", "service", "player"]].drop_duplicates()
    offering = offering.merge(prices)
    among = offering.groupby(["period", "service"])["player"].transform("size")
    shares = (offering["shortfall_penalty"] + offering["surplus_penalty"]) / among
    owed = shares.groupby(offering["player"]).sum().reindex(players, fill_value=0.0)
    if regions is not None:
        for row in regions[regions["penalty"] > 0].itertuples():
            names = offering["player"][
                (offering["period"] == row.period) & (offering["service"] == row.service)
            ]
            inside = names[names.isin(book.topology.areas[row.region].players)]
            owed.loc[inside] += row.penalty / max(len(inside), 1)
    return owed


def totals(
    book: Book, prices: pd.DataFrame, statements: pd.DataFrame, regions: pd.DataFrame | None
) -> dict[str, float]:
    hours = book.market.period_h
    sums = {name: statements[name].sum() for name in MONEY}
    unmet = hours * (prices["price"] * (prices["shortfall_mw"] - prices["surplus_mw"])).sum()
    sums |= {
        "requirement_cost": sums["payment"] + unmet,
        "shortfall_mwh": hours * prices["shortfall_mw"].sum(),
        "surplus_mwh": hours * prices["surplus_mw"].sum(),
        "shortfall_penalty": prices["shortfall_penalty"].sum(),
        "surplus_penalty": prices["surplus_penalty"].sum(),
    }
    if regions is not None:
        for kind in ("shortfall", "surplus"):
            sums[f"{kind}_mwh"] += hours * regions[f"{kind}_mw"].sum()
            sums[f"{kind}_penalty"] += regions[f"{kind}_penalty"].sum()
    sums["penalty"] = sums["shortfall_penalty"] + sums["surplus_penalty"]
    return {name: round(float(value), 8) + 0.0 for name, value in sums.items()}
