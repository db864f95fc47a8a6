"""`best_energy_weight`: which X would have paid least in a past period, given the energy really called."""

from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dynsr.formats.market_loading import MarketSource, load_market
from dynsr.markets.book import PRICE_DECIMALS, ZERO_MW, Book, Lot
from dynsr.markets.formulation import spans_of
from dynsr.markets.input_notes import input_notes
from dynsr.markets.outcome import Decisions, clear
from dynsr.markets.results import Sweep
from dynsr.markets.rules import AllRules, Rules, checked_rules
from dynsr.markets.settlement import ledger, share_call
from dynsr.markets.warnings import Clause, award_warnings
from dynsr.model import Fault, InfeasibleError, InputError
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.options import spelt_out
from dynsr.model.progress import counting
from dynsr.model.words import listed

PARTS = ("capacity_payment", "energy_payment", "make_whole", "curtailment", "penalty")


@spelt_out(Rules)
def best_energy_weight(source: MarketSource, step: float = 0.01, **rules: Unpack[AllRules]) -> Sweep:
    """Clear at each X from 0 to 1, and settle with the requirements' `called_mw`.

    Args:
        source: A built-in market's name, a folder, an .xlsx workbook or a Market.
        step: From one X to the next.
    """
    if not (isinstance(step, Real) and 1e-4 <= step <= 1):
        raise InputError(Fault("it must be from 0.0001 to 1", "Correct it", subject="step", value=step))
    book = Book.of(load_market(source), checked_rules(**rules))
    _require_calls(book)
    weights = np.append(np.arange(0, 1 - 1e-9, step).round(10), 1.0)
    warnings: dict[float, list[Clause]] = {}
    spans = counting(spans_of(book), "Sweeping X over the periods")
    parts = np.concatenate(
        [_payments(book.only(span, book.services), weights, warnings) for span in spans], axis=1
    )
    payment, periods = parts.sum(axis=0), list(book.market.period_values.values())
    table = {
        "period": np.repeat(periods, len(weights)),
        "energy_weight": np.tile(weights, len(periods)),
        **{name: part.ravel() for name, part in zip(PARTS, parts, strict=True)},
        "payment": payment.ravel(),
    }
    best = {
        "period": periods,
        "energy_weight": weights[payment.round(6).argmin(axis=1)],
        "payment": payment.min(axis=1),
        "payment_at_zero": payment[:, 0],
    }
    sweep = Sweep(pd.DataFrame(table), pd.DataFrame(best))
    chosen = sorted({sweep.energy_weight, *sweep.best["energy_weight"]})
    notes = [_joined(warnings[x]).note.in_case(f"at X = {x:g}") for x in chosen if warnings.get(x)]
    return replace(sweep, notes=(*notes, *input_notes(book.market)))


def _joined(clauses: list[Clause]) -> Clause:
    codes = {clause.code for clause in clauses}
    text = listed((clause.text for clause in clauses), most=5, between="; ")
    names = [name for clause in clauses for name in clause.names]
    return Clause(codes.pop() if len(codes) == 1 else "award_warnings", text, names)


def _require_calls(book: Book) -> None:
    remedy = "Give the mean MW that was called, or 0"
    in_regions = {key[:2] for key, demand in book.regional.items() if demand.mw > 0}
    faults = [
        Fault("it is not given", remedy, "requirements", None, f"period {period}, {service}", "called_mw")
        for (period, service), demand in book.demands.items()
        if service != ENERGY
        and (demand.mw > 0 or (period, service) in in_regions)
        and demand.called_mw is None
    ]
    if faults:
        raise InputError(faults)


def _payments(book: Book, weights: Array, warnings: dict[float, list[Clause]]) -> Array:
    """By part, period and X. What the clearings warn of is added to `warnings`."""
    payments = np.zeros((len(PARTS), len(book.periods), len(weights)))
    payments[:2] = _by_merit_order(book, weights)[:, None] if _is_plain(book) else np.nan
    period_of = np.array([book.periods.index(offer.period) for offer in book.offers], dtype=int)
    for place in counting(np.flatnonzero(np.isnan(payments).any(axis=(0, 1))), "Clearing at each X"):
        weighted = book.standing_alone(rules=book.rules.replace(energy_weight=weights[place]))
        try:
            decisions = clear(weighted)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"The sweep stops at X = {weights[place]:g}. {error}", error.shortfalls_mw
            ) from None
        money = ledger(weighted, decisions)
        for kind, name in enumerate(PARTS[:-1]):
            payments[kind, :, place] = np.bincount(period_of, getattr(money, name), len(book.periods))
        payments[-1, :, place] = _penalties(weighted, decisions)
        warnings.setdefault(weights[place], []).extend(award_warnings(weighted, decisions))
    return payments


def _penalties(book: Book, decisions: Decisions) -> list[float]:
    """By period."""
    rates = dict.fromkeys(book.periods, 0.0)
    short_mw: dict[Any, float] = {**decisions.shortfall_mw, **decisions.zonal.shortfall_mw}
    over_mw: dict[Any, float] = {**decisions.surplus_mw, **decisions.zonal.surplus_mw}
    for key, demand in [*book.demands.items(), *book.regional.items()]:
        rates[key[0]] += sum(demand.penalties(short_mw[key], over_mw[key]))
    return [rate * book.market.period_h for rate in rates.values()]


def _is_plain(book: Book) -> bool:
    """Whether only the players' caps can keep a lot from clearing in merit order."""
    market = book.market
    limits = [(p.ramp_mw_per_min, p.min_output_mw, p.r_max_pct) for p in market.players]
    return not (
        market.contracts
        or market.floors
        or market.branches
        or book.lesser
        or book.rules.objective != "bid-cost"
        or book.stores
        or book.rules.network
        or any(row.region for row in market.requirements)
        or any(limit != (None, None, None) for limit in limits)
        or any(offer.min_mw or offer.side == "buy" or offer.is_must_take for offer in book.offers)
    )


def _by_merit_order(book: Book, weights: Array) -> Array:
    """One period's two payments at every X at once; NaN where the solver is needed after all."""
    energy_price = book.column("energy_price")
    bids = (book.column("price") + np.outer(weights, energy_price)).round(PRICE_DECIMALS)
    mw, capacity, energy = np.zeros_like(bids), np.zeros(len(weights)), np.zeros(len(weights))
    for lot, steps in book.steps.items():
        mw[:, steps], price = _merit_order(book, lot, bids[:, steps])
        paid = price * mw[:, steps].sum(axis=1)
        if lot[1] == ENERGY:
            energy += paid
            continue
        called_mw = book.demands[lot].called_mw or 0.0
        used_mw = share_call(mw[:, steps], energy_price[steps], called_mw, book.rules.call)
        capacity += paid - weights * (mw[:, steps] @ energy_price[steps])
        energy += used_mw @ energy_price[steps]
    payments = np.array([capacity, energy])
    for period, name in book.sellers:
        if (capacity_mw := book.market.capacity_mw(period, book.market.player_named[name])) is not None:
            # At the cap too: the dual may then hold a lost opportunity.
            steps = book.sales(period, name, book.products.upward)
            if book.offered_mw(steps) > capacity_mw:
                payments[:, mw[:, steps].sum(axis=1) > capacity_mw - ZERO_MW] = np.nan
    return payments * book.market.period_h


def _merit_order(book: Book, lot: Lot, bids: Array) -> tuple[Array, Array]:
    """Awards by X and step, and the price by X."""
    demand, mw = book.demands[lot], np.zeros_like(bids)
    if demand.mw > book.offered_mw(book.steps[lot]):
        return mw, np.full(len(bids), np.nan)
    order = np.argsort(bids, axis=1, kind="stable")
    queue_mw = book.column("max_mw")[book.steps[lot]][order]
    taken_mw = np.clip(demand.mw - (queue_mw.cumsum(axis=1) - queue_mw), 0.0, queue_mw)
    np.put_along_axis(mw, order, taken_mw, axis=1)
    price = np.where(mw > ZERO_MW, bids, 0.0).max(axis=1, initial=0.0)
    too_dear = price > (np.inf if demand.shortfall_price is None else demand.shortfall_price)
    return mw, np.where(too_dear | (bids < 0).any(axis=1), np.nan, price)
