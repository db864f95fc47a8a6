"""The search's promises on GENERATED islands, against an enumeration of the commitments.

The enumeration knows nothing of cuts or LPs: it simulates every set of diesels, with all headroom as reserve
and several shares of the sun. The arguments are the seeds' range. CI runs a few.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

import dynsr
from dynsr.dynamics import runner
from dynsr.simulation.ranges import Ranges
from dynsr.simulation.simulator import Disturbances, Points, Simulator
from studies.seeded import island, with_day

CLEARANCE_HZ = 0.02
SEARCH_TOLERANCE = {"economic": 1e-3, "verified": 3e-3}
"""Of the cost, beside the stated gap. That of `verified` takes in the error of its draws."""


def highest_nadir_hz(system: dynsr.System) -> float:
    """Over the commitments, of the lowest at the worst corner. A battery stands at 0 MW."""
    kinds, capacity_mw = np.array([unit.type for unit in system.units]), system.column("p_max_mw")
    diesels, simulator, outputs = np.flatnonzero(kinds == "diesel"), Simulator(system), []
    for running, sun in product(product([0, 1], repeat=len(diesels)), np.linspace(0, 1, 9)):
        p_mw = np.where(kinds == "solar", sun * capacity_mw, 0.0)
        low_mw, high_mw = (system.column(name)[diesels] * running for name in ("p_min_mw", "p_max_mw"))
        if any(running) and low_mw.sum() <= (rest_mw := system.load_mw - p_mw.sum()) <= high_mw.sum():
            shared = np.clip(np.linspace(0, high_mw.max(), 200)[:, None], low_mw, high_mw)
            p_mw[diesels] = [np.interp(rest_mw, shared.sum(axis=1), column) for column in shared.T]
            outputs.append(p_mw)
    if not outputs:
        return 0.0
    p_mw = np.array(outputs)
    online = (p_mw > 0) | (kinds == "battery")
    reserve_mw = (capacity_mw - p_mw) * online * (kinds != "solar")
    point, units = np.nonzero(online & (kinds == "diesel"))
    batch = simulator.batch(Points(p_mw, reserve_mw, online), point, Disturbances.trips(units))
    outcome = runner.run(
        simulator.fleet, replace(batch, takeover_s=system.takeover_s).under(Ranges(system).low)
    )
    lowest_hz = np.full(len(p_mw), np.inf)
    np.minimum.at(lowest_hz, point, np.where(outcome.collapsed, 0.0, outcome.nadir_hz))
    return float(lowest_hz.max())


def false_refusals(seed: int) -> Iterator[str]:
    """Each search gets a limit just below what the enumeration reaches."""
    hour = island(seed, 3 + seed % 2)
    day, method = with_day(hour, 3), [("economic", 0), ("dynamic",), ("equal", 0)][seed % 3]
    searches = {
        "dispatch": ([hour], lambda **how: dynsr.dispatch(hour, *method, **how)),
        "market": ([hour], lambda **how: dynsr.secure_market(None, hour, **how)),
        "schedule": ([day.at(time) for time in day.series.times], lambda **how: _scheduled(day, **how)),
    }
    for name, (periods, search) in searches.items():
        if (limit_hz := min(map(highest_nadir_hz, periods)) - CLEARANCE_HZ) > hour.collapse_threshold_hz:
            try:
                search(min_nadir_hz=limit_hz, strict_limits=True)
            except dynsr.InfeasibleError as error:
                yield f"{name} refuses {limit_hz:.3f} Hz: {error}"


def _scheduled(system: dynsr.System, **options) -> None:
    with tempfile.TemporaryDirectory() as store:
        days = dynsr.schedule(
            system, method="economic", requirement=0, workers=1, store=store, **options
        ).days
    if days["total_cost"].isna().any():
        raise dynsr.InfeasibleError(days["status"][0])


def disorders(seed: int, method: str) -> Iterator[str]:
    """Changes that make the dispatch cheaper though they only take choices away, or the reverse."""
    system = island(seed, 3 + seed % 2)
    limit_hz = max(highest_nadir_hz(system) - 0.6, 46.5)

    def cost(system: dynsr.System, hz: float = limit_hz, **options) -> tuple[float, float]:
        """The least that the best dispatch can cost, and what the answer costs."""
        try:
            requirement = 0 if method == "economic" else None
            found = dynsr.dispatch(
                system, method, requirement, min_nadir_hz=hz, strict_limits=True, **options
            ).summary
        except dynsr.InfeasibleError:
            return np.inf, np.inf
        own = found["total_cost" if method == "verified" else "operating_cost"]
        return own - abs(own) * ((found["optimality_gap"] or 0.0) + SEARCH_TOLERANCE[method]) - 1e-3, own

    base, last = cost(system), system.unit_names[-1 - (seed % 4 > 0) - 1]
    fewer_choices = {
        "a tighter limit": cost(system, limit_hz + 0.1),
        "a unit that must run": cost(system.replace_unit(last, must_run=True)),
        "a unit out of service": cost(system.replace_unit("D0", p_max_mw=0, p_min_mw=0)),
    }
    pairs = {name: (base, other) for name, other in fewer_choices.items()}
    backwards = cost(system.replace(units=system.units[::-1]))
    pairs |= {"the units reversed": (base, backwards), "the units in order": (backwards, base)}
    if battery := next((unit for unit in system.units if unit.type == "battery"), None):
        larger = {name: 1.5 * getattr(battery, name) for name in ("p_max_mw", "p_min_mw", "energy_mwh")}
        pairs["a smaller battery"] = cost(system.replace_unit("Battery", **larger)), base
    for name, (freer, narrower) in pairs.items():
        if narrower[1] < freer[0]:
            yield f"{method}: {name} costs {narrower[1]:.2f}, against {freer[1]:.2f}"


def main(seeds: range) -> None:
    for seed in seeds:
        faults = [*false_refusals(seed), *disorders(seed, "economic"), *disorders(seed, "verified")]
        print(f"{seed}: {'; '.join(faults) or 'right'}", flush=True)


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(40))
