from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pyomo.core as pyo
import pytest

from dynsr.model import ConvergenceError
from dynsr.solver import Solver, reading
from dynsr.solver.constraints import held
from dynsr.solver.diving import DivingSolver


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.cheap, m.dear, m.on = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.balance = pyo.Constraint(expr=m.cheap + m.dear == 10)
    m.runs = pyo.Constraint(expr=m.dear <= 20 * m.on)
    m.cost = pyo.Objective(expr=2 * m.cheap + 5 * m.dear + 40 * m.on + 1)
    return m


def test_prices_after_a_search_come_from_the_lp_with_integers_held(model):
    solver = Solver(model)
    found = solver.solve()
    assert found.objective == pytest.approx(73)
    with pytest.raises(ValueError, match="no duals"):
        found.dual(model.balance)
    assert solver.probe([model.on], found.values([model.on])).dual(model.balance) == pytest.approx(5)
    assert solver.solve(relax=True).dual(model.balance) == pytest.approx(7)


def test_nothing_goes_stale_after_fixing_and_unfixing(model):
    model.cheap.fix(1)
    solver = Solver(model)
    assert solver.solve().value(model.dear) == pytest.approx(9)
    model.cheap.unfix()
    assert solver.solve().value(model.dear) == pytest.approx(4)


@pytest.mark.parametrize("kind", [Solver, DivingSolver])
def test_a_binding_row_can_be_replaced_while_the_basis_is_kept(model, kind):
    solver = kind(model)
    solver.prefer_warm_starts()
    assert solver.solve(relax=True).objective == pytest.approx(41)
    model.del_component("balance")
    model.balance = pyo.Constraint(expr=model.cheap + model.dear == 11)
    found = solver.solve(relax=True)
    assert (found.objective, found.dual(model.balance)) == pytest.approx((48, 7))


def test_a_dive_is_taken_only_if_it_is_within_the_gap(model):
    """The relaxation costs 41, and the optimum 73."""
    for gap, bound in ((0.5, 41), (0.01, 73)):
        found = DivingSolver(model).search(gap, time_limit_s=10)
        assert (found.objective, found.bound) == pytest.approx((73, bound))


def test_infeasibility_is_an_answer_and_rows_can_be_taken_back(model):
    solver = Solver(model)
    first = solver.solve(relax=True)
    model.never = pyo.Constraint(expr=model.dear <= 1)
    assert solver.solve() is None
    model.balance.deactivate()
    assert solver.solve().objective == pytest.approx(1)
    assert first.dual(model.balance) == pytest.approx(7)


def test_a_start_survives_a_time_limit_that_earlier_solves_have_used_up():
    """Equations in binaries that only the planted answer meets, and that no search finds soon."""
    rng = np.random.default_rng(0)
    weights, planted, mix = rng.integers(1, 100, (6, 50)), rng.integers(0, 2, 50), rng.uniform(1, 2, (30, 30))
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(30), bounds=(0, 10))
    m.rows = pyo.ConstraintList()
    for row in weights.tolist():
        m.rows.add(sum(w * m.x[k] for k, w in enumerate(row)) == int(row @ planted))
    for k, row in enumerate(mix.tolist()):
        m.rows.add(sum(w * m.y[j] for j, w in enumerate(row)) >= 5 + m.x[k])
    m.cost = pyo.Objective(expr=sum(m.y.values()))
    solver = Solver(m)
    with held(list(m.x.values()), planted):
        start = solver.solve()
    while solver.run_time_s < 0.3:
        with suppress(ConvergenceError):
            solver.solve(time_limit_s=0.3)
    assert solver.solve(time_limit_s=0.25, start=start).objective <= start.objective + 1e-9


def test_a_pyomo_that_stores_its_variables_otherwise_is_read_by_its_public_names(model):
    variables = [model.cheap, model.dear, model.on]
    model.dear.fix(3)
    public = [
        SimpleNamespace(**{n: getattr(v, n) for n in ("lb", "ub", "domain", "fixed", "value")})
        for v in variables
    ]
    for given in (variables, public):
        assert [list(part) for part in reading.bounds_of(given)] == [
            [0, 3, 0],
            [6, 3, 1],
            [False, False, True],
        ]
    rows = {"on": SimpleNamespace(active=True), "off": SimpleNamespace(active=False)}
    assert reading.active_rows_of(SimpleNamespace(component_objects=lambda *_, **__: [rows])) == [rows["on"]]
