"""Which units a large day's LPs take in, and when. The rest are off until the prices would make them pay.

At given prices each unit's best schedule is a small problem of its own, as in Lagrangian relaxation.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dynsr.allocation.commitment.links import Links
from dynsr.model.fields import Array, Flags
from dynsr.solver import Solution
from dynsr.solver.sifting import FEASIBLE, NO_GROUP, Lp, rows_within

OUTPUT_SHARES, RESERVE_SHARES = (
    np.array([[0, 1 / 3, 2 / 3, 1]]).T,
    np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]),
)
"""Where a unit's profit is tried: of its range of output, and of the most reserve that it can hold."""
SET_BY_UNIT = ("on", "p", "r")
FOLLOWING = ("step_cost", "curve_cost", "beyond_knee_mw")
"""Variables of one unit, which is their last index, that are as low as those above allow."""
SLACKS = ("unserved", "surplus", "overload", "shortfall_mw")
PENALISED = ("not_refilled", "shortfall_mw", "slack_mw", "unformed_mw")
WOKEN_SHARE = 0.15
"""Of the peak load, at one time: the prices fall as units wake."""
WORTH_WAKING = 2e-5
"""Of the day's cost."""
FORCED = 1e13


class _Tries(NamedTuple):
    matrix: Any
    values: Array
    """[column, try], with every unit on."""
    shared_rows: Flags


class UnitSieve:
    """A group is a unit in one period. Units that can draw power are always awake."""

    def __init__(self, links: Links, kept: int) -> None:
        self.links, offers = links, [period.offers for period in links.periods]
        minimum_mw = np.array([one.minimum_mw for one in offers]).T
        self.units = [u for u in links.committed if minimum_mw[u].min() >= 0 and u not in links.stores]
        self.shape, self._row = (len(self.units), links.count), {u: k for k, u in enumerate(self.units)}
        self._kept = kept
        self.awake = np.zeros(len(self.units) * links.count, bool)
        self._set = np.zeros((len(SET_BY_UNIT), len(self.awake)), int)
        """The columns of on, p and r."""
        self._columns, self._following, self._penalised = 0, list[int](), list[int]()
        self._tries: _Tries | None = None

        least_mw, most_mw, reserve_mw = (
            np.array([getattr(one, name)[self.units] for one in offers]).T.reshape(-1, 1, 1)
            for name in ("minimum_mw", "capacity_mw", "most_reserve_mw")
        )
        reserve_mw = reserve_mw * RESERVE_SHARES
        p_mw = least_mw + (most_mw - reserve_mw - least_mw) * OUTPUT_SHARES
        self._tried = np.reshape(np.broadcast_arrays(1.0, p_mw, reserve_mw), (3, len(self.awake), -1))
        self._size_mw = most_mw.reshape(self.shape).max(axis=1) + 1e-3
        self._woken_mw = WOKEN_SHARE * max(1e-3, *(one.system.load_mw for one in offers))
        units = [links.system.units[u] for u in self.units]
        self._start_cost, self._start_column = np.zeros(len(units)), np.full(len(units), -1)
        self._up = np.array(
            [min(max(links.periods_in(unit.min_up_h), 1), links.count) for unit in units], int
        )
        self._was_on = np.ones(len(units), bool) if links.before is None else links.before.online[self.units]
        self._stays_on = np.zeros(len(units), bool) if links.after is None else links.after.online[self.units]

    def place_of(self, name: tuple[str, Any]) -> tuple[int, int, bool]:
        """Called once for each column, in their order."""
        (block, *_, kind), index, column = name[0].split("."), name[1], self._columns
        self._columns += 1
        unit, t = None, -1 if block == "links" else int(block.removeprefix("period_"))
        if kind in ("start", "stop"):
            unit, t = index[0], index[1] - (kind == "stop")
        elif kind == "restart":
            unit, t = index[0], index[2]
        elif kind == "case_slack_mw":
            unit = index[0]
        elif kind in SET_BY_UNIT or kind in FOLLOWING:
            unit = index[-1] if isinstance(index, tuple) else index
        elif kind in PENALISED:
            self._penalised.append(column)
        if unit not in self._row or not 0 <= t < self.links.count:
            return NO_GROUP, NO_GROUP, kind in SLACKS
        group = self._row[unit] * self.links.count + t
        if kind in SET_BY_UNIT:
            self._set[SET_BY_UNIT.index(kind), group] = column
        elif kind in FOLLOWING:
            self._following.append(column)
        elif kind == "start":
            self._start_column[self._row[unit]] = column
        return group, self._row[unit], False

    def may_run(self, lp: Lp) -> Flags:
        self.awake |= lp.lower[self._set[0]] > 0
        return lp.upper[self._set[0]] > 0

    def rest(self, solution: Solution) -> None:
        """Put to sleep those that are far from running."""
        running = solution.column_values[self._set[0]].reshape(self.shape) > 1e-7
        self.awake &= _widened(running).ravel()

    def wake(self, lp: Lp, solution: Solution, short: bool) -> bool:
        on = self._set[0]
        asleep = (~self.awake & (lp.upper[on] > 0)).reshape(self.shape)
        # Once the day is settled, the look-ahead only has to be served, with no penalty to set the prices.
        short = short or solution.column_values[self._penalised].sum() > FEASIBLE
        if not asleep[:, : None if short else self._kept].any():
            return False
        # From the LP, since a start costs nothing while it seeks the least shortage.
        self._start_cost = np.append(lp.cost, 0.0)[self._start_column]
        profit = self._profits(lp, solution)
        forced = FORCED * ((lp.lower[on] > 0) * 1.0 - (lp.upper[on] == 0)).reshape(self.shape)
        profit = np.clip(profit, -1e10, 1e10)
        wanted, within = (self._best_schedules(profit + forced - FORCED * out) for out in (0, asleep))
        gain = self._earned(profit, wanted) - self._earned(profit, within)
        worth = (wanted & asleep).any(axis=1) & (gain > WORTH_WAKING * abs(solution.objective))
        if not worth.any():
            return False
        order = np.flatnonzero(worth)[np.argsort(-(gain / self._size_mw)[worth], kind="stable")]
        chosen = order[np.cumsum(self._size_mw[order]) - self._size_mw[order] < self._woken_mw]
        self.awake.reshape(self.shape)[chosen] |= _widened(wanted[chosen])
        return True

    def _earned(self, profit: Array, on: Flags) -> Array:
        changes = np.diff(np.column_stack([self._was_on, on, self._stays_on]).astype(int), axis=1)
        return (profit * on).sum(axis=1) - self._start_cost * np.maximum(changes, 0).sum(axis=1)

    def _profits(self, lp: Lp, solution: Solution) -> Array:
        """[unit, period]: what it would earn if it ran."""
        if (
            self._tries is None
            or self._tries.matrix is not lp.matrix
            or len(self._tries.values) < len(lp.cost)
        ):
            self._tries = self._tried_in(lp)
        assert solution.row_duals is not None
        gain = (solution.row_duals * self._tries.shared_rows) @ lp.matrix - lp.cost
        columns = np.flatnonzero(lp.group != NO_GROUP)
        by_group = sparse.csr_array(
            (gain[columns], (lp.group[columns], columns)), (len(self.awake), len(gain))
        )
        return (by_group @ self._tries.values).max(axis=1).reshape(self.shape)

    def _tried_in(self, lp: Lp) -> _Tries:
        values = np.zeros((len(lp.cost), self._tried.shape[2]))
        values[self._set] = self._tried
        own = np.flatnonzero(rows_within(lp.matrix, lp.group) != NO_GROUP)
        matrix, following = lp.matrix[own], np.array(self._following, int)
        entries = matrix[:, following].tocsc()
        rows, bound = entries.indices, np.where(np.isfinite(lp.row_upper), lp.row_upper, lp.row_lower)[own]
        limits = (bound[:, None] - matrix @ values)[rows] / entries.data[:, None]
        bounded = np.diff(entries.indptr) > 0
        if bounded.any():
            most = np.maximum.reduceat(limits, entries.indptr[:-1][bounded])
            values[following[bounded]] = np.maximum(most, 0.0)
        return _Tries(lp.matrix, values, rows_within(lp.matrix, lp.block) == NO_GROUP)

    def _best_schedules(self, profit: Array) -> Flags:
        """By dynamic programming, with the cost of a start and the least time up."""
        (units, count), up, each = self.shape, self._up, np.arange(self.shape[0])
        beyond = np.zeros((units, up.max()))  # a run may outlast the window
        beyond[:, 0] = self._start_cost * self._stays_on
        earned = np.cumsum(np.hstack([np.zeros((units, 1)), profit, beyond]), axis=1)
        on, off = np.zeros((2, *earned.shape))
        starts, stops = np.zeros((2, *earned.shape), bool)
        on[:, 0] = np.where(self._was_on, 0.0, -np.inf)
        for t in range(1, earned.shape[1]):
            first = np.maximum(t - up, 0)
            begun = off[each, first] - self._start_cost + earned[:, t] - earned[each, first]
            begun[t < up] = -np.inf
            kept = on[:, t - 1] + (earned[:, t] - earned[:, t - 1])
            starts[:, t], stops[:, t] = begun > kept, on[:, t - 1] > off[:, t - 1]
            on[:, t], off[:, t] = np.maximum(begun, kept), np.maximum(on[:, t - 1], off[:, t - 1])
        running, owed = on[:, -1] > off[:, -1], np.zeros(units, int)
        wanted = np.zeros(earned.shape, bool)
        for t in range(earned.shape[1] - 1, 0, -1):
            owed = np.where(running & (owed == 0) & starts[:, t], up, owed)
            wanted[:, t - 1] = running
            running, owed = np.where(running, owed != 1, stops[:, t]), np.maximum(owed - 1, 0)
        return wanted[:, :count]


def _widened(running: Flags) -> Flags:
    """By a period each way, in which to start and stop."""
    padded = np.pad(running, ((0, 0), (1, 1)))
    return padded[:, :-2] | running | padded[:, 2:]
