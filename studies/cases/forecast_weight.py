"""Total payment at X = 0, the forecast X, the best X and X = 1, on GENERATED markets.

Bahmanzadeh and Akbari Foroud publish neither bids nor history, so the size of these savings follows from
the generator below and says nothing about a real market. The week that is paid for is never seen in training.
"""

import numpy as np
import pandas as pd

import dynsr
from dynsr.model.market import Market, Need, Offer
from dynsr.report.style import BLUE, INK, add_legend, dress, name_rows, new_figure
from studies.places import save_figure

PAST_DAYS, COMING_DAYS, SEEDS = 37, 7, range(5)
PLAYERS, REMOTE = 12, [1, 4, 7]
"""Congestion keeps the remote players out of the market."""


def generated(days, seed):
    """A market for regulation and its outlook. Those who ask least for capacity ask most for energy."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    load = 1 - 0.2 * np.cos(2 * np.pi * (hours - 4) / 24) - 0.08 * (hours // 24 % 7 > 4)
    load *= np.repeat(rng.normal(1, 0.04, days), 24)
    fuel = np.repeat(np.exp(np.cumsum(rng.normal(0, 0.02, days))), 24)
    required_mw, congested = 90 * load, load > 1.1
    expected_mw = required_mw * np.repeat(rng.uniform(0.2, 0.8, 4 * days), 6)
    called_mw = np.clip(expected_mw * rng.normal(1, 0.15, len(hours)), 0, required_mw)
    rank = np.linspace(0, 1, PLAYERS)
    usual = np.array([rng.uniform(15, 30, PLAYERS), 2 + 10 * rank**2, 45 - 33 * np.sqrt(rank)])
    offers = []
    for hour in hours:
        max_mw, price, energy_price = (
            usual * rng.normal(1, 0.05, usual.shape) * [[1], [1], [fuel[hour]]]
        ).round(2)
        offers += [
            Offer(str(hour + 1), f"G{p + 1}", "reg_up", max_mw[p], price[p], energy_price=energy_price[p])
            for p in range(PLAYERS)
            if not (congested[hour] and p in REMOTE)
        ]
    needs = [Need(str(h + 1), "reg_up", required_mw[h], called_mw=called_mw[h]) for h in hours]
    outlook = pd.DataFrame({"period": hours + 1, "expected_use_mw": expected_mw, "congested": congested})
    return Market(tuple(offers), tuple(needs), notes=("The bids and calls are generated.",)), outlook


def between(market, first, last):
    def kept(rows):
        return tuple(row for row in rows if first <= int(row.period) <= last)

    return market.replace(offers=kept(market.offers), requirements=kept(market.requirements))


def payments(seed):
    market, outlook = generated(PAST_DAYS + COMING_DAYS, seed)
    past, coming = between(market, 1, 24 * PAST_DAYS), between(market, 24 * PAST_DAYS + 1, np.inf)
    made = {
        method: dynsr.forecast_energy_weight(past, coming, outlook, outlook, method=method)
        for method in ("best", "constant", "network")
    }
    sweep = dynsr.best_energy_weight(coming)

    def paid(forecast):
        return forecast.table.merge(sweep.table, on=["period", "energy_weight"])["payment"].sum()

    at = sweep.table.groupby("energy_weight")["payment"].sum()
    print(f"Seed {seed}: the backtest chose {made['best'].summary['method']}")
    return {
        "X = 0": at[0],
        "X = 1": at[1],
        "A constant X for each class": paid(made["constant"]),
        "The forecast's mean": at[made["best"].energy_weight],
        "The network's X of each hour": paid(made["network"]),
        "The forecast X of each hour": paid(made["best"]),
        "The best X, in hindsight": sweep.best["payment"].sum(),
    }


def draw(shares):
    figure = new_figure("Payment for a week of reserve, on generated markets", 3.8)
    axes = dress(figure.subplots(), "Payment (% of that at X = 0)")
    rows = np.arange(shares.shape[1])
    axes.barh(rows, shares.mean(), color=BLUE, alpha=0.6, label="Mean")
    axes.plot(
        shares.to_numpy().ravel(), np.tile(rows, len(shares)), "|", color=INK, ms=10, label="Each market"
    )
    name_rows(axes, list(shares))
    add_legend(figure)
    save_figure("forecast_weight", figure)


def main():
    table = pd.DataFrame([payments(seed) for seed in SEEDS]).rename_axis("seed")
    shares = 100 * table.div(table["X = 0"], axis=0)
    print(f"\nGenerated data. Payment in $:\n{table.round(0).to_string()}")
    print(f"\nAs % of the payment at X = 0:\n{shares.agg(['mean', 'min', 'max']).round(1).to_string()}")
    draw(shares)


if __name__ == "__main__":
    main()
