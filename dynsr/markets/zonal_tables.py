"""The tables of a clearing's regions, units and stores."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dynsr.markets.book import NO_DEMAND, Book, RegionalLot
from dynsr.markets.outcome import Decisions
from dynsr.markets.pricing import paid_prices
from dynsr.markets.regions import WHOLE
from dynsr.markets.storage import reserve_steps
from dynsr.markets.units import buys_down
from dynsr.model.market import ENERGY


def regions_table(book: Book, decisions: Decisions) -> pd.DataFrame | None:
    """A row for each region in each reserve that any region requires."""
    return pd.DataFrame(_region_rows(book, decisions)) if book.regional else None


def _region_rows(book: Book, decisions: Decisions) -> Iterator[dict[str, Any]]:
    zonal, hours, areas = decisions.zonal, book.market.period_h, book.topology.areas
    paid, asked = paid_prices(book, decisions), {key[:2] for key in book.regional}
    passed_mw: dict[RegionalLot, float] = {}
    for lot, region in product(book.demands, areas):
        key, players = (*lot, region), areas[region].players
        steps = [
            step for step in book.steps[lot] if book.offers[step].player in players and decisions.mw[step]
        ]
        demand = book.regional.get(key, NO_DEMAND)
        short_mw, over_mw = zonal.shortfall_mw.get(key, 0.0), zonal.surplus_mw.get(key, 0.0)
        inside_mw = decisions.mw[steps].sum()
        spare_mw = inside_mw + passed_mw.get(key, 0.0) + short_mw - demand.mw
        if lot[1] in book.lesser:
            passed_mw[lot[0], book.lesser[lot[1]], region] = max(spare_mw, 0.0)
        if lot not in asked:
            continue
        around = [WHOLE, *(name for name, area in areas.items() if areas[region].within(area))]
        premium = sum(zonal.region_premium.get((*lot, name), 0.0) for name in around)
        short_penalty, over_penalty = demand.penalties(short_mw, over_mw)
        amounts = {
            "price": paid[lot] + premium if book.rules.pays_dual else paid[lot],
            "last_accepted_price": book.bid[steps].max() if steps else np.nan,
            "required_mw": demand.mw,
            "inside_mw": inside_mw,
            "imported_mw": max(-spare_mw, 0.0),
            "shortfall_mw": short_mw,
            "surplus_mw": over_mw,
            "shortfall_penalty": hours * short_penalty,
            "surplus_penalty": hours * over_penalty,
            "penalty": hours * (short_penalty + over_penalty),
            "outside_price": paid[lot] + book.rules.pays_dual * zonal.region_premium.get((*lot, WHOLE), 0.0),
        }
        names = {"period": book.market.period_values[lot[0]], "service": lot[1], "region": region}
        yield names | {name: round(float(amount), 7) + 0.0 for name, amount in amounts.items()}


def units_table(book: Book, decisions: Decisions) -> pd.DataFrame | None:
    """What each unit's awards do for a system's frequency limits, and against them."""
    rows, mw, zonal = [], decisions.mw, decisions.zonal
    for period, given in book.units.items():
        for name in (name for name in given.names if name in book.market.player_named):
            key = period, name
            output_mw = mw[book.sales(*key, {ENERGY})].sum() - mw[book.purchases(*key)].sum()
            amounts = [output_mw, mw[book.sales(*key, book.products.spinning)].sum()]
            amounts += [zonal.response_premium.get(key, 0.0), zonal.size_price.get(key, 0.0)]
            amounts += [
                mw[book.sales(*key, book.products.spinning_down)].sum(),
                zonal.down_premium.get(key, 0.0),
            ]
            rows.append((book.market.period_values[period], name, *np.round(amounts, 7) + 0.0))
    columns = ["period", "player", "p_mw", "reserve_mw", "response_price", "size_price"]
    down = ["reserve_down_mw", "reserve_down_price"]
    return pd.DataFrame(rows, columns=columns + down)[columns + down * buys_down(book)] if rows else None


def storage_table(book: Book, decisions: Decisions) -> pd.DataFrame | None:
    """With nothing called, with every upward award called, and with every downward one.

    Reserve with a duration is called once, at the period's end.
    """
    rows, mw = [], decisions.mw
    for store in book.stores:
        level_mwh, kept = np.full(3, store.start_mwh), store.efficiency_pct / 100
        for period in book.periods:
            key = period, store.player
            (up, up_h), (down, down_h) = (reserve_steps(book, *key, way) for way in (1, -1))
            intake_mw = mw[book.purchases(*key)].sum() - mw[book.sales(*key, {ENERGY})].sum()
            intake_mw += np.array([0.0, -mw[up].sum(), mw[down].sum()])
            level_mwh += book.market.period_h * np.minimum(intake_mw, intake_mw * kept)
            up_mwh, down_mwh = (sum(h * mw[step] for step, h in hours.items()) for hours in (up_h, down_h))
            called_mwh = level_mwh + np.array([0.0, -up_mwh, kept * down_mwh])
            rows.append((book.market.period_values[period], store.player, *called_mwh.round(9) + 0.0))
    columns = ["period", "player", "stored_mwh", "least_mwh", "most_mwh"]
    return pd.DataFrame(rows, columns=columns) if rows else None
