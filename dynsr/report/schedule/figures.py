"""A schedule's figures: through time, as duration curves, and its cases side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dynsr.report.style import (
    BLUE,
    FONT_PT,
    INK,
    VERMILION,
    add_legend,
    dress,
    money,
    name_rows,
    new_figure,
    plain,
    rows_height_in,
    series,
)
from dynsr.scheduling.results import Schedule

UNSERVED = "expected_ens_mwh"
PANELS = {
    "reserve_mw": "Reserve (MW)",
    "inertia_mws": "Inertia (MW·s)",
    "nadir_hz": "Worst nadir (Hz)",
    "energy_price": r"Energy price (\$/MWh)",
    "reserve_price": r"Reserve price (\$/MW/h)",
    UNSERVED: "Expected unserved energy (MWh/h)",
}
MOST_LINES = 6


def time_figure(cases: Mapping[str, Schedule]) -> Figure:
    figure = new_figure("Each period", 10.5)
    titles = {"demand_mw": "Demand (MW)", **PANELS}
    panels = figure.subplots(len(titles), sharex=True)
    for axes, title in zip(panels, titles.values(), strict=True):
        dress(axes, title=title)  # before the shared axis turns to dates
    for axes, column in zip(panels, titles, strict=True):
        for style, case in _styled(cases):
            values = _through_time(case, column)
            axes.step(values.index.to_pydatetime(), values.to_numpy(), where="post", **style)
    _start_at_zero(axes)
    if shown := drawn(cases):
        date_axis(axes, next(iter(shown.values())).hours["time"].iloc[0])
    add_legend(figure)
    return figure


def date_axis(axes: Axes, first: pd.Timestamp) -> None:
    locator = AutoDateLocator(first.tz)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, first.tz, show_offset=False))
    axes.set_xlabel(f"Time, from {first:%Y-%m-%d %H:%M %Z}".rstrip(), fontsize=FONT_PT, color=INK)


def _through_time(case: Schedule, column: str) -> pd.Series:
    """At each period's start, and again at the end. Days with no schedule are NaN, and show as gaps."""
    values, step = _values(case, column).set_axis(case.hours["time"]), pd.Timedelta(hours=case.step_h)
    values = values.reindex(pd.date_range(values.index[0], values.index[-1] + step, freq=step))
    values.iloc[-1] = values.iloc[-2]
    return values


def _values(case: Schedule, column: str) -> pd.Series:
    """Rounded, or a level line would fill its panel with the solver's noise."""
    return case.hours[column].astype(float).round(9 if column == UNSERVED else 4)


def _start_at_zero(unserved: Axes) -> None:
    """With just enough room below for a line at 0 to show."""
    top = unserved.get_ylim()[1]
    unserved.set_ylim(-0.05 * top, top)


def duration_figure(cases: Mapping[str, Schedule]) -> Figure:
    figure = new_figure("Duration curves", 7.5)
    for axes, (column, title) in zip(figure.subplots(3, 2).flat, PANELS.items(), strict=True):
        dress(axes, "Hours at or above", title=title)
        for style, case in _styled(cases):
            if len(values := np.sort(_values(case, column).dropna())[::-1]):
                hours = np.arange(len(values) + 1) * case.step_h
                axes.step(hours, [*values, values[-1]], where="post", **style)
    _start_at_zero(axes)
    add_legend(figure)
    return figure


def cost_figure(table: pd.DataFrame) -> Figure:
    """`table` is that of `Schedules`."""
    figure = new_figure("Cost over the span", rows_height_in(2 * len(table)))
    axes, rows = dress(figure.subplots(), r"Cost above the lowest operating cost (\$)"), np.arange(len(table))
    more = table["operating_cost"] - table["operating_cost"].min()
    axes.barh(rows, more, color=BLUE, label="Operating")
    axes.barh(rows, table["interruption_cost"], left=more, color=VERMILION, hatch="//", label="Interruption")
    ends = (more + table["interruption_cost"]).fillna(0.0)
    for row, end, total in zip(rows, ends, table["total_cost"], strict=True):
        text = "no schedule" if np.isnan(total) else f"{total:,.0f} {money()} in all"
        axes.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", color=INK)
    axes.set_xlim(0, 1.4 * max(ends.max(), 1.0))
    name_rows(axes, [plain(name, 36) for name in table["case"]])
    add_legend(figure)
    return figure


def drawn(cases: Mapping[str, Schedule]) -> dict[str, Schedule]:
    """The first few that have a schedule."""
    return dict([(name, case) for name, case in cases.items() if len(case.hours)][:MOST_LINES])


def _styled(cases: Mapping[str, Schedule]) -> list[tuple[dict[str, Any], Schedule]]:
    return [
        (series(index) | {"label": plain(name, 36), "linewidth": 1.5 if len(case.hours) < 400 else 0.6}, case)
        for index, (name, case) in enumerate(drawn(cases).items())
    ]
