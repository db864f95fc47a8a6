"""What a clearing must say about its own awards and money."""

from collections.abc import Collection, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from dynsr.markets.book import Book
from dynsr.markets.contracts import priced_out
from dynsr.markets.outcome import Decisions
from dynsr.markets.plant import proof_of_running
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY, LEAST_AWARD_MW
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.words import dollars, listed

CENT = 0.005


class Clause(NamedTuple):
    """A warning before it is made a sentence: a sweep joins several into one."""

    code: str
    text: str
    names: Collection[str] = ()

    @property
    def note(self) -> Note:
        return warning(self.code, f"{self.text}.", self.names)


def _some(clauses: list[str]) -> str:
    return listed(clauses, most=5, between="; ")


def contract_warnings(book: Book) -> Iterator[Clause]:
    if book.contracts and (labels := priced_out(book)):
        yield Clause(
            "contracts_priced_out",
            "these contracts cannot be accepted, as all their offers at price + X · energy_price come to "
            f"less than their min_pay: {_some(labels)}. Lower it, or raise --energy-weight",
            labels,
        )


def award_warnings(book: Book, decisions: Decisions) -> Iterator[Clause]:
    for code, kind, amounts, regional in (
        ("awards_short", "short of", decisions.shortfall_mw, decisions.zonal.shortfall_mw),
        ("awards_over", "over", decisions.surplus_mw, decisions.zonal.surplus_mw),
    ):
        lots = [f"{service} in period {p} by {mw:.6g} MW" for (p, service), mw in amounts.items() if mw]
        lots += [
            f"{s} of region {r} in period {p} by {mw:.6g} MW" for (p, s, r), mw in regional.items() if mw
        ]
        if lots:
            yield Clause(code, f"the awards are {kind} the requirement for {_some(lots)}", lots)
    if decisions.proven is False:
        yield Clause(
            "market_time_limit",
            f"the search ran out of time; the answer is within {decisions.gap:.2%} of the best",
        )
    if tokens := list(_contract_tokens(book, decisions)):
        yield Clause(
            "token_awards",
            f"a minimal award of {LEAST_AWARD_MW} MW counts as a period worked, and can set the last "
            f"accepted price: {_some(tokens)}. Give these contracts a min_mw",
            tokens,
        )
    if tokens := list(_inertia_tokens(book, decisions)):
        yield Clause(
            "token_inertia",
            f"the inertia floor is met only by counting plant with a minimal award of {LEAST_AWARD_MW} MW: "
            f"{_some(tokens)}. Give these players a min_output_mw",
            tokens,
        )
    if names := dict.fromkeys(_turned_into_loads(book, decisions.mw)):
        yield Clause(
            "reg_down_over_energy",
            f"these hold more {' and '.join(_traded_down(book))} than they sell of energy: {listed(names)}. "
            "Give them a min_output_mw to prevent it",
            names,
        )
    if names := dict.fromkeys(_spinning_while_off(book, decisions.mw)):
        yield Clause(
            "reserve_while_off",
            f"these hold synchronised reserve while they sell no energy: {listed(names)}. A min_mw binds "
            "only its own step or contract; give them a min_output_mw to tie their reserve to running",
            names,
        )
    if lots := list(_bought_beyond_need(book, decisions)):
        yield Clause(
            "bought_beyond_requirement",
            f"bids below 0 are bought beyond the requirement: {_some(lots)}. A max_mw prevents that",
            lots,
        )


def _traded_down(book: Book) -> list[str]:
    return [service for service in book.products.downward if service in book.services]


def _turned_into_loads(book: Book, mw: Array) -> Iterator[str]:
    """The generators that a call of downward reserve would take below 0."""
    if ENERGY not in book.services or not (down := _traded_down(book)):
        return
    for period, name in book.sellers:
        player = book.market.player_named[name]
        if player.kind == "generator" and not player.is_store:
            down_mw, energy_mw = (
                sum(mw[s] for s in book.sales(period, name, kind)) for kind in (down, {ENERGY})
            )
            if down_mw > energy_mw + 1e-6:
                yield name


def _spinning_while_off(book: Book, mw: Array) -> Iterator[str]:
    """Plant with a minimum, which cannot be turning at 0 MW."""
    minimums = {o.player for o in book.offers if o.min_mw and (o.service, o.side) == (ENERGY, "sell")}
    minimums |= {
        contract.player for contract in book.contracts if contract.min_mw and contract.service == ENERGY
    }
    for period, name in book.sellers if minimums else ():
        player = book.market.player_named[name]
        if name in minimums and player.kind not in ("demand_response", "consumer") and not player.is_store:
            held, running = (
                mw[book.sales(period, name, s)].any() for s in (book.products.synchronised, {ENERGY})
            )
            if held and not running:
                yield name


def _is_token(book: Book, decisions: Decisions, steps: list[int]) -> bool:
    return 0 < decisions.mw[steps].sum() < 1.001 * LEAST_AWARD_MW < book.offered_mw(steps)


def _contract_tokens(book: Book, decisions: Decisions) -> Iterator[str]:
    for contract in book.contracts:
        if not contract.counts_hours or contract.min_mw is not None:
            continue
        for period in book.periods:
            if _is_token(book, decisions, book.covered(period, contract)):
                yield f"{contract.player} in period {period}"


def _inertia_tokens(book: Book, decisions: Decisions) -> Iterator[str]:
    for period, floor in book.floors.items():
        tokens, real_mws = [], 0.0
        for name, player in book.market.player_named.items():
            steps = proof_of_running(book, period, name) if player.inertia_mws else []
            if _is_token(book, decisions, steps):
                tokens.append(f"{name} in period {period}")
            elif decisions.mw[steps].sum() > 0.999 * LEAST_AWARD_MW:
                real_mws += player.inertia_mws
        if real_mws < floor.inertia_mws:
            yield from tokens


def _bought_beyond_need(book: Book, decisions: Decisions) -> Iterator[str]:
    for (period, service), demand in book.demands.items():
        steps = book.steps[period, service]
        mw = decisions.mw[steps]
        if service != ENERGY and demand.max_mw is None and mw[book.bid[steps] < 0].sum() > demand.mw + 1e-6:
            yield f"{mw.sum():.6g} MW of {service} for {demand.mw:.6g} MW in period {period}"


def shortage_warnings(book: Book, decisions: Decisions) -> Iterator[Clause]:
    """Where scarcity pricing would differ."""
    if book.rules.prices_scarcity or decisions.proven is None:
        return
    short_mw: dict[Any, float] = {**decisions.shortfall_mw, **decisions.zonal.shortfall_mw}
    lots = [
        f"{' of region '.join(key[1:])} in period {key[0]} at {demand.price_at(short_mw[key]):,g}"
        for key, demand in [*book.demands.items(), *book.regional.items()]
        if short_mw[key]
    ]
    if lots:
        yield Clause(
            "shortage_not_priced",
            "the shortage does not set the price, and those who offered bear its penalty. With --pricing "
            f"scarcity no seller pays a penalty, and the missing MW set the price: {_some(lots)}",
            lots,
        )


def store_notes(book: Book, storage: pd.DataFrame | None) -> Iterator[Note]:
    """Charge that a store sells and never buys back was free."""
    if storage is None:
        return
    last_mwh = storage.groupby("player")["stored_mwh"].last()
    for store in book.stores:
        name, assumed = store.player, store.stored_mwh is None
        start = f"{name} {'is assumed to start' if assumed else 'starts'} with {store.start_mwh:.6g} MWh"
        if store.final_mwh is None and last_mwh[name] < store.start_mwh - 1e-6:
            text = (
                f"the store {start} and ends with {last_mwh[name]:.6g} MWh: it sells energy that it never "
                f"bought. Give it {'a stored_mwh and ' if assumed else ''}a final_mwh."
            )
            yield (warning if assumed else assumption)(
                "store_drawn_down", text if assumed else f"T{text[1:]}", [name]
            )
        elif assumed:
            yield assumption("store_half_full", f"With no stored_mwh, the store {start}.", [name])


def money_warnings(
    book: Book, totals: dict[str, float], prices: pd.DataFrame, statements: pd.DataFrame
) -> Iterator[Clause]:
    shown = partial(dollars, currency=book.market.currency)
    if totals["make_whole"] > CENT:
        yield Clause(
            "market_make_whole",
            f"the prices leave some players below their bids; making them whole is "
            f"{shown(totals['make_whole'], 2)} of the payment",
        )
    unshared = totals["penalty"] - statements["penalty"].sum()
    if unshared > CENT and not book.rules.prices_scarcity:
        yield Clause(
            "unshared_penalty",
            f"{shown(unshared, 2)} of the penalty is in no statement, as nobody offered what is short",
        )
    if book.rules.own_prices and book.lesser:
        chain = prices[prices["service"].isin([*book.lesser, *book.lesser.values()])]
        if any(a < b for _, paid in chain.groupby("period")["price"] for a, b in pairwise(paid)):
            yield Clause(
                "prices_out_of_order", "with own_prices, a slower reserve is paid more than a faster one"
            )


def call_warnings(book: Book, steps: pd.DataFrame) -> Iterator[Clause]:
    called_mw = steps["called_mw"].to_numpy()
    known = [lot for lot, demand in book.demands.items() if demand.called_mw is not None]
    unmet_mw = sum((book.demands[lot].called_mw or 0.0) - called_mw[book.steps[lot]].sum() for lot in known)
    if unmet_mw > 1e-6:
        yield Clause(
            "called_beyond_awards", f"{unmet_mw:.6g} MW were called beyond the awards of their service"
        )
