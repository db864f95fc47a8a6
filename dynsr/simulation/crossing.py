"""Where each of many falling functions passes 0, when a batch of tries costs little more than one."""

from collections.abc import Callable

import numpy as np

from dynsr.model.fields import Array, Indices

MOST_BATCHES = 30
AROUND, EVEN = np.array([-0.02, 0.0, 0.02]), np.array([0.25, 0.5, 0.75])
"""Of the bracket: about the estimate; and across it, where an estimate was poor, as at a relay's step."""


def crossings(
    function: Callable[[Array, Indices], Array], tried: Array, most: float, share: float, small: float
) -> Array:
    """The first crossing between 0 and `most`, for each row of rising first tries.

    `function` takes tries and their rows. An answer is within that `share` of the crossing, or else its
    value is within `small` of 0.
    """
    count = len(tried)
    ends = np.tile([0.0, most], (count, 1))
    values, found, rows = np.full((count, 2), np.nan), np.zeros(count), np.arange(count)
    for batch in range(MOST_BATCHES):
        each, width = np.arange(len(rows)), np.ptp(ends[rows], axis=1)
        x = np.column_stack([ends[rows, 0], tried, ends[rows, 1]])
        y = function(tried.ravel(), rows.repeat(tried.shape[1])).reshape(tried.shape)
        y = np.column_stack([values[rows, 0], y, values[rows, 1]])
        first = 1 + np.column_stack([~(y[:, 1:-1] > 0), np.ones(len(rows), bool)]).argmax(axis=1)
        low, high, above, below = x[each, first - 1], x[each, first], y[each, first - 1], y[each, first]
        ends[rows], values[rows] = np.column_stack([low, high]), np.column_stack([above, below])

        span = high - low
        with np.errstate(all="ignore"):
            straight = low + span * above / (above - below)
            # The nearer neighbour tells the bend, and so the error of the straight line.
            left, right = np.maximum(first - 2, 0), np.minimum(first + 1, x.shape[1] - 1)
            nearer = (first > 1) & ((right == first) | (low - x[each, left] < x[each, right] - high))
            third_x, third_y = (a[each, np.where(nearer, left, right)] for a in (x, y))
            slope = span / (below - above)
            bend = ((third_x - high) / (third_y - below) - slope) / (third_y - above) * above * below
            smooth = (low <= straight + bend) & (straight + bend <= high)
            exact = smooth & (np.fmin(above, -below) < 50 * small) & (abs(bend / slope) < small)
        estimate = np.where(smooth, straight + bend, np.where(np.isnan(straight), (low + high) / 2, straight))
        narrow = span <= share * high + 1e-7 * most
        found[rows] = np.where(exact, estimate, np.where(np.isnan(below), high, low))
        going = ~(exact | narrow)
        if not going.any():
            break
        tried = np.clip(estimate[:, None] + span[:, None] * AROUND, low[:, None], high[:, None])
        if not (smooth & ((span < 0.05 * width) | (batch == 0)))[going].all():
            across = low[:, None] + span[:, None] * np.where(np.isnan(below)[:, None], EVEN**6, EVEN)
            tried = np.sort(np.hstack([tried, across + 1e-3 * span[:, None]]), axis=1)
        rows, tried = rows[going], tried[going]
    return found
