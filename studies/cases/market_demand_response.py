"""Soares et al.: the sweeps over the probability of using the reserve and over the large sellers' prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

import dynsr
from dynsr.report.style import INK, add_legend, dress, new_figure, series
from studies.places import save_figure

KINDS = {"generator": "Large sellers", "aggregator": "Aggregators", "demand_response": "Demand response"}


def outcome(market, probability, factor):
    offers = tuple(
        replace(offer, price=factor * offer.price, energy_price=factor * offer.energy_price)
        if market.player_named[offer.player].kind == "generator"
        else offer
        for offer in market.offers
    )
    result = dynsr.market(market.replace(offers=offers), probability)
    sold_mwh = result.statements.groupby("kind")["sold_mwh"].sum()
    sellers_cost = result.awards.query("side == 'sell'")["bid_cost"].sum()
    return {"probability": probability, "factor": factor, "sellers_cost": sellers_cost} | {
        label: 100 * sold_mwh[kind] / sold_mwh.sum() for kind, label in KINDS.items()
    }


def main():
    market = dynsr.load_market("demand-response")
    by_use = pd.DataFrame([outcome(market, probability, 1) for probability in np.linspace(0, 1, 5)])
    by_price = pd.DataFrame([outcome(market, 0.5, factor) for factor in np.linspace(0.4, 2, 9)])
    print("The sellers' bid cost ($) and shares of energy (%); hourly values are stand-ins")
    print(pd.concat([by_use, by_price]).round(2).to_string(index=False))

    figure = new_figure("Generation and demand resources (stand-in hourly values)", 3.8)
    left, right = figure.subplots(1, 2)
    dress(left, "Probability of using the reserve", "Sellers' bid cost ($ a day)")
    left.plot(by_use["probability"], by_use["sellers_cost"], "o-", color=INK)
    dress(right, "Factor on the large sellers' prices", "Share of energy (%)")
    for index, label in enumerate(KINDS.values()):
        right.plot(by_price["factor"], by_price[label], label=label, **series(index))
    add_legend(figure)
    save_figure("market_demand_response", figure)


if __name__ == "__main__":
    main()
