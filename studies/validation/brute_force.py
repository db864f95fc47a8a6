"""`verified` beside a brute-force search on generated systems of three and four units, with no ranges.

The search knows nothing of margins or LPs. For every set of running units it simulates every outage of a
dense random sample of outputs and reserves, and then samples ever closer to the best few.
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

import dynsr
from dynsr.dynamics import runner
from dynsr.simulation.ranges import Ranges, even_draws
from dynsr.simulation.simulator import Disturbances, Points, Simulator

SAMPLES, KEPT, ROUNDS = 1200, 6, 9


def small_system(seed: int) -> dynsr.System:
    rng = np.random.default_rng(seed)
    units = []
    for index in range(3 + seed % 2):
        size_mw, cost = rng.uniform(60, 160), rng.uniform(15, 60)
        units.append(
            dynsr.Unit(
                f"G{index}",
                "1",
                rng.choice(["steam", "gas", "hydro"]),
                size_mw,
                cost,
                p_min_mw=size_mw * rng.uniform(0.05, 0.25),
                reserve_cost=cost * rng.uniform(0.05, 0.3),
                outage_prob=rng.uniform(0.002, 0.02),
                h_s=rng.uniform(3, 8),
                no_load_cost=rng.uniform(0, 200),
            )
        )
    load_mw = sum(unit.p_max_mw for unit in units) * rng.uniform(0.3, 0.6)
    stages = [dynsr.SheddingStage(str(k + 1), 58.9 - 0.6 * k, 15, 0.1, 0.05) for k in range(3)]
    voll_per_mwh = rng.choice([1500, 6000, 20000])
    return dynsr.System(
        tuple(units), (dynsr.Bus("1", load_mw),), ufls=tuple(stages), voll_per_mwh=voll_per_mwh
    )


def total_costs(simulator: Simulator, p_mw: np.ndarray, reserve_mw: np.ndarray, draws: int = 0) -> np.ndarray:
    """At the stated values, or as a mean over plain draws. A collapse at the worst corner is ruled out."""
    system, online, ranges = simulator.system, p_mw > 0, Ranges(simulator.system, draws > 0)
    point, units = np.nonzero(online & (system.outage_probs > 0))
    batch = simulator.batch(Points(p_mw, reserve_mw, online), point, Disturbances.trips(units))
    batch = replace(batch, takeover_s=system.takeover_s)
    corner = runner.run_once(simulator.fleet, batch.under(ranges.low), -1)
    shed_mw = simulator.shed_mw(batch, corner)
    ruled_out = np.bincount(point, corner.nadir_hz < system.collapse_threshold_hz + 0.005) > 0
    if draws and len(runs := np.flatnonzero((shed_mw > 0) & ~ruled_out[point])):
        drawn = batch.of_runs(runs.repeat(draws)).under(np.tile(ranges.at(even_draws(draws)), (len(runs), 1)))
        shed_mw[runs] = (
            simulator.shed_mw(drawn, runner.run_once(simulator.fleet, drawn, -2))
            .reshape(-1, draws)
            .mean(axis=1)
        )
    chances = system.outage_probs * online
    weights = (chances / (1 - chances) * np.prod(1 - chances, axis=1, keepdims=True))[point, units]
    bids = p_mw @ system.column("energy_cost") + reserve_mw @ system.column("reserve_cost")
    interruption = np.bincount(point, weights * shed_mw) * system.interruption_cost_per_mw
    return np.where(ruled_out, np.inf, bids + online @ system.column("no_load_cost") + interruption)


def balanced(p_mw: np.ndarray, low_mw: np.ndarray, high_mw: np.ndarray, load_mw: float) -> np.ndarray:
    p_mw = np.clip(p_mw, low_mw, high_mw)
    short_mw = load_mw - p_mw.sum(axis=1, keepdims=True)
    room_mw = np.where(short_mw > 0, high_mw - p_mw, p_mw - low_mw)
    return p_mw + short_mw * room_mw / np.maximum(room_mw.sum(axis=1, keepdims=True), 1e-12)


def least_total_cost(system: dynsr.System, samples: int = SAMPLES) -> float:
    simulator, rng, best = Simulator(system), np.random.default_rng(0), np.inf
    for on in map(np.array, product([0, 1], repeat=len(system.units))):
        low_mw, high_mw = system.column("p_min_mw") * on, system.column("p_max_mw") * on
        if not low_mw.sum() <= system.load_mw <= high_mw.sum():
            continue
        kept = np.stack(
            [balanced(high_mw[None] / 2, low_mw, high_mw, system.load_mw), high_mw[None] * 0.0], axis=1
        )
        for round_number in range(ROUNDS):
            spread_mw = high_mw * 0.5 * 0.5**round_number
            tried = (
                kept[rng.integers(len(kept), size=samples)]
                + rng.normal(size=(samples, 2, len(on))) * spread_mw
            )
            tried = np.concatenate([kept, tried])
            tried[:, 0] = balanced(tried[:, 0], low_mw, high_mw, system.load_mw)
            tried[:, 1] = np.clip(tried[:, 1], 0, np.maximum(high_mw - tried[:, 0], 0))
            costs = total_costs(simulator, tried[:, 0].copy(), tried[:, 1].copy())
            kept, best = tried[np.argsort(costs)[:KEPT]], min(best, costs.min())
            if round_number >= 2 and costs.min() >= 1.3 * best:
                break
    return float(best)


def main(seeds: range = range(24)) -> None:
    print("seed  units  brute force   verified  difference")
    for seed in seeds:
        system = small_system(seed)
        searched, ours = (
            least_total_cost(system),
            dynsr.dispatch(system, "verified", uncertainty=False).summary["total_cost"],
        )
        difference_pct = 100 * (ours / searched - 1)
        print(f"{seed:4}  {len(system.units):5}  {searched:11,.2f}  {ours:9,.2f}  {difference_pct:+8.2f} %")


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(24))
