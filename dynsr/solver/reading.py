"""Reads a linear Pyomo model as numbers.

A day has some 70,000 variables and rows, and is read before each of dozens of solves. Pyomo's general
iterators and expression walker then take longer than HiGHS, so this goes to the components' own storage.
That is private, and a Pyomo that lays it out otherwise is read through its public names.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import compress
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, value
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from dynsr.model.fields import Array, Flags

_NUMBERS = (float, int, np.float64)


def _stored(items: Sequence[Any], private: str, public: Callable[[Any], Any]) -> list[Any]:
    try:
        return list(map(attrgetter(private), items))
    except AttributeError:
        return list(map(public, items))


def _members(components: Iterable[Any]) -> list[Any]:
    return [
        one for members in _stored(list(components), "_data", lambda one: one) for one in members.values()
    ]


def variables_of(model: Any) -> list[Any]:
    return _members(model.component_objects(Var))


def active_rows_of(model: Any) -> list[Any]:
    rows = _members(model.component_objects(Constraint, active=True))
    return list(compress(rows, _stored(rows, "_active", attrgetter("active"))))


def names_of(items: Sequence[Any]) -> list[Hashable]:
    """The same for a variable or row and for one that replaces it in a block that is built again."""
    components = [one.parent_component() for one in items]
    names = {key: one.name for key, one in {id(one): one for one in components}.items()}
    indices = _stored(items, "_index", methodcaller("index"))
    return [(names[id(component)], index) for component, index in zip(components, indices, strict=True)]


def bounds_of(variables: Sequence[Any]) -> tuple[Array, Array, Flags]:
    """Lower and upper bounds, which are one for a fixed variable, and which take whole numbers."""
    lower, upper, domains, fixed = (
        _stored(variables, f"_{name}", attrgetter(name)) for name in ("lb", "ub", "domain", "fixed")
    )
    keys = list(map(id, domains))
    known = {
        key: (*one.bounds(), one.get_interval()[2] != 0)
        for key, one in dict(zip(keys, domains, strict=True)).items()
    }
    unique, which = np.unique(np.array(keys, np.int64), return_inverse=True)
    least, most, whole = np.array([known[key] for key in unique.tolist()], float).reshape(-1, 3)[which].T
    low = np.fmax(np.fmax(np.array(lower, float), least), -np.inf)
    high = np.fmin(np.fmin(np.array(upper, float), most), np.inf)
    held = np.flatnonzero(fixed)
    low[held] = high[held] = [variables[k].value for k in held.tolist()]
    return low, high, whole > 0


def add_terms(expression: Any, scale: float, terms: dict[int, float]) -> float:
    """Add `scale` times each variable's coefficient to `terms`, under its id. Returns the constant part."""
    kind, constant = type(expression), 0.0
    if kind is LinearExpression or kind is SumExpression:
        for term in expression.args:
            if type(term) is MonomialTermExpression:
                coefficient, variable = term.args
                terms[id(variable)] = terms.get(id(variable), 0.0) + scale * coefficient
            elif type(term) is VarData:
                terms[id(term)] = terms.get(id(term), 0.0) + scale
            else:
                constant += add_terms(term, scale, terms)
    elif kind in _NUMBERS:
        constant = scale * expression
    elif isinstance(expression, VarData):
        terms[id(expression)] = terms.get(id(expression), 0.0) + scale
    elif kind is NegationExpression:
        constant = add_terms(expression.args[0], -scale, terms)
    elif kind in (MonomialTermExpression, ProductExpression) and type(expression.args[0]) in _NUMBERS:
        constant = add_terms(expression.args[1], scale * expression.args[0], terms)
    else:
        constant = _add_any_terms(expression, scale, terms)
    return constant


def _add_any_terms(expression: Any, scale: float, terms: dict[int, float]) -> float:
    # Pyomo would fold a fixed variable into the constant, and the row would go stale on unfixing.
    fixed = [variable for variable in identify_variables(expression) if variable.fixed]
    for variable in fixed:
        variable.fixed = False
    try:
        form = generate_standard_repn(expression, quadratic=False)
    finally:
        for variable in fixed:
            variable.fixed = True
    if not form.is_linear():
        raise ValueError(f"Not linear: {expression}")
    for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
        terms[id(variable)] = terms.get(id(variable), 0.0) + scale * coefficient
    return scale * float(form.constant)


def row_of(constraint: Any) -> tuple[float, dict[int, float], float]:
    """(lower, the coefficients by each variable's id, upper)"""
    low, body, high = constraint.to_bounded_expression()
    terms: dict[int, float] = {}
    constant = add_terms(body, 1.0, terms)
    return (
        -np.inf if low is None else value(low) - constant,
        terms,
        np.inf if high is None else value(high) - constant,
    )
