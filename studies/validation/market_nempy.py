"""Seeded five-minute intervals with ramps and shortages, in dynsr and in nempy (the `peers` extra)."""

import numpy as np
import pandas as pd
from nempy.markets import SpotMarket

import dynsr
from dynsr.model.market import Market, Need, Offer, Player, ResponseTime

INTERVALS, UNITS, MINUTES = 200, 6, 5
SERVICES = {"energy": "energy", "reg_up": "raise_reg", "reg_down": "lower_reg"}
PENALTIES = {"energy": 9000.0, "reg_up": 1100.0, "reg_down": 700.0}


def interval(seed: int) -> Market:
    """Every unit runs, with two steps of each service. Demand is near what the ramps can reach."""
    rng, players, offers = np.random.default_rng(seed), [], []
    for name in (f"G{k}" for k in range(UNITS)):
        mw = rng.uniform(80, 300)
        ramp, initial_mw = rng.uniform(1, 8), rng.uniform(0.3, 1) * mw
        players.append(Player(name, mw, ramp_mw_per_min=ramp, min_output_mw=0, initial_mw=initial_mw))
        for service in SERVICES:
            step_mw, prices = (mw / 2, (10, 120)) if service == "energy" else (rng.uniform(2, 15), (1, 40))
            offers += [Offer(1, name, service, step_mw, price) for price in sorted(rng.uniform(*prices, 2))]
    reach_mw = MINUTES * sum(player.ramp_mw_per_min for player in players)
    demand_mw = sum(player.initial_mw for player in players) + rng.uniform(-0.8, 1.1) * reach_mw
    wanted_mw = {"energy": demand_mw, "reg_up": rng.uniform(10, 90), "reg_down": rng.uniform(10, 90)}
    return Market(
        tuple(offers),
        tuple(Need(1, service, mw, shortfall_price=PENALTIES[service]) for service, mw in wanted_mw.items()),
        tuple(players),
        services=(ResponseTime("reg_up", MINUTES), ResponseTime("reg_down", MINUTES)),
        period_h=MINUTES / 60,
    )


def bids(market: Market, column: str) -> pd.DataFrame:
    rows = [
        (first.player, SERVICES[first.service], getattr(first, column), getattr(second, column))
        for first, second in zip(market.offers[::2], market.offers[1::2], strict=True)
    ]
    return pd.DataFrame(rows, columns=["unit", "service", "1", "2"])


def trapeziums(market: Market) -> pd.DataFrame:
    """Sides at 45 degrees: energy + reg_up ≤ capacity, and energy − reg_down ≥ 0."""
    rows = []
    for player in market.players:
        name, mw = player.player, player.capacity_mw
        rows += [(name, "raise_reg", mw, 0.0, 0.0, 0.0, mw), (name, "lower_reg", mw, 0.0, mw, mw, mw)]
    columns = ["max_availability", "enablement_min", "low_break_point", "high_break_point", "enablement_max"]
    return pd.DataFrame(rows, columns=["unit", "service", *columns])


def by_nempy(market: Market) -> tuple[pd.Series, dict[str, float]]:
    """MW by player and service, and prices."""
    units = pd.DataFrame({"unit": [player.player for player in market.players]})
    rate = [60 * player.ramp_mw_per_min for player in market.players]
    state = units.assign(initial_output=[player.initial_mw for player in market.players])
    spot = SpotMarket(["R"], units.assign(region="R"), MINUTES)
    spot.set_unit_volume_bids(bids(market, "max_mw"))
    spot.set_unit_price_bids(bids(market, "price"))
    spot.set_unit_ramp_rate_constraints(state.assign(ramp_up_rate=rate, ramp_down_rate=rate))
    spot.set_joint_ramping_constraints_reg(state.assign(scada_ramp_up_rate=rate, scada_ramp_down_rate=rate))
    # dynsr itself caps regulation at what the ramp delivers in its response time. nempy must be told.
    reach = units.assign(max_availability=np.multiply(rate, MINUTES / 60))
    spot.set_fcas_max_availability(
        reach.merge(pd.Series(["raise_reg", "lower_reg"], name="service"), "cross")
    )
    spot.set_energy_and_regulation_capacity_constraints(trapeziums(market))
    energy, *reserves = market.requirements
    spot.set_demand_constraints(
        pd.DataFrame({"region": ["R"], "demand": [energy.mw]}), energy.shortfall_price
    )
    needs = pd.DataFrame(
        [(row.service, SERVICES[row.service], "R", row.mw, ">=", row.shortfall_price) for row in reserves],
        columns=["set", "service", "region", "volume", "type", "cost"],
    )
    spot.set_fcas_requirements_constraints(needs.drop(columns="cost"), needs[["set", "cost"]])
    spot.dispatch()
    ours = {theirs: service for service, theirs in SERVICES.items()}
    awards = spot.get_unit_dispatch().replace({"service": ours}).set_index(["unit", "service"])["dispatch"]
    prices = spot.get_fcas_prices().set_index("service")["price"].rename(ours).to_dict()
    return awards, prices | {"energy": spot.get_energy_prices()["price"].item()}


def main() -> None:
    rows = []
    for seed in range(INTERVALS):
        market = interval(seed)
        result, (awards_mw, prices) = dynsr.market(market, pricing="scarcity"), by_nempy(market)
        lots, own_mw = (
            result.prices.set_index("service"),
            result.awards.set_index(["player", "service"])["mw"],
        )
        short = lots.index[lots["shortfall_mw"] > 0]
        rows.append(
            {
                "short of": "energy" if "energy" in short else "reserve" if len(short) else "nothing",
                "award_mw": max(abs(own_mw[key] - mw) for key, mw in awards_mw.items()),
                "price": max(abs(lots["price"][service] - price) for service, price in prices.items()),
                "seed": seed,
            }
        )
    table = pd.DataFrame(rows)
    print("The largest differences from nempy:")
    print(
        table.groupby("short of")
        .agg({"seed": "size", "award_mw": "max", "price": "max"})
        .rename(columns={"seed": "intervals"})
    )
    # A unit on line keeps 0.01 MW in dynsr, and may touch 0 in nempy.
    print("Seeds that differ:", table.query("award_mw > 1e-4 or price > 1e-4")["seed"].tolist())


if __name__ == "__main__":
    main()
