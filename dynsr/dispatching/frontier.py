"""The frontier of cost against risk: from the cheapest dispatch to one that never sheds load.

Each point is the search of `verified` with another price on shed load. The price that joins two points found
so far gives the one that lies furthest below the line between them.
"""

from itertools import pairwise

import pandas as pd

from dynsr.dispatching.hour import PricedHour
from dynsr.dispatching.methods import Answer
from dynsr.dispatching.verified import Verified, best_of
from dynsr.model.progress import progress
from dynsr.runtime.storage import cache_folder
from dynsr.runtime.store import Store, key_of
from dynsr.security.effort import Effort
from dynsr.security.limits import Criteria
from dynsr.security.search import Search
from dynsr.security.trial import Trial
from dynsr.simulation.risk import REPORT, SEARCH, Draws, Risk

DEAREST_TIMES = 20
"""Where shedding cannot be avoided, the safest point would pay this many times the hour's cost to end it."""
COLUMNS = (
    "reserve_mw",
    "operating_cost",
    "interruption_cost",
    "total_cost",
    "sheds_per_year",
    "outages_that_shed",
    "largest_loss_mw",
    "inertia_mws",
)


def frontier(verified: Verified) -> pd.DataFrame:
    """A row a dispatch, the cheapest to operate first."""
    snapshot, store = verified.snapshot, Store(cache_folder("frontiers"))
    options, kept = snapshot.options, snapshot.reuses_results
    key = key_of(snapshot.system.fingerprint, options, [one.cost for one in verified.search.trials])
    if kept and (columns := store.find(key)) is not None:
        return pd.DataFrame(columns)
    table = _table(verified, _points(verified))
    if kept:
        store.keep(key, table.to_dict("list"))
    return table


def _points(verified: Verified) -> list[Trial[Answer]]:
    (criteria,), effort, problem = verified.search.criteria, verified.effort, verified.snapshot.problem()
    known = [one for one in verified.search.trials if not one.violation]
    points = [best_of(known)]

    def add(criteria: Criteria, shed_cost: float, effort: Effort = effort.for_frontier) -> bool:
        progress(label := f"Frontier of cost against risk: point {len(points) + 1}")
        master = PricedHour(verified.snapshot, problem, effort, verified.deadline_s)
        search = Search(master, [criteria], effort, label, shed_cost, verified.deadline_s)
        if not search.attempt([one.solved for one in known]).violation:
            points.append(best_of(search.trials))
            known.append(points[-1])
        return not search.best.violation

    add(criteria, 0.0, effort.for_frontier if effort.rough_simulation else effort.one_start)
    sheds, shed_mw = _risk(points[0]).outages_that_shed, _shed_mw(points[0])
    if sheds and not add(criteria.never_shedding, 0.0, effort) and shed_mw:
        add(criteria, DEAREST_TIMES * max(abs(points[0].solved.operating_cost), 1.0) / shed_mw)
    tried: set[float] = set()
    for _ in range(effort.frontier_points):
        gaps = [
            (more * less, more / less)
            for a, b in pairwise(sorted(points, key=lambda one: one.solved.operating_cost))
            if (more := b.solved.operating_cost - a.solved.operating_cost) > 0.01
            and (less := _shed_mw(a) - _shed_mw(b)) > 1e-9
        ]
        if not (prices := [price for _, price in sorted(gaps) if price not in tried]):
            break
        tried.add(prices[-1])
        add(criteria, prices[-1])
    return points


def _risk(trial: Trial[Answer], draws: Draws = SEARCH) -> Risk:
    return Risk.of(trial.verdicts[0].evaluation, draws)


def _shed_mw(trial: Trial[Answer]) -> float:
    return _risk(trial).expected_shed_mw


def _table(verified: Verified, points: list[Trial[Answer]]) -> pd.DataFrame:
    """Without the points that another beats in both cost and risk. The recommendation always stands."""
    rows = []
    for one in (verified.chosen, *map(verified.as_reported, points)):
        found, operating_cost = _risk(one, REPORT), one.solved.operating_cost
        costs = operating_cost, found.expected_shed_mw * (verified.search.shed_cost or 0.0), one.cost
        often = found.sheds_per_year.sum().round(7), found.outages_that_shed
        point, evaluation = one.solved.points[0], one.verdicts[0].evaluation
        largest_mw = evaluation.worst["loss_mw"].to_numpy()[evaluation.credible].max(initial=0.0)
        inertia_mws = verified.snapshot.system.inertia_mws @ point.online
        rows.append((point.reserve_mw.sum(), *costs, *often, largest_mw, inertia_mws))
    table = pd.DataFrame(rows, columns=COLUMNS).assign(recommended=[True] + [False] * len(points))
    cost, risk, total = (
        table[name].to_numpy() for name in ("operating_cost", "sheds_per_year", "total_cost")
    )
    # Of two that shed equally often, the one that sheds less is the safer.
    lost = table["interruption_cost"].to_numpy()
    kept, risk = [0], risk + 1e-8 * lost / (lost.max() or 1) + 1e-11 * table["outages_that_shed"].to_numpy()
    for row in sorted(range(1, len(table)), key=lambda row: (round(cost[row], 2), risk[row])):
        dearer_and_safer = [
            (cost[row] - cost[k]) * (risk[k] - risk[row]) > 0 and abs(cost[row] - cost[k]) > 0.005
            for k in kept
        ]
        # One that undercuts the recommendation does so only within the error of the draws.
        if all(dearer_and_safer) and (total[row] >= total[0] or not risk[row]):
            kept.append(row)
    return table.iloc[kept].sort_values("operating_cost", ignore_index=True)
