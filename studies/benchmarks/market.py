"""How long a large market takes beside HiGHS, and the sweep over X beside clearing at each X."""

import time

import numpy as np

import dynsr
from dynsr.markets.book import Book
from dynsr.markets.outcome import clear
from dynsr.markets.rules import Rules
from dynsr.model.market import PRODUCTS, Market, Need, Offer, Player


def generated_market(players=500, periods=24):
    """Every player offers all five services in every period, and its cap can bind."""
    rng = np.random.default_rng(1)
    capacity_mw = rng.uniform(50, 400, players).round()
    shares = dict(zip(PRODUCTS, (1.0, 0.1, 0.1, 0.2, 0.3), strict=True))
    offers, needs = [], []
    for period in map(str, range(1, periods + 1)):
        for service, share in shares.items():
            prices = rng.uniform(*((10, 90) if service == "energy" else (1, 15)), players).round(2)
            offers += [
                Offer(period, f"P{k}", service, share * capacity_mw[k], prices[k]) for k in range(players)
            ]
            needs.append(Need(period, service, round(rng.uniform(0.3, 0.6) * share * capacity_mw.sum())))
    return Market(tuple(offers), tuple(needs), tuple(Player(f"P{k}", mw) for k, mw in enumerate(capacity_mw)))


def timed(work):
    """The quickest of three runs, with its result."""
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        result = work()
        runs.append((time.perf_counter() - start, result))
    return min(runs, key=lambda run: run[0])


def measure() -> list[dict]:
    market = generated_market()
    total_s, outcome = timed(lambda: clear(Book.of(market, Rules())))
    building_s, allowed_s = total_s - outcome.solver_s, max(3 * outcome.solver_s, 2.0)
    whole_s, result = timed(lambda: dynsr.market(market))
    hour = dynsr.load_market("capacity-energy")
    sweep_s, _ = timed(lambda: dynsr.best_energy_weight(hour))
    each_s, _ = timed(lambda: [dynsr.market(hour, x / 100) for x in range(101)])
    return [
        {
            "work": f"Building the models of 500 players, 24 periods and 5 services ({building_s:.2f} s)",
            "beside": f"three times HiGHS' own {outcome.solver_s:.2f} s, or 2 s if that is more",
            "ratio": building_s / allowed_s,
            "goal": "at most 1",
        },
        {
            "work": f"That market cleared, settled and audited ({whole_s:.2f} s)",
            "beside": f"HiGHS' own {result.solver_s:.2f} s",
            "ratio": whole_s / result.solver_s,
            "goal": "none",
        },
        {
            "work": f"The best X of one hour ({1000 * sweep_s:.1f} ms)",
            "beside": f"101 clearings ({each_s:.1f} s)",
            "ratio": sweep_s / each_s,
            "goal": "at most 0.01",
        },
    ]
