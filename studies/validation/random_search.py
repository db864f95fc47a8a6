"""`verified` over the ranges, beside a long random search, with both judged by an integrator written apart.

The search knows nothing of cuts or LPs. It keeps a few dispatches, changes their outputs, reserves and
running units at random, and simulates each on plain draws. It starts from every method's answer, that of
`verified` too, so it shows what `verified` left to be found.
"""

import sys

import numpy as np

import dynsr
from dynsr.simulation.simulator import Simulator
from studies.validation.brute_force import balanced, total_costs
from tests.judge import generated, judge

SYSTEMS = tuple(enumerate((8, 10, 12, 14, 16, 20, 24, 30)))
GENERATIONS, CHILDREN, KEPT, DRAWS = 50, 32, 4, 96


def _changed(system, parent, rng):
    p_mw, reserve_mw = parent.copy()
    low_mw, high_mw, on = system.column("p_min_mw"), system.column("p_max_mw"), p_mw > 0
    for _ in range(rng.integers(1, 4)):
        size_mw, kind = abs(rng.normal()) * 10 ** rng.uniform(-0.3, 1.6), rng.random()
        one, other = rng.choice(np.flatnonzero(on), 2, replace=False)
        if kind < 0.12 and on.sum() > 2:
            unit = rng.integers(len(on))
            on[unit] = not on[unit]
            p_mw[unit], reserve_mw[unit] = low_mw[unit], rng.uniform(0, 0.3) * high_mw[unit]
        elif kind < 0.55:
            size_mw = max(min(size_mw, p_mw[one] - low_mw[one], high_mw[other] - p_mw[other]), 0)
            p_mw[[one, other]] += -size_mw, size_mw
            reserve_mw[one] += size_mw * rng.integers(2)
        else:
            reserve_mw[[one, other]] += size_mw * rng.integers(-1, 2, 2)
    if not low_mw @ on <= system.load_mw <= high_mw @ on:
        return parent
    p_mw = balanced(p_mw[None], low_mw * on, high_mw * on, system.load_mw)[0]
    return np.array([p_mw, np.clip(reserve_mw, 0, np.maximum(high_mw * on - p_mw, 0))])


def searched(system, starts, generations=GENERATIONS):
    """Outputs and reserves, as [2, unit]."""
    simulator, rng, kept = Simulator(system), np.random.default_rng(0), np.array(starts)
    costs = total_costs(simulator, kept[:, 0].copy(), kept[:, 1].copy(), DRAWS)
    for _ in range(generations):
        children = np.array([_changed(system, kept[rng.integers(len(kept))], rng) for _ in range(CHILDREN)])
        more = total_costs(simulator, children[:, 0].copy(), children[:, 1].copy(), DRAWS)
        costs, first = np.unique(np.concatenate([costs, more]), return_index=True)
        kept, costs = np.concatenate([kept, children])[first[:KEPT]], costs[:KEPT]
    return kept[0]


def main(systems=SYSTEMS, generations=GENERATIONS) -> None:
    print("seed units  interruption: reported  judged     total: verified  best other  search  above it")
    for seed, count in systems:
        system = generated(seed, count)
        results = dynsr.compare(system).dispatches
        points = {method: np.array([one.point.p_mw, one.point.reserve_mw]) for method, one in results.items()}
        ours, found = (
            judge(system, *point, 1024)
            for point in (points["verified"], searched(system, list(points.values()), generations))
        )
        others = [
            one.summary["total_cost"]
            for method, one in results.items()
            if method != "verified" and not one.summary["collapses"]
        ]
        print(
            f"{seed:4} {count:5} {results['verified'].summary['interruption_cost']:23,.1f} "
            f"{ours.interruption_cost:7,.1f} {ours.total_cost:19,.0f} {min(others):11,.0f} "
            f"{found.total_cost:7,.0f} {100 * (ours.total_cost / found.total_cost - 1):+7.2f} %",
            flush=True,
        )


if __name__ == "__main__":
    main(generations=int(sys.argv[1]) if sys.argv[1:] else GENERATIONS)
