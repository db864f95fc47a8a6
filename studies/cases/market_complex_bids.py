"""Canizes et al.: the published hour, cascading against none, and complex against simple bids."""

import dynsr
from dynsr.report.style import BLUE, INK, dress, name_rows, new_figure
from studies.places import save_figure


def main():
    for weight in (0, 1):
        print(f"Hour 1 (published) at X = {weight}")
        variants = dynsr.compare_markets("ancillary-hour", energy_weight=weight)
        print(variants.to_string(index=False), end="\n\n")

    day = dynsr.load_market("ancillary-day")
    simple = dynsr.market(day.replace(contracts=()), 1).summary["bid_cost"]
    costs = dynsr.contract_costs(day, energy_weight=1, gap=1e-3, pricing="last-accepted")
    costs["cost_pct"] = 100 * costs["cost"] / simple
    print(f"The day (hours 2 to 24 are stand-ins) costs {simple:,.0f} $ with simple bids. On top of that:")
    print(costs.round(2).to_string(index=False))

    figure = new_figure("What complex bids cost (published contracts, stand-in bids)", 3.2)
    axes = dress(figure.add_subplot(), "Rise in bid cost over simple bids (%), with the search's gap")
    gap_pct = 100 * costs["uncertainty"] / simple
    axes.barh(costs.index, costs["cost_pct"], xerr=gap_pct, color=BLUE, ecolor=INK)
    name_rows(axes, costs["condition"].tolist())
    save_figure("market_complex_bids", figure)


if __name__ == "__main__":
    main()
