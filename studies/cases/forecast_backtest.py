"""Day-ahead scores on ERCOT's and RTS-GMLC's reserve requirements, beside the baselines.

`best` is scored out of sample: each day it takes the method, and the interval, from the 28 days before.
Needs the public data: pass its folder, or keep it in ../shared/data.
"""

import numpy as np
import pandas as pd

import dynsr
from dynsr.forecasting.day_ahead import METHODS
from dynsr.forecasting.scores import best_method, margins, score_table
from dynsr.report.style import COLOURS, PALE, add_legend, dress, name_rows, new_figure
from studies.places import DATA, require_data, save_figure

CHOICE_DAYS, SCORED_DAYS = 28, 182
ERCOT = {
    "rrs_mw": "responsive reserve",
    "reg_up_mw": "regulation up",
    "reg_down_mw": "regulation down",
    "non_spin_mw": "non-spin",
}
RTS = {
    "Spin_Up_R1": "spin, region 1",
    "Reg_Up": "regulation up",
    "Reg_Down": "regulation down",
    "Flex_Up": "flexibility up",
    "Flex_Down": "flexibility down",
}


def rts_history(data, product):
    """One reserve series beside the day-ahead load of the regions that it serves."""
    folder = data / "rts-gmlc" / "timeseries_data_files"
    load = pd.read_csv(folder / "Load" / "DAY_AHEAD_regional_Load.csv")
    reserve = pd.read_csv(folder / "Reserves" / f"DAY_AHEAD_regional_{product}.csv")
    regional = product in reserve
    return load[["Year", "Month", "Day", "Period"]].assign(
        load=load[[product[-1]] if regional else ["1", "2", "3"]].sum(axis=1),
        **{product: reserve[product] if regional else reserve.iloc[:, 3:].to_numpy().ravel()},
    )


def backtests(data):
    days = CHOICE_DAYS + SCORED_DAYS
    ercot = data / "ercot" / "ercot_as_load_hourly.csv"
    for column, name in ERCOT.items():
        result = dynsr.forecast(
            ercot, column, "load_forecast_mw", "2019-12-31", zone="America/Chicago", backtest_days=days
        )
        yield f"ERCOT {name}", result.backtest
    for column, name in RTS.items():
        result = dynsr.forecast(rts_history(data, column), column, "load", "2020-12-31", backtest_days=days)
        yield f"RTS-GMLC {name}", result.backtest


def scores_of(backtest):
    day = pd.factorize(backtest["time"].dt.date)[0]
    actual, made = backtest["actual"].to_numpy(), {name: backtest[name].to_numpy() for name in METHODS}
    best, low, high = np.full((3, len(day)), np.nan)
    for today in range(CHOICE_DAYS, day.max() + 1):
        before, now = (day >= today - CHOICE_DAYS) & (day < today), day == today
        chosen = made[best_method(score_table(actual[before], {k: v[before] for k, v in made.items()}))]
        best[now] = chosen[now]
        low[now], high[now] = margins((actual - chosen)[before], 90)
    scored = np.isfinite(actual - best)
    error = (actual - best)[scored]
    inside = (error >= low[scored] - 1e-6) & (error <= high[scored] + 1e-6)
    return score_table(actual, made | {"best": best}).assign(inside_pct=100 * inside.mean())


def draw(mape):
    figure = new_figure("Day-ahead error by method, over 182 days", 6.4)
    axes = dress(figure.subplots(), "MAPE (%), on a logarithmic scale")
    for place, (method, marker) in enumerate(zip(METHODS, "osD^", strict=True)):
        rows = np.arange(len(mape)) + 0.19 * (place - 1.5)
        axes.plot(mape[method], rows, marker, color=COLOURS[place], ms=5, label=method)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    name_rows(axes, list(mape.index))
    for between_rows in np.arange(len(mape) - 1) + 0.5:
        axes.axhline(between_rows, color=PALE, linewidth=0.5)
    add_legend(figure)
    save_figure("forecast_backtest", figure)


def main():
    require_data()
    scores = pd.concat({name: scores_of(table).set_index("method") for name, table in backtests(DATA)})
    tables = {key: scores[key].unstack(sort=False) for key in ("mape_pct", "mae")}
    for key, table in tables.items():
        print(f"\n{key}\n{table.round(3).to_string()}")
    print(f"\nInside the 90 % interval\n{scores.xs('best', level=1)[['inside_pct', 'periods']].round(1)}")
    draw(tables["mape_pct"])


if __name__ == "__main__":
    main()
