"""Bahmanzadeh and Akbari Foroud: payment against X, for several amounts of reserve called."""

from dataclasses import replace

import pandas as pd

import dynsr
from dynsr.report.style import INK, add_legend, dress, new_figure, series
from studies.places import save_figure


def main():
    market = dynsr.load_market("capacity-energy")
    (need,) = market.requirements
    figure = new_figure(f"Payment against X for {need.mw} MW of reserve (stand-in bids)")
    axes, rows = dress(figure.add_subplot(), "X (dots: the best)", "Payment ($)"), []
    for index, called_mw in enumerate((0, 25, need.called_mw, need.mw)):
        sweep = dynsr.best_energy_weight(market.replace(requirements=(replace(need, called_mw=called_mw),)))
        table, best = sweep.table, sweep.best
        axes.plot(table["energy_weight"], table["payment"], label=f"{called_mw:g} MW called", **series(index))
        axes.plot(best["energy_weight"], best["payment"], "o", color=INK)
        saving_pct = 100 - 100 * best["payment"] / best["payment_at_zero"]
        rows.append(best.assign(called_mw=called_mw, saving_pct=saving_pct))
    print(pd.concat(rows).drop(columns="period").round(2).to_string(index=False))
    add_legend(figure)
    save_figure("market_energy_weight", figure)


if __name__ == "__main__":
    main()
