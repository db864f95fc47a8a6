"""Small days that are made to take the path of a large one, beside their whole model."""

import numpy as np
import pytest

import dynsr
from dynsr.allocation import reserve
from dynsr.allocation.commitment.links import Boundary
from dynsr.allocation.problem import Stop
from dynsr.model import ConvergenceError
from dynsr.model.series import Series
from dynsr.scheduling.jobs import DayOptions, Job
from dynsr.scheduling.window import Window
from dynsr.security import effort
from dynsr.simulation.options import Options
from dynsr.solver import Solver
from tests.scheduling.cases import through_time, unit
from tests.systems import random_system


def fleet_day(seed, count=14, periods=10, voll=0):
    rng, units = np.random.default_rng(seed), []
    for k, p_max_mw in enumerate(rng.choice([20.0, 50.0, 120.0], count)):
        slow_h = float(rng.integers(1, 5))
        costs = {"no_load_cost": p_max_mw * rng.uniform(2, 8), "start_cost": p_max_mw * rng.uniform(1, 40)}
        limits = {
            "p_min_mw": 0.4 * p_max_mw,
            "min_up_h": slow_h,
            "min_down_h": slow_h,
            "ramp_mw_per_min": p_max_mw / 80,
        }
        risk = {"h_s": 5, "outage_prob": 1e-3, "reserve_cost": rng.uniform(1, 5)}
        units.append(unit(f"G{k}", p_max_mw, rng.uniform(15, 70), **costs, **limits, **risk))
    shares = 0.35 + 0.15 * np.sin(np.arange(periods) / 2) + rng.uniform(0, 0.05, periods)
    return through_time(units, (shares * sum(one.p_max_mw for one in units)).round(1), voll=voll)


def window_of(system, before=None, **options):
    count = len(system.series)
    return Window(Job(system, count, 1.0, DayOptions(), Options(**options), before=before), count)


def problem_of(system, before=None):
    problem = window_of(system, before).commitment()
    for period in problem.periods:
        period.set_rule("reserve", reserve.total_reserve(40.0))
    return problem


@pytest.mark.parametrize("seed", range(6))
def test_the_part_reaches_the_whole_relaxation_and_its_bound_is_a_bound(seed, monkeypatch):
    whole = problem_of(fleet_day(seed)).relaxation().objective
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    part = (problem := problem_of(fleet_day(seed))).relaxation()
    assert not problem.solver.sieve.awake.all()
    assert whole * (1 - 1e-7) <= part.objective <= whole * 1.003
    assert whole * 0.98 <= problem.solver.bound(part) <= whole * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_day_holds_its_limit_near_the_cost_of_a_full_search(seed, schedule, monkeypatch):
    system = fleet_day(seed, periods=6).replace(ufls=())
    options = {"method": "economic", "requirement": 0, "min_nadir_hz": 57.5, "mip_gap": None}
    full = schedule(system, **options).summary
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    large = schedule(system, cache=False, **options).summary
    assert large["worst_corner_nadir_hz"] >= 57.5
    assert large["operating_cost"] <= 1.03 * full["operating_cost"]
    assert large["operating_cost"] * (1 - large["optimality_gap"]) <= 1.005 * full["operating_cost"]


def test_a_large_day_with_no_schedule_says_what_is_short(schedule, monkeypatch):
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    units = [unit(name, 50, 20, p_min_mw=10, start_cost=5) for name in "AB"]
    assert "Generation is short by 30 MW" in schedule(through_time(units, [60, 130])).days["status"][0]


@pytest.mark.parametrize("reserve_mw", [0, 10])
def test_a_need_that_the_units_meet_exactly_is_priced_by_their_bids(reserve_mw, schedule, monkeypatch):
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    costs = {"start_cost": 3000, "no_load_cost": 50, "reserve_cost": 1}
    units = [unit(f"G{k}", 50, 20 + 5 * k, p_min_mw=20, **costs) for k in range(4)]
    system = through_time(units, np.array([50, 100, 150, 200, 100]) - reserve_mw)
    result = schedule(system, method="economic", requirement=reserve_mw, mip_gap=None)
    assert result.units[["energy_price", "reserve_price"]].abs().max(axis=None) < 200


def test_the_cost_of_a_start_hides_no_unit_from_the_least_shortage(monkeypatch):
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    units = [unit(name, 50, 20, p_min_mw=10, start_cost=4000) for name in "AB"]
    off = Boundary(*(np.full(2, value) for value in (0.0, False, np.inf, np.nan, 10.0, 50.0)))
    problem = problem_of(through_time(units, [20, 45, 20]), off)
    assert problem.least_shortages() == []  # the second unit runs only for the reserve


def test_a_unit_that_comes_back_after_midnight_refills_the_store(schedule, monkeypatch):
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    units = [
        unit("Base", 100, 10, p_min_mw=20, start_cost=100),
        unit("Peak", 60, 80, p_min_mw=10, start_cost=100),
        unit("Store", 20, 0, "battery", p_min_mw=-20, energy_mwh=160),
    ]
    back = {"Peak": np.array([0, 0, 1, 1.0])}
    system = through_time(units, [95, 95, 115, 115], start="2025-03-03 22:00", availability=back)
    result = schedule(system, method="economic", requirement=0, mip_gap=None)
    assert "not_refilled" not in {note.code for note in result.notes}
    assert result.units["energy_price"].max() < 100


def test_a_given_gap_searches_on_where_the_default_finds_nothing(schedule, monkeypatch):
    solve = Solver.solve

    def only_without_a_limit(solver, relax=False, gap=1e-6, time_limit_s=None, node_limit=None, start=None):
        if node_limit:
            raise ConvergenceError("HiGHS stopped without an answer.")
        return solve(solver, relax, gap, time_limit_s, node_limit, start)

    monkeypatch.setattr(Solver, "solve", only_without_a_limit)
    result = schedule(fleet_day(1, count=5, periods=3), method="economic", requirement=0)
    assert result.summary["optimality_gap"] < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_more_effort_never_gives_a_dearer_day(seed, schedule, monkeypatch):
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    system = fleet_day(seed, count=9, periods=8)
    late = Series(system.series.times + np.timedelta64(19, "h"), system.series.profiles)  # three look ahead
    results = [schedule(system.replace(series=late), mip_gap=gap).summary for gap in (None, 0.01, 0.0)]
    assert np.all(np.diff([one["total_cost"] for one in results]) <= 1e-6)


def test_screening_changes_no_figure_of_a_large_fleet():
    system = random_system(5, units=150, buses=1, types=("steam",))
    result = dynsr.dispatch(system, "largest-unit", min_nadir_hz=59.6)
    simulated = dynsr.simulate(system, "all", result, traces=False).outages
    assert result.outages["nadir_hz"].to_numpy() == pytest.approx(simulated["nadir_hz"], abs=1e-3)
    assert result.outages["worst_corner_nadir_hz"].nunique() > 100
    assert result.summary["worst_corner_nadir_hz"] >= 59.6


@pytest.mark.parametrize(("seed", "min_online"), [(0, None), (1, None), (2, 7)])
def test_the_tree_brackets_the_optimum_that_highs_finds(seed, min_online, monkeypatch):
    system = fleet_day(seed, count=10, periods=5)

    def covered(stop):
        problem = (window := window_of(system, min_online=min_online)).commitment(stop)
        for period, hour in zip(problem.periods, window.hours, strict=True):
            period.set_rule("reserve", reserve.cover_each_outage(hour.credible_losses))
        return problem

    best = covered(Stop(1e-6)).attempt().objective
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    dived = (problem := covered(Stop(1e-4, 200, only_dives=True))).attempt()
    relaxed = problem.relaxation().objective
    with problem.starting_from(dived):
        found = problem.attempt().objective
    assert relaxed < problem.bound <= best * (1 + 1e-6)
    assert best * (1 - 1e-6) <= found <= min(dived.objective * (1 + 1e-9), 1.01 * best)


def test_a_branch_is_not_ruled_out_because_the_units_that_it_needs_are_asleep(monkeypatch):
    monkeypatch.setattr(effort, "MANY_DECISIONS", 0)
    problem = window_of(fleet_day(0, count=20, periods=1), min_online=3).commitment()
    relaxed, sieve = problem.relaxation(), problem.solver.sieve
    sieve.awake[:] = relaxed.values(problem.periods[0].on) > 0
    awake = [problem.periods[0].on[u] for u in np.flatnonzero(sieve.awake)]
    assert problem.solver.prove(awake, np.zeros(len(awake)), np.inf).objective > relaxed.objective
