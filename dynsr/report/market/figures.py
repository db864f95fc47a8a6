"""A market's figures: merit order, stacked awards, prices and the sweep over X."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dynsr.markets.results import Clearing, Sweep
from dynsr.model.market import Market
from dynsr.report import style
from dynsr.report.market.stacks import MOST_NAMED, Looks, looks_of, name_ticks, stack
from dynsr.report.market.tables import price_unit
from dynsr.report.style import BLUE, GREY, INK, PALE, VERMILION, add_legend, dress, money, new_figure, plain

MOST_OUTLINED = 60


def _panels(title: str, services: list[str]) -> tuple[Figure, dict[str, Axes]]:
    columns = min(len(services), 2)
    rows = ceil(len(services) / columns)
    figure = new_figure(title, 1.6 + 2.3 * rows)
    return figure, {s: figure.add_subplot(rows, columns, place) for place, s in enumerate(services, 1)}


def label_of(market: Market, service: str) -> str:
    return plain(market.products[service].label)


def merit_order_figure(clearing: Clearing, period: int | str | None = None) -> Figure:
    if period is None:
        paid = clearing.awards["payment"].where(clearing.awards["side"] == "sell", 0.0)
        period = paid.groupby(clearing.awards["period"], sort=False).sum().idxmax()
    label = clearing.period_label(period)
    steps, prices = (t[t["period"].astype(str) == label] for t in (clearing.steps, clearing.prices))
    figure, panels = _panels(f"Merit order in period {plain(label)}", clearing.market.traded)
    for lot in prices.itertuples():
        unit = price_unit(lot.service)
        title = f"{label_of(clearing.market, lot.service)}: {lot.price:,.2f} {money()}{unit[1:]}"
        axes = dress(panels[lot.service], "Offered (MW)", f"Bid ({unit})", title)
        _draw_lot(axes, steps[steps["service"] == lot.service], lot)
    add_legend(figure)
    return figure


def _draw_blocks(axes: Axes, blocks: pd.DataFrame, colour: str, label: str, outlined: bool) -> None:
    """As one collection: a bar for each of thousands of steps takes seconds."""
    if blocks.empty:
        return
    corners = [[(left, 0), (left, bid), (right, bid), (right, 0)] for left, right, bid in blocks.to_numpy()]
    drawn = PolyCollection(
        corners, facecolor=colour, edgecolor="white", linewidth=0.5 if outlined else 0, label=label
    )
    drawn.sticky_edges.y.append(0)
    axes.add_collection(drawn)
    flat = blocks[blocks["bid"] == 0]
    axes.hlines(flat["bid"], flat["left"], flat["right"], color=colour, linewidth=5, clip_on=False)
    axes.autoscale_view()


def _draw_lot(axes: Axes, steps: pd.DataFrame, lot: Any) -> None:
    sales = steps[steps["side"] == "sell"].sort_values(["bid", "mw"], ascending=[True, False], kind="stable")
    starts_mw = sales["max_mw"].cumsum() - sales["max_mw"]
    for column, colour, label in (("max_mw", PALE, "Not accepted"), ("mw", BLUE, "Accepted")):
        blocks = pd.DataFrame({"left": starts_mw, "right": starts_mw + sales[column], "bid": sales["bid"]})
        _draw_blocks(axes, blocks[sales[column] > 0], colour, label, outlined=len(sales) <= MOST_OUTLINED)
    bids = steps[steps["side"] == "buy"].sort_values("bid", ascending=False, kind="stable")
    if len(bids):
        edges = lot.required_mw + np.append(0.0, bids["max_mw"].cumsum())
        axes.stairs(bids["bid"], edges, baseline=None, color=style.GREEN, linewidth=2, label="Bids to buy")
    axes.axvline(lot.required_mw, color=INK, linestyle=":", label="Requirement")
    paid = sales.loc[sales["mw"] > 0, "paid_price"]
    if paid.max() - paid.min() > 0.005:
        axes.axhspan(
            paid.min(), paid.max(), color=VERMILION, alpha=0.15, zorder=0, label="Prices paid, by place"
        )
    else:
        price = paid.max() if len(paid) else lot.price
        axes.axhline(price, color=VERMILION, linestyle="--", label="Price paid")
    axes.xaxis.set_major_locator(MaxNLocator(5))


def _sales(clearing: Clearing) -> pd.DataFrame:
    """With `seller`, in the legend's order: the player or, where there are too many, its kind."""
    sales = clearing.awards[clearing.awards["mw"] > 0]
    players = clearing.statements[clearing.statements["player"].isin(sales["player"])]
    seller = players["player"]
    if len(players) > MOST_NAMED and players["kind"].nunique() > 1:
        seller = players["kind"].str.replace("_", " ").str.capitalize()
    return players[["player"]].assign(seller=seller).merge(sales)


def stacked_figure(clearing: Clearing) -> Figure:
    """Who sells each service: a bar a period, or for a single period a bar a service."""
    market, sales = clearing.market, _sales(clearing)
    looks = looks_of(sales.groupby("seller", sort=False)["mw"].sum())
    if len(market.periods) == 1:
        figure = new_figure("Awards", 4.8)
        axes = dress(figure.add_subplot(), "", "Sold (MW)")
        _draw_awards(axes, sales, looks, clearing.prices.set_index("service"))
        labels = [label_of(clearing.market, service).replace(" ", "\n") for service in market.traded]
        axes.set_xticks(range(len(labels)), labels)
        axes.grid(False, axis="x")
    else:
        figure, panels = _panels("Awards", market.traded)
        for service, axes in panels.items():
            dress(axes, "Period", "Sold (MW)", label_of(clearing.market, service))
            lots = clearing.prices[clearing.prices["service"] == service].set_index("period")
            _draw_awards(axes, sales[sales["service"] == service], looks, lots)
            name_ticks(axes, market.periods)
    add_legend(figure)
    return figure


def _draw_awards(axes: Axes, sales: pd.DataFrame, looks: Looks, lots: pd.DataFrame) -> None:
    """One bar for each row of `lots`, whose index is a column of `sales`."""
    mw = sales.groupby([lots.index.name, "seller"])["mw"].sum().unstack(fill_value=0.0)
    sold_mw, places = stack(axes, mw.reindex(lots.index, fill_value=0.0), looks), np.arange(len(lots))
    if (short_mw := lots["shortfall_mw"] + lots["regional_shortfall_mw"]).any():
        hatched: dict[str, Any] = {"fill": False, "hatch": "////", "edgecolor": GREY, "linewidth": 0}
        axes.bar(places, short_mw, 0.8, sold_mw, label="Shortfall", **hatched)
    axes.hlines(lots["required_mw"], places - 0.45, places + 0.45, color=INK, label="Requirement")
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=0)


def prices_figure(clearing: Clearing) -> Figure:
    figure, panels = _panels("Prices", clearing.market.traded)
    for service, axes in panels.items():
        dress(axes, "Period", f"Price ({price_unit(service)})", label_of(clearing.market, service))
        lots = clearing.prices[clearing.prices["service"] == service]
        edges = np.arange(len(lots) + 1) - 0.5
        axes.stairs(lots["price"], edges, baseline=None, color=PALE, linewidth=5, label="Price paid")
        for index, (column, label) in enumerate((("dual", "Dual"), ("last_accepted", "Last accepted offer"))):
            axes.stairs(lots[f"{column}_price"], edges, baseline=None, label=label, **style.series(index))
        name_ticks(axes, clearing.market.periods)
    add_legend(figure)
    return figure


def weight_sweep_figure(sweep: Sweep) -> Figure:
    totals = sweep.table.drop(columns="period").groupby("energy_weight").sum()
    figure = new_figure("Payment against the weight X of the energy bids")
    axes = dress(
        figure.add_subplot(), "X (0: capacity bids alone; 1: with the whole energy bid)", "Payment ($)"
    )
    parts = {"payment": "Total", "capacity_payment": "For capacity", "energy_payment": "For energy"}
    for index, (column, label) in enumerate(parts.items()):
        axes.plot(totals.index, totals[column], label=label, **style.series(index))
    best = sweep.energy_weight
    axes.plot(best, totals["payment"][best], "o", color=INK, label=f"Least, at X = {best:g}")
    add_legend(figure)
    return figure
