"""The cost of each size, and the generators that it lets stop."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from dynsr.planning.sizing_results import Sizing
from dynsr.report.sizing.answers import named_sizes, online_by_size, size_name
from dynsr.report.style import (
    INK,
    add_legend,
    dress,
    name_rows,
    new_figure,
    plain,
    rows_height_in,
    series,
)

MARKERS = "osD<vP"
MOST_NUMBERED_PERIODS, MOST_TICKS = 32, 8


def sizing_figure(sizing: Sizing) -> Figure:
    best, table = sizing.summary, named_sizes(sizing)
    figure = new_figure(f"Yearly cost against the size of {plain(best['unit'])}")
    rating = "Rating (MVA)" if best["type"] == "condenser" else "Power (MW)"
    axes = dress(figure.subplots(), rating, r"Total above the best (\$ a year)")
    table = table.assign(more=table["more_cost"], hours=(table["energy_mwh"] / table["p_max_mw"]).round(3))
    priced = table.dropna(subset="total_cost")
    for index, (hours, rows) in enumerate(priced.groupby("hours", dropna=False)):
        none = np.isnan(hours)
        label = (
            f"No {best['type']}" if none else f"{hours:g} h of energy" if hours else best["type"].capitalize()
        )
        colour = INK if none else series(index)["color"]
        axes.plot(rows["p_max_mw"], rows["more"], MARKERS[index % len(MARKERS)], color=colour, label=label)
    ring: dict[str, Any] = {"markersize": 15, "markerfacecolor": "none", "markeredgewidth": 1.6, "color": INK}
    axes.plot(best["p_max_mw"], 0, "o", label="Recommended", **ring)
    if len(insecure := table[table["total_cost"].isna() & table["more"].notna()]):
        axes.plot(insecure["p_max_mw"], insecure["more"], "x", color=INK, label="Not secure")
    if len(refused := table["p_max_mw"][table["more"].isna()]):
        along_the_top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(refused, np.ones(len(refused)), "^", color=INK, label="No schedule", **along_the_top)
        axes.update_datalim([(mw, 0) for mw in refused])
        axes.autoscale_view()
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:z,.0f}"))
    add_legend(figure)
    return figure


def online_figure(sizing: Sizing) -> Figure:
    online = online_by_size(sizing)
    figure = new_figure("Generators that run, for each size", rows_height_in(len(online)))
    axes, counts, times = dress(figure.subplots()), online.to_numpy(float), online.columns
    low, high = np.nanmin(counts), np.nanmax(counts)
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.15, 0.95, int(high - low) + 1)))
    image = axes.imshow(
        counts, shades, aspect="auto", interpolation="nearest", vmin=low - 0.5, vmax=high + 0.5
    )
    if len(times) <= MOST_NUMBERED_PERIODS:
        for row, column in np.argwhere(~np.isnan(counts)):
            colour = "white" if (count := counts[row, column]) > (low + high) / 2 else INK
            axes.text(column, row, f"{count:.0f}", ha="center", va="center", fontsize=8.5, color=colour)
    else:
        figure.colorbar(image, ticks=MaxNLocator(integer=True))
    chosen = sizing.summary["p_max_mw"], sizing.summary["energy_mwh"]
    name_rows(axes, [size_name(sizing, *size) for size in online.index])
    axes.get_yticklabels()[list(online.index).index(chosen)].set_fontweight("bold")
    firsts = np.flatnonzero(~times.normalize().duplicated())
    ticks, form = (firsts, "%d %b") if len(firsts) > 1 else (np.arange(len(times)), "%H:%M")
    ticks = ticks[:: -(-len(ticks) // MOST_TICKS)]
    axes.set_xticks(ticks, times[ticks].strftime(form))
    axes.grid(False)
    return figure
