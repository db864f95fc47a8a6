"""What an outage's shed costs as its margin shrinks.

At the worst corner an outage is safe while its margin is above 0. Each range adds to the secure loss evenly,
so the chance of reaching a level is the distribution of a sum of three uniform terms, at the deficit.
"""

import numpy as np

from dynsr.allocation.security import Case, SheddingPenalty
from dynsr.security.cuts import CutPool
from dynsr.simulation.evaluator import Evaluation
from dynsr.simulation.margins import Level
from dynsr.simulation.ranges import chance_at
from dynsr.simulation.risk import SEARCH, Risk

RELIEF_ROOM = 1.5
"""How much the gap between two levels may grow beyond what was last measured."""
CORNERS = np.array([0, 0.05, 0.12, 0.21, 0.33, 0.6])
"""Of the broken line, as shares of the whole spread. The chance is convex up to a half."""


def shedding_penalties(
    pool: CutPool, evaluation: Evaluation, cost_per_mw: float, local: bool = False
) -> dict[Case, SheddingPenalty]:
    """`local` gives each the slope that it has at the last point, where the chance is levelling off."""
    outages, found = pool.snapshot.outages, {}
    per_mw = outages.chances(evaluation.point.online) * cost_per_mw
    for case in pool.cases:
        if not pool.is_priced(case):
            continue
        shed_mw = pool.shed_mw(case)
        following, cost = Case(case.outage, case.level + 1), per_mw[case.outage] * shed_mw + 1e-6
        priced = following in pool.secure_loss_mw and _follows(pool.levels, following.level)
        gap_mw = pool.secure_loss_mw[following] - pool.secure_loss_mw[case] if priced else np.inf
        relief_mw, steps = RELIEF_ROOM * max(gap_mw, shed_mw), tuple[tuple[float, float], ...]()
        if (spreads_mw := pool.spreads_mw.get(case)) is not None:
            spread_mw = spreads_mw.sum()
            widths_mw = np.diff(CORNERS) * spread_mw
            slopes = np.maximum.accumulate(np.diff(chance_at(CORNERS * spread_mw, spreads_mw)) / widths_mw)
            if local and (deficit_mw := -pool.margin_mw[case]) > spread_mw / 2:
                around = chance_at(deficit_mw + np.array([-0.02, 0.02]) * spread_mw, spreads_mw)
                slopes = np.minimum(slopes, max(np.diff(around)[0], 0.0) / (0.04 * spread_mw))
            steps = tuple(zip([*widths_mw[:-1].tolist(), np.inf], (cost * slopes).tolist(), strict=True))
            relief_mw += RELIEF_ROOM * spread_mw
        found[case] = SheddingPenalty(cost, relief_mw, steps, _follows(pool.levels, case.level))
    return found


def _follows(levels: list[Level], index: int) -> bool:
    """It is priced, and a falling frequency meets it after the level before."""
    level, same_area = levels[index], levels[index].area == levels[index - 1].area
    return level.shed_mw is not None and level.measure == "nadir" and not level.rocof_hz_s and same_area


def likely_cases(pool: CutPool, evaluation: Evaluation) -> frozenset[Case]:
    """The levels that its outages reach more often than not."""
    chances = dict(zip(evaluation.outage.tolist(), Risk.of(evaluation, SEARCH).area_chances, strict=True))
    return frozenset(
        case
        for case in pool.cases
        if pool.levels[case.level].shed_mw is not None
        and case.outage in chances
        and chances[case.outage][pool.levels[case.level].area, pool.levels[case.level].stages] > 0.5
    )
