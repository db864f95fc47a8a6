"""The search's promises on GENERATED islands, against an enumeration of the commitments.

The enumeration knows nothing of cuts or LPs: it simulates every set of diesels, with all headroom as reserve
and several shares of the sun. Each is tried again with a loss of load, a cloud and a limit on the peak.
The arguments are the seeds' range. CI runs a few.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import dynsr
from dynsr.dynamics import runner
from dynsr.simulation.outages import Outages
from dynsr.simulation.ranges import Ranges
from dynsr.simulation.simulator import Points, Simulator
from studies.seeded import island, with_day, with_hazards

CLEARANCE_HZ = 0.02
SEARCH_TOLERANCE = {"economic": 1e-3, "verified": 3e-3}
"""Of the cost, beside the stated gap. That of `verified` takes in the error of its draws."""


def least_excursion_hz(system: dynsr.System) -> float:
    """Over the commitments, of the widest at the worst corner. A battery stands at 0 MW.

    A rise counts only in a system with contingencies.
    """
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
        return np.inf
    p_mw = np.array(outputs)
    online = (p_mw > 0) | (kinds == "battery")
    reserve_mw = (capacity_mw - p_mw) * online * (kinds != "solar")
    down_mw = (p_mw - system.column("p_min_mw")) * online * (kinds != "solar")
    outages = Outages(system)
    point, outage = np.nonzero(outages.possible(online) & outages.credible)
    batch = simulator.batch(Points(p_mw, reserve_mw, online, down_mw), point, outages.events.of_runs(outage))
    outcome = runner.run(
        simulator.fleet, replace(batch, takeover_s=system.takeover_s).under(Ranges(system).low)
    )
    rise_hz = (outcome.peak_hz - system.nominal_hz) * bool(system.contingencies)
    excursion_hz, widest_hz = np.maximum(system.nominal_hz - outcome.nadir_hz, rise_hz), np.zeros(len(p_mw))
    np.maximum.at(widest_hz, point, np.where(outcome.collapsed, np.inf, excursion_hz))
    return float(widest_hz.min())


def _island(seed: int, hazards: bool) -> dynsr.System:
    system = island(seed, 3 + seed % 2)
    return with_hazards(system, seed) if hazards else system


def _limits(system: dynsr.System, excursion_hz: float) -> dict[str, Any]:
    peak = {"max_peak_hz": system.nominal_hz + excursion_hz} if system.contingencies else {}
    return {"min_nadir_hz": system.nominal_hz - excursion_hz, "strict_limits": True, **peak}


def false_refusals(seed: int, hazards: bool = False) -> Iterator[str]:
    """Each search gets limits just beyond what the enumeration reaches."""
    hour = _island(seed, hazards)
    day, method = with_day(hour, 3), [("economic", 0), ("dynamic",), ("equal", 0)][seed % 3]
    searches = {
        "dispatch": ([hour], lambda **how: dynsr.dispatch(hour, *method, **how)),
        "market": ([hour], lambda **how: dynsr.secure_market(None, hour, **how)),
        "schedule": ([day.at(time) for time in day.series.times], lambda **how: _scheduled(day, **how)),
    }
    for name, (periods, search) in searches.items():
        excursion_hz = max(map(least_excursion_hz, periods)) + CLEARANCE_HZ
        if excursion_hz < hour.nominal_hz - hour.collapse_threshold_hz:
            try:
                search(**_limits(hour, excursion_hz))
            except dynsr.InfeasibleError as error:
                yield f"{name} refuses an excursion of {excursion_hz:.3f} Hz: {error}"


def _scheduled(system: dynsr.System, **options) -> None:
    with tempfile.TemporaryDirectory() as store:
        days = dynsr.schedule(
            system, method="economic", requirement=0, workers=1, store=store, **options
        ).days
    if days["total_cost"].isna().any():
        raise dynsr.InfeasibleError(days["status"][0])


def disorders(seed: int, method: str, hazards: bool = False) -> Iterator[str]:
    """Changes that make the dispatch cheaper though they only take choices away, or the reverse."""
    system = _island(seed, hazards)
    limit_hz = min(least_excursion_hz(system) + 0.6, 3.5)

    def cost(system: dynsr.System, hz: float = limit_hz) -> tuple[float, float]:
        """The least that the best dispatch can cost, and what the answer costs."""
        try:
            requirement = 0 if method == "economic" else None
            found = dynsr.dispatch(system, method, requirement, **_limits(system, hz)).summary
        except dynsr.InfeasibleError:
            return np.inf, np.inf
        own = found["total_cost" if method == "verified" else "operating_cost"]
        return own - abs(own) * ((found["optimality_gap"] or 0.0) + SEARCH_TOLERANCE[method]) - 1e-3, own

    base, last = cost(system), system.unit_names[-1 - (seed % 4 > 0) - 1]
    fewer_choices = {
        "a tighter limit": cost(system, limit_hz - 0.1),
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
        for hazards in (False, True):
            faults = list(false_refusals(seed, hazards))
            faults += [fault for method in SEARCH_TOLERANCE for fault in disorders(seed, method, hazards)]
            print(f"{seed}{' with hazards' * hazards}: {'; '.join(faults) or 'right'}", flush=True)


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(40))
