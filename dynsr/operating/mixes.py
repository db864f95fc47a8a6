"""The cheapest mix of the products that have prices.

A mix is a share of the spending for each. The search moves between mixes without slopes, since a trigger
makes the cost neither smooth nor convex in them.
"""

from itertools import combinations, permutations

import numpy as np

from dynsr.model.fields import Array
from dynsr.operating.needs import BROKEN, FIRST_HALVINGS, Needs, with_added
from dynsr.simulation.aggregate import Cells

EDGE_SHARES = (0.25, 0.5, 0.75)
"""Between each two products, where a search may begin."""
FIRST_MOVE, LAST_MOVE, MOST_ROUNDS = 0.125, 2e-3, 60
SEARCHED_OVERSHOOT = 0.99
"""Of its limit, so that the mix still holds it at a finer time step."""
LEAST_PRICE_SHARE = 1e-3
"""Of the highest price: a free product is searched as if it cost this, or there would be no end to it."""
DRAWN_MOVES = 6
"""For each product past the second. Moves between pairs alone would stall on a ridge."""


def cheapest_mixes(needs: Needs, cells: Cells, prices: dict[int, float]) -> Array:
    """[cell, product] MW to add to the cells' awards; NaN where no mix suffices."""
    count, size = len(cells.loss_mw), len(prices)
    price = np.array(list(prices.values()))
    per_dollar = (
        needs.identity[list(prices)] / np.maximum(price, LEAST_PRICE_SHARE * (price.max() or 1))[:, None]
    )

    def cost_of(own: Cells, shares: Array, guess: Array | None, confirmed: bool = False) -> Array:
        total_mw = (shares @ per_dollar).sum(axis=1)
        mix = shares @ per_dollar / total_mw[:, None]
        if guess is None:
            mw = needs.least_amounts(own, mix, confirmed).size
        else:
            mw = needs.amounts(own, mix, guess * total_mw, confirmed).size
        met = np.flatnonzero(np.isfinite(mw))
        bought = with_added(own.of_runs(met), mix[met], mw[met])
        mw[met[needs.overshoots(bought, BROKEN if confirmed else SEARCHED_OVERSHOOT)]] = np.inf
        return mw / total_mw

    corners = np.eye(size)
    edges = [(1 - share) * a + share * b for a, b in combinations(corners, 2) for share in EDGE_SHARES]
    starts = np.unique(np.vstack([corners, *edges, np.full(size, 1 / size)]), axis=0)
    each = cells.of_runs(np.tile(np.arange(count), len(starts)))
    costs = cost_of(each, starts.repeat(count, axis=0), None).reshape(len(starts), count)
    shares, cost, move = starts[costs.argmin(axis=0)], costs.min(axis=0), np.full(count, FIRST_MOVE)
    pairs, draws = (
        [corners[a] - corners[b] for a, b in permutations(range(size), 2)],
        np.random.default_rng(0),
    )
    for _ in range(MOST_ROUNDS if pairs else 0):
        if not len(rows := np.flatnonzero((move > LAST_MOVE) & np.isfinite(cost) & (cost > 0))):
            break
        drawn = draws.normal(size=(DRAWN_MOVES * (size - 2), size))
        ways = np.vstack([pairs, drawn - drawn.mean(axis=1, keepdims=True)])
        tried = np.maximum(shares[rows, None] + move[rows, None, None] * ways, 0.0)
        tried /= tried.sum(axis=2, keepdims=True)
        # One run tells whether the same money buys more security in another mix.
        own = cells.of_runs(rows.repeat(len(ways)))
        bought_mw = (cost[rows, None, None] * tried @ per_dollar).reshape(own.awards_mw.shape)
        usage = needs.usage(own._replace(awards_mw=own.awards_mw + bought_mw), FIRST_HALVINGS)
        usage = usage.max(axis=1).reshape(len(rows), -1)
        best, hopeful = tried[np.arange(len(rows)), usage.argmin(axis=1)], usage.min(axis=1) < 1
        new = np.full(len(rows), np.inf)
        new[hopeful] = cost_of(cells.of_runs(rows[hopeful]), best[hopeful], cost[rows[hopeful]])
        better = new < cost[rows] * (1 - 1e-4)
        shares[rows[better]], cost[rows[better]] = best[better], new[better]
        move[rows[~better]] /= 2
    cost = cost_of(cells, shares, cost, confirmed=True)
    return np.where(np.isfinite(cost), cost, np.nan)[:, None] * (shares @ per_dollar)
