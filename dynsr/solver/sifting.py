"""A solver for LPs in which most columns end at 0, in groups: a day's units, each in each period.

HiGHS sees only the groups that are awake, and the rows that they enter. A `Sieve` prices the others at its
duals and wakes those that would pay. The simplex method's work grows as the square of the size, so this is
many times quicker than the whole LP. Searches with whole numbers still see the whole model.
"""

from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol

import highspy
import numpy as np
from scipy import sparse

from dynsr.model.fields import Array, Flags, Indices
from dynsr.solver.highs import Solver, add_rows, new_highs, status_after_run
from dynsr.solver.solution import Solution

NO_GROUP = -1
ELASTIC_COST = 1e7
FEASIBLE = 1e-6
FAR = 1e7
_Status = highspy.HighsModelStatus
_STATUSES = np.array([highspy.HighsBasisStatus(k) for k in range(3)], object)
_LOWER, _BASIC, _UPPER = range(3)


class Lp(NamedTuple):
    """The whole model as it stands."""

    matrix: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    cost: Array
    group: Indices
    block: Indices
    """Of each column, like its group. A block is groups that rows of their own link, such as a unit's."""


class Basis(NamedTuple):
    columns: Any
    rows: Any
    awake: Flags


class Sieve(Protocol):
    awake: Flags
    """Of each group."""

    def place_of(self, name: Any) -> tuple[int, int, bool]:
        """A variable's group and block, and whether it is a slack that may stand in for sleeping groups."""

    def may_run(self, lp: Lp) -> Flags:
        """The groups that their bounds do not hold at 0."""

    def wake(self, lp: Lp, solution: Solution, short: bool) -> bool:
        """Wake some groups that would pay at its duals, and say if there were any.

        It is `short` if slacks stand in.
        """


class SiftingSolver(Solver):
    def __init__(self, model: Any, sieve: Sieve) -> None:
        super().__init__(model)
        self.sieve, self._constant = sieve, 0.0
        none = np.empty(0)
        self.lp = Lp(sparse.csr_array((0, 0)), none, none, none, none, none, *np.empty((2, 0), int))
        self._elastic, self._needed = np.empty((2, 0), bool)
        """Of the columns; and the rows that blocks share, or that were left out and then found broken."""
        self._column_status, self._row_status = np.empty((2, 0), int)
        self._row_names: list[Hashable] = []
        self._part: _Part | None = None

    def bound(self, solution: Solution) -> float:
        """No answer of the whole LP is cheaper. Each block does its best at those duals."""
        lp, inside = self.lp, rows_within(self.lp.matrix, self.lp.block) != NO_GROUP
        assert solution.row_duals is not None
        columns = np.flatnonzero(lp.block != NO_GROUP)
        cost = (lp.cost - (solution.row_duals * ~inside) @ lp.matrix)[columns]
        highs = _loaded(lp, np.flatnonzero(inside), columns, cost, FAR)
        if status_after_run(highs) != highspy.HighsModelStatus.kOptimal:
            whole = self._whole_solved(np.empty(0, np.int32), 0.0, None, None, None)
            return whole.objective if whole else solution.objective
        gain = cost @ solution.column_values[columns] - highs.getInfo().objective_function_value
        return solution.objective - max(float(gain), 0.0)

    def basis(self) -> Basis:
        """Of the last optimum. It holds for as long as no row or column is added."""
        if self._part is not None:
            self._part.keep_basis(self._column_status, self._row_status)
        return Basis(
            self._column_status.astype(np.int8), self._row_status.astype(np.int8), self.sieve.awake.copy()
        )

    def resume(self, basis: Basis) -> None:
        self._column_status[:], self._row_status[:], self.sieve.awake[:] = basis
        self._part = None

    def prove(self, variables: Sequence[Any], values: Array, cutoff: float) -> Solution | None:
        """As `probe`, but it gives up only when no sleeping group would help."""
        self._hold(variables, values)
        return self._probed(cutoff, proves=True)

    def _send_bounds(self, columns: Any, lower: Array, upper: Array) -> None:
        if added := len(self._variables) - len(self.lp.lower):
            group, block, elastic = np.array(
                list(map(self.sieve.place_of, list(self._named)[-added:])), int
            ).T
            grown = {name: np.pad(getattr(self.lp, name), (0, added)) for name in ("lower", "upper", "cost")}
            self.lp = self.lp._replace(
                **grown, group=np.append(self.lp.group, group), block=np.append(self.lp.block, block)
            )
            self.lp.matrix.resize((len(self._needed), len(self._variables)))
            self._leave_part()
            self._elastic = np.append(self._elastic, elastic > 0)
            self._column_status = np.pad(self._column_status, (0, added))
        self.lp.lower[columns], self.lp.upper[columns] = lower, upper

    def _send_rows(self, gone: list[int], lower: Array, matrix: Any, upper: Array) -> None:
        lp, grouped = self.lp, self.lp.group != NO_GROUP
        shared = rows_within(matrix[:, grouped], lp.block[grouped]) == NO_GROUP
        status, kept = np.full(len(lower), _BASIC), np.delete(np.arange(len(self._needed)), gone)
        if gone or not shared.all():
            self._leave_part()
        elif self._part is not None:
            self._part.add_rows(lower, matrix, upper)
        if gone:
            statuses = {self._row_names[k]: self._row_status[k] for k in gone}
            self._row_names = [row.name for _, row in self._rows.values()]
            status[:] = [statuses.get(name, _BASIC) for name in self._row_names[len(kept) :]]
        else:
            self._row_names += [row.name for _, row in islice(self._rows.values(), len(kept), None)]
        self.lp = lp._replace(
            matrix=sparse.vstack([lp.matrix[kept] if gone else lp.matrix, matrix], "csr"),
            row_lower=np.append(lp.row_lower[kept], lower),
            row_upper=np.append(lp.row_upper[kept], upper),
        )
        self._row_status = np.append(self._row_status[kept], status)
        self._needed = np.append(self._needed[kept], shared)

    def _send_costs(self, cost: Array, constant: float) -> None:
        self.lp, self._constant = self.lp._replace(cost=cost), constant
        self._leave_part()

    def _solved(self, integers: Any, *limits: Any) -> Solution | None:
        solution = None if len(integers) else self._probed(np.inf)
        if solution is not None and self._priced_by_a_slack(solution):
            solution = self._run_part(np.inf, elastic=False)
            self._column_status[self._closed] = _LOWER
        return solution or self._whole_solved(integers, *limits)

    def _priced_by_a_slack(self, solution: Solution) -> bool:
        """Where units meet a need exactly, a slack may stay in the basis at 0, and its cost be the price."""
        assert solution.row_duals is not None
        return bool(np.any((solution.row_duals @ self.lp.matrix)[self._closed] > 0.99 * ELASTIC_COST))

    def _whole_solved(self, integers: Any, *limits: Any) -> Solution | None:
        lp = self.lp
        self._highs = _loaded(lp, np.arange(len(lp.row_lower)), np.arange(len(lp.cost)), lp.cost)
        self._highs.changeObjectiveOffset(self._constant)
        self._marked = integers[:0]
        return super()._solved(integers, *limits)

    def _probed(self, cutoff: float, proves: bool = False) -> Solution | None:
        """Unless it `proves` it, None may also mean that only the groups that were awake had no answer."""
        while (solution := self._run_part(cutoff)) is not None:
            short = solution.column_values[self._closed].sum() > FEASIBLE
            if not (solution.proven or proves) or not self.sieve.wake(self.lp, solution, short):
                return solution if solution.proven and not short else None
        if proves and not self.sieve.awake.all():  # a row with no slack gives no duals to wake by
            self.sieve.awake[:] = True
            return self._probed(cutoff, proves)
        return None

    @property
    def _closed(self) -> Flags:
        return self._elastic & (self.lp.upper == 0)

    def _run_part(self, cutoff: float, elastic: bool = True) -> Solution | None:
        lp, sieve, slacks = self.lp, self.sieve, self._closed & elastic
        cost = np.where(slacks, ELASTIC_COST, lp.cost)
        opened = lp._replace(upper=np.where(slacks, np.inf, lp.upper), cost=cost)
        while True:
            awake = np.append(sieve.awake & sieve.may_run(lp), True)[lp.group]
            columns = (awake & ((lp.lower != 0) | (opened.upper != 0))) | (lp.lower > 0) | (lp.upper < 0)
            if (part := self._part) is None or not part.serves(columns, cost):
                self._leave_part()
                part = self._part = _Part(
                    opened, columns, self._needed, self._column_status, self._row_status
                )
            if (found := part.run(opened, cutoff - self._constant)) is None:
                return None
            values, duals, optimal = found
            if not optimal:
                return Solution(cutoff, cutoff, False, values, duals, self._columns, self._rows)
            activity = lp.matrix @ values
            broken = ~part.rows & (
                (activity < lp.row_lower - FEASIBLE) | (activity > lp.row_upper + FEASIBLE)
            )
            if not broken.any():
                objective = float(cost @ values + self._constant)
                return Solution(objective, objective, True, values, duals, self._columns, self._rows)
            self._needed |= broken
            groups = lp.group[lp.matrix[broken].indices]
            sieve.awake[groups[groups != NO_GROUP]] = True
            self._leave_part()

    def _leave_part(self) -> None:
        if self._part is not None:
            self._part.keep_basis(self._column_status, self._row_status)
        self._part = None


class _Part:
    """Some of an LP's columns, and the rows that matter while the others are 0."""

    def __init__(
        self, lp: Lp, columns: Flags, needed: Flags, column_status: Indices, row_status: Indices
    ) -> None:
        self.columns, self.cost = columns, lp.cost
        self.rows = (abs(lp.matrix) @ (columns & (lp.group != NO_GROUP)) > 0) | needed
        rows, chosen = np.flatnonzero(self.rows), np.flatnonzero(columns)
        self._highs = _loaded(lp, rows, chosen, lp.cost[chosen])
        self._solved: tuple[Flags, Flags, Indices] | None = None
        """Of the last optimum: the columns and the rows at their upper bounds, and the basis."""
        self._lower, self._upper = lp.lower[chosen], lp.upper[chosen]
        if np.any(column_status[chosen] == _BASIC):
            basis = highspy.HighsBasis()
            basis.col_status = _STATUSES[column_status[chosen]].tolist()
            basis.row_status = _STATUSES[row_status[rows]].tolist()
            basis.alien = basis.valid = True
            self._highs.setBasis(basis)

    def add_rows(self, lower: Array, matrix: Any, upper: Array) -> None:
        add_rows(self._highs, lower, matrix[:, self.columns], upper)
        self.rows = np.append(self.rows, np.ones(len(lower), bool))

    def serves(self, columns: Flags, cost: Array) -> bool:
        """It has them all, and not many more."""
        few_more = self.columns.sum() < 1.3 * columns.sum()
        return bool(few_more and not np.any(columns & ~self.columns) and np.array_equal(cost, self.cost))

    def run(self, lp: Lp, cutoff: float) -> tuple[Array, Array, bool] | None:
        """The values of all columns, the duals of all rows, and whether it ended before the `cutoff`."""
        lower, upper = lp.lower[self.columns], lp.upper[self.columns]
        moved = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        self._highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self._lower, self._upper = lower, upper
        self._highs.setOptionValue("objective_bound", cutoff)
        basis = self._highs.getBasis()
        status = status_after_run(self._highs)
        found, values, duals = self._highs.getSolution(), *map(np.zeros, (len(self.columns), len(self.rows)))
        has_duals = status in (_Status.kOptimal, _Status.kObjectiveBound)
        if has_duals:
            values[self.columns], duals[self.rows] = found.col_value, found.row_dual
        if optimal := status == _Status.kOptimal and self._highs.getObjectiveValue() <= cutoff:
            basic = self._highs.getBasicVariables()[1]
            self._solved = values[self.columns] >= upper, duals[self.rows] < 0, basic
        elif basis.valid:  # the next try is nearer to where this one began
            self._highs.setBasis(basis)
        return (values, duals, optimal) if has_duals else None

    def keep_basis(self, column_status: Indices, row_status: Indices) -> None:
        if self._solved is None:
            return
        *at_upper, basic = self._solved
        columns, rows = (np.where(flags, _UPPER, _LOWER) for flags in at_upper)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = _BASIC
        column_status[np.flatnonzero(self.columns)], row_status[np.flatnonzero(self.rows)[: len(rows)]] = (
            columns,
            rows,
        )


def _loaded(lp: Lp, rows: Indices, columns: Indices, cost: Array, far: float = np.inf) -> Any:
    highs = new_highs()
    highs.addVars(len(columns), np.maximum(lp.lower[columns], -far), np.minimum(lp.upper[columns], far))
    highs.changeColsCost(len(columns), np.arange(len(columns), dtype=np.int32), cost)
    add_rows(highs, lp.row_lower[rows], lp.matrix[rows][:, columns], lp.row_upper[rows])
    return highs


def rows_within(matrix: Any, block: Indices) -> Indices:
    """For each row, the block that all its columns are in, or NO_GROUP."""
    blocks, filled = block[matrix.indices], np.diff(matrix.indptr) > 0
    least, most = (way.reduceat(blocks, matrix.indptr[:-1][filled]) for way in (np.minimum, np.maximum))
    found = np.full(len(filled), NO_GROUP)
    found[filled] = np.where(least == most, least, NO_GROUP)
    return found
