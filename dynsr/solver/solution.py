"""A solver's answer, kept apart from the model."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr.numeric_expr import LinearExpression

from dynsr.model.fields import Array


class Row(NamedTuple):
    constraint: Any
    columns: Sequence[int]
    coefficients: Sequence[float]
    name: Hashable


@dataclass(frozen=True, eq=False)
class Solution:
    objective: float
    bound: float
    """No answer is better than this."""
    proven: bool
    """False if a limit on time or nodes stopped the search before the gap closed."""
    column_values: Array
    row_duals: Array | None
    """None after a solve with integers: fix them and solve again."""
    columns: dict[int, int]
    rows: dict[int, tuple[int, Row]]

    def value(self, variable: Any) -> float:
        return float(self.column_values[self.columns[id(variable)]])

    def values(self, variables: Iterable[Any]) -> Array:
        return self.column_values[[self.columns[id(variable)] for variable in variables]]

    def dual(self, constraint: Any) -> float:
        """The change in the objective for one more of the right-hand side, written as a plain number."""
        if self.row_duals is None:
            raise ValueError("A solve with integers has no duals: fix them and solve again")
        return float(self.row_duals[self.rows[id(constraint)][0]])

    def duals(self, constraints: Iterable[Any]) -> Array:
        return np.array([self.dual(constraint) for constraint in constraints])

    def worth(self, variables: Iterable[Any], constraints: Iterable[Any]) -> Array:
        """What one more of each variable saves through these constraints: Σ dual · coefficient."""
        total = np.zeros(len(self.column_values))
        for constraint in constraints:
            if dual := self.dual(constraint):
                row = self.rows[id(constraint)][1]
                total[list(row.columns)] += dual * np.array(row.coefficients)
        return total[[self.columns[id(variable)] for variable in variables]]

    def worth_of(self, name: str, blocks: Iterable[Any]) -> float:
        """The same for the variable of that name, through the rows of each block that has one."""
        rows = {block: block.component_data_objects(Constraint) for block in blocks if hasattr(block, name)}
        return float(sum(self.worth([getattr(block, name)], own)[0] for block, own in rows.items()))


def cheapest(*solutions: Solution | None) -> Solution | None:
    """Of those that are not None; the first, of equals."""
    return min(filter(None, solutions), key=lambda solution: solution.objective, default=None)


def relative_gap(solution: Solution | None, bound: float) -> float:
    """How far an answer is above a bound, as a share of its cost; inf if there is no answer."""
    if solution is None:
        return np.inf
    return (solution.objective - bound) / max(abs(solution.objective), 1.0)


def weighted_sum(coefficients: Iterable[float], variables: Iterable[Any]) -> Any:
    """Σ coefficient · variable, built several times faster than with `sum`."""
    terms = [
        (float(c), variable) for c, variable in zip(coefficients, variables, strict=True) if abs(c) > 1e-11
    ]
    return LinearExpression(constant=0, linear_coefs=[t[0] for t in terms], linear_vars=[t[1] for t in terms])
