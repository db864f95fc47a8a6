"""`settle_market`: prices and money for awards that were decided elsewhere."""

import re
from dataclasses import replace
from itertools import product
from typing import Literal, Unpack

import numpy as np

from dynsr.formats.market_loading import MarketSource, as_declared, load_market
from dynsr.formats.records import Findings, column_names, read_records, without_columns
from dynsr.formats.tables import TableSource, table_of
from dynsr.markets.audit import audit_market
from dynsr.markets.book import Book
from dynsr.markets.clearing import settled
from dynsr.markets.outcome import Decisions, clear
from dynsr.markets.results import Clearing
from dynsr.markets.rules import AllRules, Rules, checked_rules
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array, Name, record
from dynsr.model.market import ENERGY, Offer, Period, Player
from dynsr.model.notes import Note, warning
from dynsr.model.options import spelt_out
from dynsr.model.products import Service

_RESULTS = re.compile(r"calledmw|bidcost|makewhole|curtailment|.*payment")
"""The other columns of awards.csv, which follow from the awards."""
ROUNDING_MW = 1e-6
UNPRICED = 1e5
"""$/MW that only rank shortfalls: one with no price of its own is charged nothing."""


@record
class Award:
    period: Period
    player: Name
    service: Service
    mw: float
    """Negative for a purchase."""
    side: Literal["sell", "buy"] | None = None


@spelt_out(Rules)
def settle_market(source: MarketSource, awards: TableSource, **rules: Unpack[AllRules]) -> Clearing:
    """Settle at the last accepted offers. Rules of the market that the awards break come back as warnings.

    Args:
        source: A built-in market's name, a folder, an .xlsx workbook or a Market.
        awards: A file or DataFrame of period, player, service and mw, which is negative for a purchase.
    """
    findings = Findings()
    chosen = checked_rules(findings, **{**rules, "pricing": rules.get("pricing") or "last-accepted"})
    if chosen.pays_dual:
        raise InputError(Fault("given awards have no duals", "Use last-accepted", subject="pricing"))
    if chosen.network:
        raise InputError(Fault("given awards are settled without one", "Leave it out", subject="network"))
    book = Book.of(load_market(source), chosen)
    decisions = Decisions(_by_step(book, awards, findings), proven=None)
    _find_imbalances(book, decisions)
    _find_regional_imbalances(book, decisions)
    result = settled(book, decisions)
    broken = [warning("awards_break_rule", f"{text}.") for text in audit_market(result)]
    return replace(result, notes=(*broken, *map(Note.of, findings.notes), *result.notes))


def _by_step(book: Book, awards: TableSource, findings: Findings) -> Array:
    """Each award fills its player's best steps first, but for blocks whose minimum it cannot reach."""
    table = table_of(awards, column_names(Award), "awards")
    mw = np.zeros(len(book.offers))
    rows = read_records(without_columns(table, _RESULTS.fullmatch), Award, findings).items
    findings.stop_at_faults()
    for row, number in zip(as_declared(rows, book.market.services), table.row_numbers, strict=False):
        side = row.side or ("buy" if row.mw < 0 else "sell")
        in_lot = book.steps.get((row.period, row.service), [])
        steps = [s for s in in_lot if (book.offers[s].player, book.offers[s].side) == (row.player, side)]
        left_mw = abs(row.mw)
        steps.sort(key=lambda step: book.sign[step] * book.bid[step])
        for heeds_minimum, step in product((True, False), steps):
            taken_mw = min(left_mw, book.offers[step].max_mw - mw[step])
            if not heeds_minimum or mw[step] + taken_mw >= book.offers[step].min_mw - ROUNDING_MW:
                mw[step], left_mw = mw[step] + taken_mw, left_mw - taken_mw
        if left_mw > ROUNDING_MW:
            problem = f"it is more than this player offers to {side} ({book.offered_mw(steps):g} MW)"
            if not steps:
                problem = f"this player has no offer to {side} {row.service} in period {row.period}"
            fault = Fault(problem, "Correct it", table.file, number, f"player {row.player}", "mw", row.mw)
            findings.faults.append(fault)
    findings.stop_at_faults()
    return mw


def _find_imbalances(book: Book, decisions: Decisions) -> None:
    passed_mw = dict.fromkeys(book.demands, 0.0)
    for lot, demand in book.demands.items():
        (period, service), steps = lot, book.steps[lot]
        net_mw = float(book.sign[steps] @ decisions.mw[steps])
        spare_mw = round(net_mw + passed_mw[lot] - demand.mw, 6)
        if service in book.lesser:
            passed_mw[period, book.lesser[service]] = max(spare_mw, 0.0)
        most_mw = demand.mw if service == ENERGY else demand.max_mw
        decisions.shortfall_mw[lot] = max(0.0, -spare_mw)
        decisions.surplus_mw[lot] = 0.0 if most_mw is None else max(0.0, round(net_mw - most_mw, 6))


def _find_regional_imbalances(book: Book, decisions: Decisions) -> None:
    """Regions compete for imports, so their shortfalls come from a clearing of only the awards."""
    if not book.regional:
        return
    market, held = book.market, zip(book.offers, decisions.mw.tolist(), strict=True)
    bare = market.replace(
        offers=tuple(Offer(o.period, o.player, o.service, mw, 0.0) for o, mw in held if o.service != ENERGY),
        requirements=tuple(replace(row, max_mw=None) for row in market.requirements if row.service != ENERGY),
        players=tuple(Player(p.player, bus=p.bus, region=p.region, kind=p.kind) for p in market.players),
        contracts=(),
        floors=(),
        capacities=(),
        branches=(),  # the audit warns of a tie that is overloaded
        links=(),
    )
    rules = Rules(cascade=book.rules.cascade, shortfall_price=book.rules.shortfall_price or UNPRICED)
    decisions.zonal.shortfall_mw = clear(Book.of(bare, rules)).zonal.shortfall_mw
    for (period, service, region), demand in book.regional.items():
        sellers = book.topology.areas[region].sellers_of(service)
        inside_mw = sum(
            decisions.mw[s] for s in book.steps[period, service] if book.offers[s].player in sellers
        )
        over_mw = 0.0 if demand.max_mw is None else round(float(inside_mw) - demand.max_mw, 6)
        decisions.zonal.surplus_mw[period, service, region] = max(over_mw, 0.0)
