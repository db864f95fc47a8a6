"""From history to forecast, clearing and settlement, for one day of RTS-GMLC's reserve requirements.

The bids are stand-ins: those of the built-in market `ancillary-hour`, in every hour. Needs the public data:
pass its folder, or keep it in ../shared/data.
"""

import tempfile
from dataclasses import asdict
from pathlib import Path

import pandas as pd

import dynsr
from dynsr.forecasting.results import HOW
from dynsr.report.style import BLUE, INK, add_legend, dress, new_figure, series
from studies.cases.forecast_backtest import RTS, rts_history
from studies.places import DATA, require_data, save_figure

DAY, ENERGY_WEIGHT = pd.Timestamp("2020-07-15"), 0.3
SERVICES = {"Reg_Down": "reg_down", "Reg_Up": "reg_up", "Spin_Up_R1": "spin"}


def requirements(data):
    """A row an hour and service, with the forecast, the top of its interval and what was really required."""
    parts = []
    for product in SERVICES:
        history = rts_history(data, product)
        table = dynsr.forecast(history, product, "load", DAY).table
        on_day = pd.to_datetime(history[["Year", "Month", "Day"]]) == DAY
        parts.append(table.assign(actual=history[product][on_day].to_numpy()))
    return pd.concat(parts, ignore_index=True)


def cleared(needs, column):
    """Through the files, as a user would."""
    hour = dynsr.load_market("ancillary-hour")
    offers = pd.DataFrame(asdict(offer) for offer in hour.offers if offer.service in SERVICES.values())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.concat(offers.assign(period=p) for p in range(1, 25)).to_csv(folder / "offers.csv", index=False)
        pd.DataFrame(map(asdict, hour.players)).to_csv(folder / "players.csv", index=False)
        needs[["period", "service"]].assign(mw=needs[column]).to_csv(folder / "requirements.csv", index=False)
        return dynsr.market(folder, energy_weight=ENERGY_WEIGHT)


def settlement(needs, clearing):
    lots = needs.merge(clearing.prices, on=["period", "service"])
    spare_mw = lots["sold_mw"] - lots["actual"]
    return {key: clearing.summary[key] for key in ("capacity_payment", "energy_payment", "payment")} | {
        "short_mwh": -spare_mw.clip(upper=0).sum() + 0.0,
        "spare_mwh": spare_mw.clip(lower=0).sum(),
    }


def draw(needs):
    figure = new_figure("RTS-GMLC on 15 July 2020: bought on the forecast, and required", 7)
    panels = figure.subplots(3, sharex=True)
    for axes, (product, rows) in zip(panels, needs.groupby("column"), strict=True):
        title = f"{RTS[product].capitalize()}, by {HOW[rows['method'].iloc[0]]}"
        dress(axes, "Hour ending" if axes is panels[-1] else "", "Requirement (MW)", title)
        axes.set_xticks(range(0, 25, 3))
        axes.fill_between(
            rows["period"], rows["lower"], rows["upper"], color=BLUE, alpha=0.18, lw=0, label="90 % interval"
        )
        axes.plot(rows["period"], rows["forecast"], label="Bought", **series(0))
        axes.plot(rows["period"], rows["actual"], ".", color=INK, label="Required")
    add_legend(figure)
    save_figure("forecast_chain", figure)


def main():
    require_data()
    needs = requirements(DATA)
    clearings = {column: cleared(needs, column) for column in ("forecast", "upper", "actual")}
    table = pd.DataFrame({column: settlement(needs, result) for column, result in clearings.items()}).T
    print(f"Methods: {dict(zip(needs['service'], needs['method'], strict=True))}")
    print(f"\nBy what is bought, at X = {ENERGY_WEIGHT}, with stand-in bids:\n{table.round(1).to_string()}")
    statements = clearings["forecast"].statements.query("payment > 0")
    columns = ["player", "reserve_mwh", "capacity_payment", "energy_payment", "payment"]
    print(f"\nSettlement on the forecast:\n{statements[columns].round(1).to_string(index=False)}")
    draw(needs)


if __name__ == "__main__":
    main()
