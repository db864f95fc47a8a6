"""What a clearing must say about its network: overloads, prices and what was assumed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dynsr.grid.island_network import USUAL_VOLTAGE_PU
from dynsr.markets.book import Book
from dynsr.markets.network import balance
from dynsr.markets.network.states import state_label
from dynsr.markets.network.tables import NetworkResults
from dynsr.markets.outcome import Decisions
from dynsr.markets.pricing import SAME_PRICE, paid_prices
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.words import listed

OVER_PCT = 100.01
MOST_NAMED = 6


def network_notes(book: Book, decisions: Decisions, results: NetworkResults) -> list[Note]:
    if book.lacks_network:
        return [warning("copper_plate", "the market has no branches, so it is cleared as a copper plate.")]
    if not book.rules.network:
        ties = ", but for the tie lines of regions that import reserve" if book.regional else ""
        unused = f"No network was asked for, so the branches' flows are not limited{ties}."
        return [assumption("network_not_used", unused)] if book.market.branches else []
    return [
        *(warning("power_flow_diverged", text) for text in results.diverged[:3]),
        *_stranded_reserve(book, decisions.mw),
        *_overloads(book, results.tables["flows"]),
        *_voltages(book, results.tables["buses"]),
        *_unserved(book, results.tables["buses"]),
        *_surplus_in_prices(book, decisions),
        *_impossible_responses(book),
        *_assumptions(book),
    ]


def _remedy(book: Book, state: str) -> str:
    return f"Clear with --{'deliverable' if book.products[state].upward else 'deliver-down'} to prevent it."


def _stranded_reserve(book: Book, mw: Array) -> Iterator[Note]:
    # Under frequency limits, the simulation has judged the reserve where it stands.
    if len(book.topology.islands) < 2 or book.units:
        return
    kept = [ENERGY, *balance.held_states(book)]
    for island in book.topology.islands:
        inside, lacking = set(island.at.tolist()), []
        for period, service in (lot for lot in book.demands if lot[1] not in kept):
            at_bus = book.at_bus[period, service]
            own_mw = sum(mw[steps].sum() for bus, steps in at_bus.items() if bus in inside)
            share = book.topology.drawn_share(period, [service])[island.at].sum()
            if (lack_mw := share * mw[book.steps[period, service]].sum() - own_mw) > 1e-6:
                lacking.append(f"{lack_mw:.6g} MW of {service} in period {period}")
        if lacking:
            what = f"{island.label} counts on reserve in other islands, which cannot reach it"
            yield warning(
                "stranded_reserve", f"{what}: {listed(lacking, MOST_NAMED)}. {_remedy(book, ENERGY)}", lacking
            )


def _overloads(book: Book, flows: pd.DataFrame) -> Iterator[Note]:
    for state, rows in flows[flows["loading_pct"] > OVER_PCT].groupby("state", sort=False):
        worst = rows.sort_values("loading_pct", ascending=False).drop_duplicates("branch")
        named = [
            f"{row.branch} ({row.loading_pct:.1f} % in period {row.period})" for row in worst.itertuples()
        ]
        what = f"{state_label(book.products, state)} these branches are overloaded"
        yield warning(
            "overloaded_branches",
            f"{what}: {listed(named, MOST_NAMED)}. {_remedy(book, state)}",
            worst["branch"],
        )


def _voltages(book: Book, buses: pd.DataFrame) -> Iterator[Note]:
    if book.rules.network != "ac":
        return
    islands = book.topology.islands
    low = buses["bus"].map({b.bus: v for p in islands for b, v in zip(p.buses, p.v_min_pu, strict=True)})
    high = buses["bus"].map({b.bus: v for p in islands for b, v in zip(p.buses, p.v_max_pu, strict=True)})
    buses = buses.assign(beyond_pu=np.maximum(low - buses["v_pu"], buses["v_pu"] - high))
    for state, rows in buses.query("beyond_pu > 1e-4 and v_pu > 0").groupby("state", sort=False):
        worst = rows.sort_values("beyond_pu", ascending=False).drop_duplicates("bus")
        named = [f"{row.bus} ({row.v_pu:.3f} pu in period {row.period})" for row in worst.itertuples()]
        what = f"{state_label(book.products, state)} these buses pass their voltage limits"
        yield warning(
            "voltage_limits", f"{what}: {listed(named, MOST_NAMED)}. {_remedy(book, state)}", worst["bus"]
        )


def _unserved(book: Book, buses: pd.DataFrame) -> Iterator[Note]:
    if unserved := buses.loc[buses["unserved_mw"] > 1e-6, "bus"].unique().tolist():
        yield warning(
            "unserved_demand",
            f"demand goes unserved at these buses: {listed(unserved, MOST_NAMED)}.",
            unserved,
        )
    if not book.market.links and (islands := [island.label for island in book.topology.islands[1:]]):
        yield warning(
            "network_islands",
            f"no branch reaches {listed(islands, MOST_NAMED)}. Each island balances its own energy.",
            islands,
        )


def _surplus_in_prices(book: Book, decisions: Decisions) -> Iterator[Note]:
    """Where spilling is at the margin the dual is minus the penalty; only a uniform one is lifted."""
    paid, found = paid_prices(book, decisions) if book.rules.pays_dual else decisions.dual, []
    for period in balance.energy_periods(book):
        lot = period, ENERGY
        dual, penalty = decisions.dual[lot], book.demands[lot].surplus_price
        premiums = decisions.zonal.bus_premiums(book, lot)
        if not penalty or (paid[lot] > dual + SAME_PRICE and np.ptp(premiums) <= SAME_PRICE):
            continue
        spilling = np.flatnonzero((dual + premiums <= -0.999 * penalty) & ~book.topology.dark)
        found += [f"{book.topology.buses[bus].bus} (period {period})" for bus in spilling]
    if found:
        what = "the surplus_price on energy, and no offer, sets the dual at these buses"
        yield warning(
            "surplus_sets_price",
            f"{what}: {listed(found, MOST_NAMED)}. It shows in the nodal prices, perhaps also elsewhere.",
            found,
        )


def _impossible_responses(book: Book) -> Iterator[Note]:
    topology = book.topology
    loaded = {
        bus for period in book.periods for bus in np.flatnonzero(topology.rigid_mw(period) > 0).tolist()
    }
    loaded |= {topology.bus_of[offer.player] for offer in book.offers if offer.side == "buy"}
    if idle := [name for bus, names in topology.responders.items() if bus not in loaded for name in names]:
        yield warning(
            "response_without_load",
            f"this demand response is at a bus with no load to give up: {listed(idle, MOST_NAMED)}.",
            idle,
        )


def _assumptions(book: Book) -> Iterator[Note]:
    market = book.market
    if book.rules.network == "dc":
        kind = "DC, with its losses drawn at the loads" if book.rules.dc_losses else "lossless DC"
        yield assumption(
            "dc_network", f"The network is {kind}: ratings limit MW, and voltages are not checked."
        )
        return
    yield assumption(
        "ac_network",
        "The AC answer is confirmed by a full power flow. It is a local optimum; ratings limit MVA.",
    )
    if any(not branch.rating_mw for branch in market.branches):
        yield assumption(
            "unrated_branches",
            "A branch with no rating carries at most base_mva ÷ its impedance, short of voltage collapse.",
        )
    if any(bus.v_min_pu is None or bus.v_max_pu is None for bus in market.buses):
        yield assumption(
            "usual_voltage_limits",
            "Blank voltage limits are taken as {} and {} pu.".format(*USUAL_VOLTAGE_PU),
        )
    present = {name for names in book.topology.sellers.values() for name in names}
    players = {name: p for name, p in market.player_named.items() if name in present}
    if free := [name for name, p in players.items() if not np.isfinite(p.reactive_mvar).all()]:
        named = listed(free, MOST_NAMED)
        yield assumption(
            "unlimited_reactive_power",
            f"With a blank q_min_mvar or q_max_mvar, these have unlimited reactive power: {named}.",
            free,
        )
    if any(row.losses_mw for row in market.requirements):
        yield assumption(
            "forecast_losses_unused", "The forecast losses_mw are not used: the power flow gives the losses."
        )
