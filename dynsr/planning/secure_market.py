"""`secure_market`: clear a market until the simulation of its awards holds the frequency limits."""

from dataclasses import asdict, fields, replace
from typing import Any, Unpack

import numpy as np

from dynsr.formats.loading import checked, load
from dynsr.formats.market_loading import MarketSource, load_market
from dynsr.markets.book import Book
from dynsr.markets.clearing import audited, decided, settled
from dynsr.markets.formulation import spans_of
from dynsr.markets.input_notes import INERTIA_UNPRICED
from dynsr.markets.results import Clearing
from dynsr.markets.rules import AllRules, Rules, checked_rules
from dynsr.model import ConvergenceError, Fault, InputError, System
from dynsr.model.fields import Positive, record
from dynsr.model.market import ENERGY, LEAST_AWARD_MW, Market
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.options import checked_options, require_known, spelt_out
from dynsr.model.progress import progress
from dynsr.model.words import listed
from dynsr.planning.market_search import PeriodRules, SpanSearch, Watch
from dynsr.planning.market_system import market_of_system, own_outputs_mw, require_units
from dynsr.security.limits import Criteria
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Seconds
from dynsr.simulation.ranges import STATED


@record
class Security:
    min_nadir_hz: Positive | None = None
    """The lowest frequency allowed after any credible outage."""
    max_rocof_hz_s: Positive | None = None
    """The maximum RoCoF at the instant of any credible outage, as a positive number."""
    min_settled_hz: Positive | None = None
    """The lowest frequency allowed at the horizon."""
    no_shedding: bool = False
    """No load-shedding relay may act after any credible outage."""
    cover_largest: bool = False
    """The other units' spinning reserve must cover each credible outage, and so the largest award."""
    uncertainty: bool = True
    """False takes inertia, load damping and response as stated, in place of the system's ranges."""
    strict_limits: bool = False
    """Refuse awards that hold the limits at the stated values, but not at the worst corner."""
    losses: bool = True
    """False leaves network losses out of the simulation, and out of the units' own market."""
    horizon_s: Seconds = 30.0
    """The time after a trip at which secondary reserve (FRR) begins to take over."""


class SecureKeywords(AllRules, total=False):
    min_nadir_hz: float | None
    max_rocof_hz_s: float | None
    min_settled_hz: float | None
    no_shedding: bool
    cover_largest: bool
    uncertainty: bool
    strict_limits: bool
    losses: bool
    horizon_s: float


@spelt_out(Rules, Security)
def secure_market(
    source: MarketSource | None, system: System | str, **options: Unpack[SecureKeywords]
) -> Clearing:
    """Clear so that every credible outage of the awards holds the limits, and pay reserve by what it does.

    Args:
        source: A market as `market` takes it, whose sellers are units of the system. With None, the units
            offer at their costs, and only the limits ask for reserve. On the DC network they then cover its
            losses, as in the dispatch, unless losses is False.
        system: A System, or a name or path that `load` takes.
    """
    given: dict[str, Any] = dict(options)
    require_known(given, [field.name for kind in (Rules, Security) for field in fields(kind)])
    asked = checked_options(
        Security, **{f.name: given.pop(f.name) for f in fields(Security) if f.name in given}
    )
    rules, system = checked_rules(**given), checked(load(system))
    if source is None and rules.network == "dc" and "dc_losses" not in given:
        rules = rules.replace(dc_losses=asked.losses and any(branch.r_pu > 0 for branch in system.branches))
    settings = {name: value for name, value in asdict(asked).items() if name != "cover_largest"}
    snapshot = Snapshot.checked(system, **settings)
    if not (snapshot.options.limited or asked.cover_largest):
        remedy = "Give a frequency limit, no_shedding or cover_largest, or clear it with `market`"
        raise InputError(Fault("there is nothing to hold", remedy))
    market = market_of_system(system, spin_mw=0.0) if source is None else load_market(source)
    simulated = {ENERGY, *market.products.spinning}
    sellers = {o.player: None for o in market.offers if o.side == "sell" and o.service in simulated}
    require_units(list(sellers), system)
    output_mw = None if ENERGY in market.traded else own_outputs_mw(system)
    book = Book.of(market, rules)
    watches = {period: Watch(snapshot, period, output_mw, asked.cover_largest) for period in book.periods}
    result = _search(book, watches)
    for watch in watches.values():
        _confirm(watch, result)
    outside = [period for period, watch in watches.items() if not _in_ranges(watch)]
    notes = [*_warnings(watches, outside), *result.notes, *_limit_notes(market, snapshot)]
    notes += (INERTIA_UNPRICED, *snapshot.notes) if snapshot.options.limited else ()
    summary = result.summary | {"security": asdict(asked)} | _figures(watches)
    summary["limits_hold_in_ranges"] = not outside
    return audited(replace(result, summary=summary, notes=tuple(dict.fromkeys(notes))))


def _search(book: Book, watches: dict[str, Watch]) -> Clearing:
    """Each round clears the whole market. Periods that are done keep the rules of their best round."""
    searches = [SpanSearch([watches[period] for period in span]).rounds() for span in spans_of(book)]
    rules = {period: own for search in searches for period, own in next(search).items()}
    cleared, number = PeriodRules(), 0
    while rules != cleared:
        progress(f"Holding the frequency limits: round {(number := number + 1)}")
        cleared, bound = dict(rules), replace(book, units=dict(rules))
        decisions = decided(bound)
        result = settled(bound, decisions)
        for search in list(searches):
            try:
                rules |= search.send((result, decisions))
            except StopIteration as done:
                rules |= done.value
                searches.remove(search)
    return result


def _confirm(watch: Watch, result: Clearing) -> None:
    """Judge the very awards that are returned."""
    watch.observe(result)
    point, outages = watch.evaluation.point, watch.criteria.snapshot.outages
    found = [violation.text for violation in watch.violations()]
    reserve_mw = point.reserve_mw * watch.criteria.snapshot.offers.responds
    lost_mw = outages.total(point.p_mw + reserve_mw) + outages.fixed_mw
    if watch.cover_largest and (lost_mw[outages.credible] > reserve_mw.sum() + 1e-4).any():
        found.append("the reserve does not cover the largest award")
    if found:
        raise ConvergenceError(f"The awards of period {watch.period} fail their last check: {listed(found)}.")


def _in_ranges(watch: Watch) -> bool:
    asked = Criteria.of(watch.criteria.snapshot, avoids_collapse=False)
    return not (asked.violations(watch.evaluation) or asked.breaks_per_year(watch.evaluation))


def _figures(watches: dict[str, Watch]) -> dict[str, Any]:
    def lowest_hz(corner: bool) -> float | None:
        tables = [w.evaluation.worst if corner else w.evaluation.at(STATED) for w in watches.values()]
        return min((hz for table in tables for hz in table["nadir_hz"][table["credible"]]), default=None)

    return {
        "worst_nadir_hz": lowest_hz(corner=False),
        "worst_corner_nadir_hz": lowest_hz(corner=True),
    }


def _warnings(watches: dict[str, Watch], outside_ranges: list[str]) -> list[Note]:
    units = next(iter(watches.values())).criteria.snapshot.system.unit_names
    tokens = {
        units[u]: None
        for watch in watches.values()
        for u in np.flatnonzero(np.isclose(watch.evaluation.point.p_mw, LEAST_AWARD_MW)).tolist()
    }
    collapsing = [
        p for p, w in watches.items() if (w.evaluation.at(STATED)["collapsed"] & w.evaluation.credible).any()
    ]
    found = {
        "limits_at_stated_values": (
            "the limits hold at the stated values, but not everywhere in the ranges, in period {names}. Add "
            "inertia or fast reserve, narrow the ranges, or with --no-shedding let no limit rest on a relay.",
            outside_ranges,
        ),
        "limits_strained": (
            "the limits hold only at the edge of what is offered, and a penalty set the prices of "
            "period {names}.",
            [period for period, watch in watches.items() if watch.strained],
        ),
        "collapse": (
            "a credible outage collapses the frequency in period {names}. A limit on the nadir "
            "(--min-nadir) forbids that.",
            collapsing,
        ),
        "idle_inertia": (
            "with a p_min_mw of 0, these units count as online at almost 0 MW: {names}.",
            list(tokens),
        ),
    }
    return [warning(code, text, names) for code, (text, names) in found.items() if names]


def _limit_notes(market: Market, snapshot: Snapshot) -> list[Note]:
    """Names the players whose own terms are wider than their units' limits."""
    offers, system, wider = snapshot.offers, snapshot.system, []
    for name, player in market.player_named.items():
        if (u := system.unit_index.get(name)) is not None:
            too_large = (
                player.capacity_mw is None or player.capacity_mw > max(offers.capacity_mw[u], 0.0) + 1e-6
            )
            too_low = (
                ENERGY in market.traded
                and offers.minimum_mw[u] > (player.min_output_mw or 0.0) + LEAST_AWARD_MW
            )
            wider += [name] if too_large or too_low else []
    text = f"Awards are also kept within the system's p_min_mw and p_max_mw: {listed(wider)}."
    return [assumption("awards_within_units", text, wider)] if wider else []
