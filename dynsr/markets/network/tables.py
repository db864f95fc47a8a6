"""A clearing's flows, voltages and nodal prices."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynsr.flows.links import link_table
from dynsr.grid.ac import Diverged
from dynsr.markets.book import Book
from dynsr.markets.network import balance
from dynsr.markets.network.operating import Operation, operation
from dynsr.markets.network.states import NetworkState
from dynsr.markets.outcome import Decisions
from dynsr.markets.pricing import paid_prices
from dynsr.model.market import ENERGY

Columns = dict[str, Any]


class NetworkResults(NamedTuple):
    tables: dict[str, Any]
    totals: dict[str, float]
    diverged: list[str]
    """Why a state that was not held has no power flow."""


def network_results(book: Book, decisions: Decisions) -> NetworkResults:
    if not book.rules.network:
        return NetworkResults({}, {}, [])
    held, flows, buses, diverged = balance.held_states(book), [], [], []
    for case in balance.cases(book, balance.all_states(book)):
        try:
            running = operation(book, decisions.mw, decisions.zonal, case)
        except Diverged as failure:
            diverged.append(f"in {case.label}: {failure}")
            continue
        keys = {
            "period": book.market.period_values[case.period],
            "state": case.state,
            "held": case.state in held,
        }
        flows.append((keys, _flow_columns(book, case, running)))
        buses.append((keys, _bus_columns(book, decisions, case, running)))
    tables = {"flows": _table(flows), "buses": _table(buses), "nodal_prices": _nodal_prices(book, decisions)}
    if flows_mw := decisions.zonal.link_mw:
        by_period = {
            book.market.period_values[p]: link_table(book.market.links, mw) for p, mw in flows_mw.items()
        }
        tables["links"] = pd.concat(by_period, names=["period"]).reset_index("period").reset_index(drop=True)
    return NetworkResults(tables, _totals(book, tables), diverged)


def _table(parts: list[tuple[Columns, Columns]]) -> pd.DataFrame:
    """Each part is the values that all its rows share, and its arrays."""
    sizes = [len(next(iter(columns.values()))) for _, columns in parts]
    keys = {name: np.repeat([key[name] for key, _ in parts], sizes) for name in parts[0][0]}
    table = pd.DataFrame(keys | {name: np.concatenate([c[name] for _, c in parts]) for name in parts[0][1]})
    numbers = table.select_dtypes(float).columns
    return table.assign(**{name: table[name].round(12) + 0.0 for name in numbers})


def _flow_columns(book: Book, case: NetworkState, running: Operation) -> Columns:
    island, (first, second) = case.island, running.end_mva
    names = {"branch": island.branch_labels} | {
        key: [getattr(branch, key) for branch in island.branches] for key in ("from_bus", "to_bus")
    }
    rating_mw = np.where(np.isfinite(island.rating_mw), island.rating_mw, np.nan)
    reactive = {"from_mvar": first.imag, "to_mvar": second.imag} if book.rules.network == "ac" else {}
    return {
        **{key: np.array(values, dtype=object) for key, values in names.items()},
        "from_mw": first.real,
        "to_mw": second.real,
        **reactive,
        "rating_mw": rating_mw,
        "loading_pct": 100 * abs(running.end_mva).max(axis=0) / rating_mw,
    }


def _bus_columns(book: Book, decisions: Decisions, case: NetworkState, running: Operation) -> Columns:
    period, at, topology, state = case.period, case.island.at, book.topology, running.ac
    columns = {
        "bus": np.array([bus.bus for bus in case.island.buses], dtype=object),
        "sold_mw": running.sold_mw,
        "demand_mw": topology.demand_mw[period][at],
        "unserved_mw": decisions.zonal.unserved_mw[period][at],
        "spilled_mw": decisions.zonal.spilled_mw[period][at],
        "drawn_mw": running.drawn_mw,
        "idle_mw": running.idle_mw,
    }
    if book.rules.network != "ac":
        return columns
    dead = np.zeros(len(at))
    demand_mvar = topology.demand_mvar(period)[at] - topology.mvar_per_mw[at] * running.relieved_mw
    return columns | {
        "v_pu": state.v_pu if state else dead,
        "angle_deg": np.degrees(state.angle_rad) if state else dead,
        "supplied_mvar": state.bus_mva.imag + demand_mvar if state else dead,
        "demand_mvar": demand_mvar if state else dead,
    }


def _nodal_prices(book: Book, decisions: Decisions) -> pd.DataFrame:
    buses = np.array(list(book.topology.index), dtype=object)
    unpriced = np.where(book.topology.dark, np.nan, 0.0)
    base = paid_prices(book, decisions) if book.rules.pays_dual else decisions.dual
    parts = [
        (
            {"period": book.market.period_values[lot[0]], "service": lot[1]},
            {
                "bus": buses,
                "price": (base[lot] + decisions.zonal.bus_premiums(book, lot) + unpriced).round(8),
            },
        )
        for lot in book.demands
    ]
    return _table(parts)


def _totals(book: Book, tables: dict[str, pd.DataFrame]) -> dict[str, float]:
    hours, flows = book.market.period_h, tables["flows"]
    buses = tables["buses"][tables["buses"]["state"] == ENERGY]
    served_mw = buses["demand_mw"] - buses["unserved_mw"] + buses["spilled_mw"]
    totals = {
        "losses_mwh": hours * (buses["sold_mw"] - served_mw).sum(),
        "highest_loading_pct": np.nan_to_num(
            flows.loc[flows["state"].isin(book.products.ladder), "loading_pct"].max()
        ),
    }
    if book.rules.pays_dual and ENERGY in book.services:
        price = buses.merge(tables["nodal_prices"].query("service == 'energy'"))["price"].fillna(0).to_numpy()
        totals["network_rent"] = hours * price @ (served_mw - buses["sold_mw"]).to_numpy()
    return {name: round(float(amount), 6) + 0.0 for name, amount in totals.items()}
