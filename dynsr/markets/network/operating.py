"""The power flow of a cleared market in any state, whether or not its limits were kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsr.grid.ac import AcState
from dynsr.markets.book import Book
from dynsr.markets.network.states import NetworkState, cases_of, upward_in
from dynsr.markets.zonal_results import ZonalResults
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY


class Operation(NamedTuple):
    """Over an island's buses and branches."""

    sold_mw: Array
    """Net of purchases, with the reserve that is called."""
    drawn_mw: Array
    """Where the called reserve goes, and any DC losses."""
    end_mva: np.ndarray
    """[2, branch]: what enters at each end."""
    relieved_mw: Array
    """Load that responds or goes unserved."""
    idle_mw: Array
    """Awarded, and not needed for the call."""
    ac: AcState | None = None


def called_steps(book: Book, period: str, state: str) -> tuple[list[int], Array]:
    """The steps that flow in a state, and the sign of each."""
    steps = [
        step
        for service in (ENERGY, *book.products.called_in(state))
        for step in book.steps.get((period, service), ())
    ]
    return steps, book.sign[steps] * [book.products[book.offers[step].service].way for step in steps]


def _at_buses(book: Book, steps: Sequence[int], mw: Array) -> Array:
    buses = np.array([book.topology.bus_of[book.offers[step].player] for step in steps], dtype=int)
    return np.bincount(buses, mw, len(book.topology.buses)).astype(float)


def _calls(book: Book, mw: Array, zonal: ZonalResults, case: NetworkState) -> tuple[Array, Array]:
    """By bus: the awards that stay idle, and the requirements that nothing is delivered to."""
    period, nothing = case.period, np.zeros(len(book.topology.buses))
    idle_mw, undrawn_mw = nothing.copy(), nothing.copy()
    for service in (service for service in book.products.called_in(case.state) if service in book.services):
        steps, kept_mw = book.steps[period, service], zonal.idle_mw.get((period, service), nothing)
        if service in book.better:
            kept_mw = kept_mw - zonal.idle_mw.get((period, book.better[service]), nothing)
        lack_mw = book.topology.drawn_mw(period, service).sum() - mw[steps].sum() + kept_mw.sum()
        idle_mw += kept_mw
        undrawn_mw += lack_mw * book.topology.drawn_share(period, [service])
    way = book.products[case.state].way
    return way * idle_mw[case.island.at], way * undrawn_mw[case.island.at]


def operation(book: Book, mw: Array, zonal: ZonalResults, case: NetworkState) -> Operation:
    """Raises Diverged for an AC state that was not held and has no power flow."""
    period, island, at = case.period, case.island, case.island.at
    steps, signs = called_steps(book, period, case.state)
    idle_mw, undrawn_mw = _calls(book, mw, zonal, case)
    sold_mw = _at_buses(book, steps, signs * mw[steps])[at] - idle_mw
    rest_mw = zonal.unserved_mw[period] - zonal.spilled_mw[period] - book.topology.demand_mw[period]
    for link, flow_mw in zip(book.market.links, zonal.link_mw.get(period, ()), strict=False):
        rest_mw[[book.topology.index[link.from_bus], book.topology.index[link.to_bus]]] += link.infeeds_mw(
            flow_mw
        )
    lost_mw = np.zeros(len(at))
    if book.rules.dc_losses:
        energy, signs = called_steps(book, period, ENERGY)
        spare_mw = (_at_buses(book, energy, signs * mw[energy]) + rest_mw)[at].sum()
        lost_mw = (
            spare_mw
            * next(c for c in cases_of(book.topology, period, [ENERGY]) if c.island is island).slack_share
        )
    injection_mw = sold_mw + rest_mw[at] + undrawn_mw - lost_mw
    relieved_mw = _relieved_mw(book, mw, zonal, period, case.state)[at]
    if (period, ENERGY, island) not in zonal.flows:
        # An AC island has no power flow only if nobody offers in it, and then nothing flows.
        flows_mw = np.zeros(len(island.branches))
        if book.rules.network == "dc":
            flows_mw = case.dc.flows_at(injection_mw)
        drawn_mw = case.slack_share * injection_mw.sum() - undrawn_mw + lost_mw
        return Operation(sold_mw, drawn_mw, np.array([flows_mw, -flows_mw]), relieved_mw, idle_mw)
    if case[:3] in zonal.flows:
        state = zonal.flows[case[:3]][0]
    else:
        start, limits_mvar = zonal.flows[period, ENERGY, island]
        more_mw = relieved_mw - _relieved_mw(book, mw, zonal, period, ENERGY)[at]
        q_mvar = start.schedule.q_mvar + book.topology.mvar_per_mw[at] * more_mw
        schedule = start.schedule._replace(p_mw=injection_mw, q_mvar=q_mvar, slack_share=case.slack_share)
        state = island.ac.solve_within(schedule, limits_mvar, start)
    drawn_mw = case.slack_share * state.slack_mw - undrawn_mw
    return Operation(sold_mw, drawn_mw, state.end_mva.reshape(2, -1), relieved_mw, idle_mw, state)


def _relieved_mw(book: Book, mw: Array, zonal: ZonalResults, period: str, state: str) -> Array:
    services, names = upward_in(book.products, state), book.topology.responders.values()
    steps = [step for some in names for name in some for step in book.sales(period, name, services)]
    return _at_buses(book, steps, mw[steps]) + zonal.unserved_mw[period]
