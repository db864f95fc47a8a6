"""The least response, or inertia, with which an aggregate grid holds its limits.

A rise is solved as its mirror image, so everything here is about a fall.

More response makes the first swing shallower. But a response that is late overshoots and is withdrawn, and a
later swing may then go deeper: an amount can hold the limits where a larger one does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dynsr.dynamics.governors.product import EDGE_HZ
from dynsr.model import ResponseProduct
from dynsr.model.fields import Array, Flags, Indices
from dynsr.simulation.aggregate import Aggregate, Cells
from dynsr.simulation.crossing import crossings
from dynsr.simulation.ranges import Ranges

MOST_LOSSES = 100.0
"""The most of a product that is tried, in multiples of the loss."""
LADDER = np.array([0.5, 1.0, 1.5, 3.0, 10.0, MOST_LOSSES])
AROUND_GUESS = np.array([0.9, 1.0, 1.1])
SCAN = 1.002 * 1.02 ** np.arange(-15, 45)
"""Of the amount that holds the first swing."""
MORE = np.array([1.1, 1.25, 1.6])
"""Of an amount that suffices: tried, to see whether more does harm."""
FIRST_HALVINGS, LAST_HALVINGS = -2, 3
STEP_SHARE = 1e-3
"""An amount stands once half the step moves it by less than this share."""
BROKEN = 1.005
"""Of a limit: beyond the error of the step."""
FOLLOWED_DROPS = 3.0
"""A run is followed to so many times the drop that is allowed."""
NUDGE = 1e-4
"""Of the loss, for a slope."""
LONGEST_FALL_S = 1e4
"""The most inertia that is tried would let the loss last this long for each Hz."""

Along = Callable[[Array, Indices], Cells]
"""For sizes and their rows, the grids to simulate."""


@dataclass(frozen=True)
class Limits:
    """Distances from nominal in Hz, and Hz/s."""

    drop_hz: float
    settled_hz: float | None = None
    rocof_hz_s: float | None = None
    window_s: float | None = None
    overshoot_hz: float = np.inf


DROP, SETTLED, ROCOF, OVERSHOOT = range(4)


class Found(NamedTuple):
    size: Array
    """inf where none suffices."""
    halvings: Indices
    """Of the step at which each was confirmed."""


def with_added(cells: Cells, mix: Array, mw: Array) -> Cells:
    return cells._replace(awards_mw=cells.awards_mw + mw[:, None] * mix)


class Needs:
    def __init__(
        self,
        products: Sequence[ResponseProduct],
        limits: Limits,
        horizon_s: float,
        uncertain: bool,
        **settings: Any,
    ) -> None:
        self.products, self.limits = products, limits
        self._again = horizon_s, uncertain, settings
        self.grid = Aggregate(products, horizon_s, limits.window_s, **settings)
        self.ranges = Ranges(self.grid.system, uncertain)
        self.nominal_hz = self.grid.system.nominal_hz

    def usage(self, cells: Cells, halvings: int, both_ways: bool = False, first_swing: bool = False) -> Array:
        """[cell, limit]: the share of each limit that is used, in the worst scenario that is guarded.

        `both_ways` judges the rise too. The `first_swing` ends where the frequency is back above nominal.
        """
        limits, ranges, usage = self.limits, self.ranges, np.zeros((len(cells.loss_mw), 4))
        deepest_hz = max(self.nominal_hz - FOLLOWED_DROPS * limits.drop_hz, self.nominal_hz / 2)
        back_hz = max(self.nominal_hz, self.grid.system.start_hz) + EDGE_HZ if first_swing else None
        factors = [ranges.factors(scenario) for scenario in ranges.guarded]
        if both_ways and ranges.wide:
            factors.append(np.append(ranges.low[:2], ranges.high[2]))
        # The kernel's runs go on together until the last has ended, and those short of response last longest.
        order = np.lexsort((cells.inertia_mws / cells.loss_mw, cells.awards_mw.sum(axis=1) / cells.loss_mw))
        for factor in factors if len(usage) else ():
            outcome = self.grid.run(cells.of_runs(order), factor, halvings, deepest_hz, back_hz)
            used = (
                (self.nominal_hz - outcome.nadir_hz) / limits.drop_hz,
                (self.nominal_hz - outcome.final_hz) / (limits.settled_hz or np.inf),
                (abs(outcome.rocof_hz_s) if both_ways else -outcome.rocof_hz_s)
                / (limits.rocof_hz_s or 1e300),
                (outcome.peak_hz - self.nominal_hz) / limits.overshoot_hz * both_ways,
            )
            usage[order] = np.maximum(usage[order], np.column_stack(used))
        return usage

    def usage_at(self, cells: Cells, halvings: Indices, both_ways: bool = False) -> Array:
        """Each cell at a step of its own."""
        usage = np.zeros((len(halvings), 4))
        for own in np.unique(halvings).tolist():
            rows = np.flatnonzero(halvings == own)
            usage[rows] = self.usage(cells.of_runs(rows), own, both_ways)
        return usage

    def least(
        self, along: Along, tried: Array, most: float, confirmed: bool = True, first_swing: bool = False
    ) -> Found:
        """The least size from 0 to `most` that holds the limits, for each row of rising first tries."""

        def short(sizes: Array, rows: Indices, halvings: int) -> Array:
            usage = self.usage(along(sizes, rows), halvings, first_swing=first_swing)
            # For a ramp, this is a straight line in the amount.
            return 1 - 1 / np.maximum(usage.max(axis=1), 1e-3)

        def solved(rows: Indices, tried: Array, halvings: int) -> Array:
            sizes = crossings(
                lambda sizes, own: short(sizes, rows[own], halvings),
                np.minimum(tried, most),
                most,
                2e-4,
                2e-5,
            )
            return np.where(sizes > most * (1 - 1e-3), np.inf, sizes)

        found = Found(np.zeros(len(tried)), np.full(len(tried), FIRST_HALVINGS))
        rows = np.arange(len(tried))
        rows = rows[short(found.size, rows, FIRST_HALVINGS + 1) > 0]
        if len(rows):
            found.size[rows] = solved(rows, tried[rows], FIRST_HALVINGS)
        for halvings in range(FIRST_HALVINGS + 1, LAST_HALVINGS + 1) if confirmed else ():
            found.halvings[rows] = halvings
            size, none = np.minimum(found.size[rows], most), np.isinf(found.size[rows])
            low, high = size * (1 - STEP_SHARE), size * (1 + STEP_SHARE) + 1e-7 * most
            below, above = short(np.append(low, high), np.tile(rows, 2), halvings).reshape(2, -1)
            stands = (below > 0) & (above <= 0) & ~none
            between = low + (high - low) * below / np.maximum(below - above, 1e-300)
            found.size[rows[stands]] = between[stands]
            # A long step delays the quickest products a little, which may be all that a near miss lacks.
            hopeless = none & (above > 0) & ((above > 0.5**halvings / 30) | (halvings == LAST_HALVINGS))
            again = ~stands & ~(none & (above > 0))
            if again.any():
                tries = np.where(
                    none[again, None], most * AROUND_GUESS**20, np.outer(high[again], AROUND_GUESS**0.1)
                )
                found.size[rows[again]] = solved(rows[again], tries, halvings)
            if not len(rows := rows[~stands & ~hopeless]):
                break
        return found

    def amounts(
        self, cells: Cells, mix: Array, guess_mw: Array | None = None, confirmed: bool = True
    ) -> Found:
        """MW that just suffice, added to each cell's awards in the shares `mix`: one row, or one for each."""
        if guess_mw is None:
            tried_mw = np.outer(cells.loss_mw, LADDER)
        else:
            tried_mw = np.outer(
                np.clip(guess_mw, *np.outer([0.01, MOST_LOSSES], cells.loss_mw)), AROUND_GUESS
            )
        return self._first_of(cells, mix, tried_mw, confirmed)

    def least_amounts(self, cells: Cells, mix: Array, confirmed: bool = True) -> Found:
        """The least such MW. Where it is a later swing that needs them, much less may do."""
        found, mix = self.amounts(cells, mix, None, confirmed), np.broadcast_to(mix, cells.awards_mw.shape)
        less = with_added(cells, mix, 0.97 * np.minimum(found.size, MOST_LOSSES * cells.loss_mw))
        spare = self.usage(less, FIRST_HALVINGS, first_swing=True).max(axis=1) < 1
        if len(rows := np.flatnonzero(spare & (found.size > 0))):
            own, ladder_mw = cells.of_runs(rows), np.outer(cells.loss_mw[rows], LADDER)
            first_mw = self._first_of(own, mix[rows], ladder_mw, False, first_swing=True).size
            scanned = self._first_of(own, mix[rows], np.outer(first_mw, SCAN), confirmed)
            lower = scanned.size < found.size[rows]
            found.size[rows[lower]], found.halvings[rows[lower]] = (
                scanned.size[lower],
                scanned.halvings[lower],
            )
        return found

    def safe_amounts_mw(self, cells: Cells, mix: Array, guess_mw: Array | None) -> Array:
        """MW from which on every amount suffices, where there are such."""
        mw = self.amounts(cells, mix, guess_mw).size
        harmful_mw = self.harmful_mw(cells, mix, mw)
        if len(rows := np.flatnonzero(np.isfinite(harmful_mw))):
            tried_mw = np.outer(harmful_mw[rows], [1, 1.25, 1.6, 2, 3, 10, MOST_LOSSES])
            beyond_mw = self._first_of(cells.of_runs(rows), mix, tried_mw, True).size
            mw[rows] = np.where(np.isfinite(beyond_mw), np.maximum(beyond_mw, mw[rows]), mw[rows])
        return mw

    def harmful_mw(self, cells: Cells, mix: Array, enough_mw: Array) -> Array:
        """A larger amount with which a later swing breaks a limit; NaN if none of those tried does."""
        rows = np.flatnonzero(np.isfinite(enough_mw) & (enough_mw > 0))
        tried_mw, harmful_mw = np.outer(enough_mw[rows], MORE), np.full(len(enough_mw), np.nan)
        more = with_added(cells.of_runs(rows.repeat(len(MORE))), mix, tried_mw.ravel())
        breaks = self.usage(more, FIRST_HALVINGS + 1).max(axis=1).reshape(tried_mw.shape) > BROKEN
        harmful_mw[rows] = np.fmin.reduce(np.where(breaks, tried_mw, np.nan), axis=1)
        return harmful_mw

    def swings_hz(self, cells: Cells) -> Array:
        """From trough to crest, where the frequency keeps swinging in a scenario that is guarded."""
        factors = map(self.ranges.factors, self.ranges.guarded)
        runs = [self.grid.run(cells, factor, FIRST_HALVINGS + 1, self.nominal_hz / 2) for factor in factors]
        return np.nan_to_num([outcome.swing_hz for outcome in runs]).max(axis=0)

    def _first_of(
        self, cells: Cells, mix: Array, tried_mw: Array, confirmed: bool, first_swing: bool = False
    ) -> Found:
        mix = np.broadcast_to(mix, cells.awards_mw.shape)

        def along(losses: Array, rows: Indices) -> Cells:
            return with_added(cells.of_runs(rows), mix[rows], losses * cells.loss_mw[rows])

        found = self.least(along, tried_mw / cells.loss_mw[:, None], MOST_LOSSES, confirmed, first_swing)
        return found._replace(size=found.size * cells.loss_mw)

    def inertias_mws(self, cells: Cells) -> Array:
        """The least inertia of each cell, with the awards that it has."""
        per_s = cells.loss_mw * self.nominal_hz / 2

        def along(fall_s: Array, rows: Indices) -> Cells:
            return cells.of_runs(rows)._replace(inertia_mws=np.maximum(fall_s, 1e-3) * per_s[rows])

        tried = np.tile([0.3, 1.0, 2.0, 4.0, 10.0], (len(per_s), 1))
        return self.least(along, tried, LONGEST_FALL_S).size * per_s

    def critical_inertias_mws(self, cells: Cells, solved: int) -> Array:
        """Below these, a limit is passed before that product begins, however much of it there is."""
        product, limits = self.products[solved], self.limits
        begins_hz = product.deadband_hz
        if product.trigger_hz is not None and product.full_hz is None:
            begins_hz = self.nominal_hz - product.trigger_hz
        at_once = ResponseProduct(
            product.product, trigger_hz=self.nominal_hz - max(begins_hz, EDGE_HZ / 2), delay_s=product.delay_s
        )
        if product.delay_s == 0 and begins_hz < limits.drop_hz:
            instant = limits.rocof_hz_s if not limits.window_s else None
            return cells.loss_mw * self.nominal_hz / (2 * (instant or np.inf) * min(self.ranges.low[0], 1.0))
        products = [at_once if k == solved else one for k, one in enumerate(self.products)]
        horizon_s, uncertain, settings = self._again
        stopped = Needs(products, replace(limits, settled_hz=None), horizon_s, uncertain, **settings)
        awards_mw = cells.awards_mw.copy()
        awards_mw[:, solved] = cells.loss_mw / min(self.ranges.low[2], 1.0)
        return stopped.inertias_mws(cells._replace(awards_mw=awards_mw))

    def ratios(self, cells: Cells, halvings: Indices, solved: int, held: Sequence[int]) -> Array:
        """[cell, held]: the MW of the solved product that one more MW replaces, for cells at their limit."""
        nudge_mw, unit = NUDGE * cells.loss_mw[:, None], self.identity
        less_mw = np.minimum(nudge_mw, cells.awards_mw[:, [solved]])

        def used(change_mw: Array) -> Array:
            return self.usage_at(cells._replace(awards_mw=cells.awards_mw + change_mw), halvings).max(axis=1)

        at_less = used(-less_mw * unit[solved])
        per_mw = (at_less - used(0 * unit[solved])) / less_mw[:, 0]
        gains = [at_less - used(nudge_mw * unit[k] - less_mw * unit[solved]) for k in held]
        return np.column_stack(gains) / nudge_mw / np.where(per_mw > 0, per_mw, np.nan)[:, None]

    def holds(self, cells: Cells) -> Flags:
        return self.usage(cells, FIRST_HALVINGS + 1).max(axis=1) <= 1

    def overshoots(self, cells: Cells, share: float = 1.0) -> Flags:
        """The response drives the frequency back past that share of the limit on the other side."""
        return self.usage(cells, FIRST_HALVINGS + 1, both_ways=True)[:, OVERSHOOT] > share

    @cached_property
    def identity(self) -> Array:
        return np.eye(len(self.products))
