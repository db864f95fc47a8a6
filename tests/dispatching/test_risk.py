"""Costs and risk over the ranges, judged by an integrator written apart; collapses; limits at the corner."""

from functools import cache

import numpy as np
import pytest

import dynsr
from dynsr import InfeasibleError, SheddingStage, Unit
from dynsr.report.answers import dispatch_answer
from studies.validation.random_search import searched
from tests.judge import generated, judge
from tests.systems import plate


@cache
def compared(seed, count):
    return dynsr.compare(generated(seed, count))


def verdict(result, **options):
    return judge(result.system, result.point.p_mw, result.point.reserve_mw, **options)


@pytest.mark.parametrize(("seed", "count"), [(1, 10), (2, 12), (7, 30)])
def test_the_reported_risk_is_what_fresh_draws_give(seed, count):
    comparison = compared(seed, count)
    assert comparison.table.total_cost.iloc[-1] == comparison.table.total_cost.min()
    result = comparison.dispatches["verified"]
    summary, judged = result.summary, verdict(result, draws=512 if count == 12 else 64)
    assert summary["interruption_cost"] == pytest.approx(judged.interruption_cost, rel=0.05)
    assert summary["sheds_per_year"] == pytest.approx(judged.sheds_per_year, rel=0.05)
    assert summary["worst_corner_nadir_hz"] == pytest.approx(judged.worst_corner_nadir_hz, abs=2e-3)


def test_how_often_each_level_is_passed():
    result = compared(1, 10).dispatches["verified"]
    judged = verdict(result, draws=64, every_outage=True)
    per_year = [8760 * judged.weights[judged.nadirs_hz < hz].sum() for hz in result.risk.frequency_hz]
    assert result.risk.per_year.tolist() == pytest.approx(per_year, abs=0.02 * per_year[0])


def test_a_random_search_finds_less_than_half_a_percent():
    results = compared(1, 10).dispatches
    starts = [np.array([one.point.p_mw, one.point.reserve_mw]) for one in results.values()]
    found = judge(generated(1, 10), *searched(generated(1, 10), starts, generations=15), draws=64)
    assert verdict(results["verified"], draws=64).total_cost < 1.005 * found.total_cost


def two_units(**changes):
    """With no relays, the loss of the cheap unit is borne by the dear one's reserve or not at all."""
    cheap = Unit("cheap", "1", "steam", 100, 10, outage_prob=1e-5, h_s=4, **changes)
    return plate([cheap, Unit("dear", "1", "steam", 300, 30, 1, 2, outage_prob=0, h_s=4)], 150)


@pytest.mark.parametrize("method", ["dynamic", "verified"])
def test_a_collapse_is_avoided_even_where_it_would_be_cheaper(method):
    safe, priced = (dynsr.dispatch(two_units(), method, allow_collapse=allow) for allow in (False, True))
    assert (safe.summary["collapses"], safe.summary["status"]) == (0, "ok")
    assert 55.004 < safe.summary["worst_corner_nadir_hz"] < 55.1
    assert priced.summary["total_cost"] < safe.summary["total_cost"]
    assert priced.summary["status"] == "1 outage collapses the system"
    assert "collapses the system." in dispatch_answer(priced)[0]


@pytest.mark.parametrize("method", ["dynamic", "verified"])
def test_a_collapse_that_cannot_be_avoided_is_the_headline_and_excuses_no_other(method):
    stuck = Unit("stuck", "1", "nuclear", 400, 1, 400, must_run=True, outage_prob=1e-6)
    system = two_units().with_demand(550)
    result = dynsr.dispatch(system.replace(units=(*system.units, stuck)), method)
    assert result.outages.outage[
        result.outages.worst_corner_collapsed & result.outages.credible
    ].tolist() == ["stuck"]
    assert (
        "stuck collapses the system, and no dispatch was found that avoids it" in dispatch_answer(result)[0]
    )


@pytest.mark.parametrize("method", ["economic", "verified"])
def test_a_limit_holds_at_the_worst_corner(method):
    """The cheap unit may produce 2·ΣH·S·RoCoF / f0 of the other: 40 MW as stated, 36 with a tenth less."""
    result = dynsr.dispatch(two_units(), method, max_rocof_hz_s=1.0, strict_limits=True)
    assert result.units.p_mw[0] == pytest.approx(36, rel=2e-4)
    assert (result.summary["limits_hold_in_ranges"], result.summary["limit_breaks_per_year"]) == (True, 0)


@pytest.mark.parametrize("method", ["economic", "verified"])
def test_a_limit_that_holds_only_as_stated_says_how_often_it_breaks(method):
    system = two_units(p_min_mw=38, must_run=True).replace_unit("cheap", p_max_mw=38)
    result = dynsr.dispatch(system, method, 100 if method == "economic" else None, max_rocof_hz_s=1.0)
    # It breaks where the inertia is below 38 / 40 of that stated: in a quarter of the range.
    assert result.summary["limit_breaks_per_year"] == pytest.approx(8760e-5 / 4, rel=0.04)
    assert "limits_at_stated_values" in [note.code for note in result.notes]
    assert "a limit would be broken once in 4" in " ".join(dispatch_answer(result))
    with pytest.raises(InfeasibleError, match=r"RoCoF is 1\.056 Hz/s at the worst corner"):
        dynsr.dispatch(system, method, max_rocof_hz_s=1.0, strict_limits=True)


@pytest.mark.parametrize("method", ["economic", "verified"])
def test_no_shedding_keeps_clear_of_a_quick_stage_below_a_slow_one(method):
    stages = (SheddingStage("slow", 59.5, 5, 25), SheddingStage("quick", 58.8, 10, 0.1))
    free, held = (
        dynsr.dispatch(two_units().replace(ufls=stages), method, no_shedding=no) for no in (False, True)
    )
    assert free.summary["sheds_per_year"] > 0 == held.summary["sheds_per_year"]
    assert held.summary["worst_corner_nadir_hz"] < 59.5


def test_the_fewest_units_on_line_are_generators_that_spin():
    units = [Unit(f"G{k}", "1", "diesel", 10, 100 + k, 2, 1) for k in range(4)]
    system = plate([*units, Unit("store", "1", "battery", 5, 500)], 9)
    assert dynsr.dispatch(system, "economic", 0, min_online=3).units.p_mw.tolist() == [5, 2, 2, 0, 0]
    with pytest.raises(InfeasibleError, match="5 synchronous generators must run, and only 4 can"):
        dynsr.dispatch(system, min_online=5)


@pytest.mark.parametrize("method", ["dynamic", "verified"])
def test_of_equal_costs_it_takes_the_safer(method):
    """Reserve is free, and damping alone would keep the loss of a small unit clear of any trouble."""
    system = two_units().replace_unit("cheap", p_max_mw=2).replace_unit("dear", reserve_cost=0)
    result, bare = dynsr.dispatch(system, method).summary, dynsr.dispatch(system, "economic", 0).summary
    assert result["total_cost"] == pytest.approx(bare["total_cost"])
    assert result["worst_nadir_hz"] > 59.9 > 59.5 > bare["worst_nadir_hz"]


def test_a_contingency_with_no_probability_that_sheds_is_in_the_headline_and_the_frontier():
    units = [Unit(name, "1", "steam", 200, 20, 10, 2, outage_prob=0, h_s=5) for name in "AB"]
    link, stage = dynsr.Contingency("link", loss_mw=20), SheddingStage("1", 59, 20, 0.1)
    result = dynsr.requirement(plate(units, 150, contingencies=(link,), ufls=(stage,)))
    headline = dispatch_answer(result.dispatch, result.frontier)[0]
    assert "The loss of link sheds load" in headline and "Never shedding would cost" in headline
    assert result.frontier["outages_that_shed"].tolist() == [1, 0]


def test_a_dispatch_on_the_edge_of_a_collapse_says_so_first():
    result = dynsr.dispatch(two_units(), "verified")
    assert "the loss of cheap stops only 0.01 Hz short of a collapse" in dispatch_answer(result)[0]


def test_ranges_above_the_stated_values_excuse_no_collapse_at_those():
    system = two_units().replace(inertia_range=(1.3, 1.5), load_damping_range=(3, 4), delivery_range=(1, 1))
    for method in ("dynamic", "verified"):
        outages = dynsr.dispatch(system, method).outages
        assert not outages.collapsed[outages.credible].any()


def test_a_settled_limit_that_rests_on_a_stage_is_not_claimed_inside_the_ranges():
    """Damping alone leaves 60 Hz · (1 − 4 / (200 · factor)): below the stage for a factor under 0.8."""
    units = [
        Unit("A", "1", "nuclear", 4, 1, 4, must_run=True),
        Unit("B", "1", "nuclear", 300, 9, h_s=0.5, outage_prob=0),
    ]
    system = plate(units, 200, ufls=(SheddingStage("1", 58.5, 2, 0.1),))
    result = dynsr.dispatch(system, "economic", 0, min_settled_hz=58.7)
    summary, chance = result.summary, (1.2 / 1.3 - 0.8) / 1.0
    assert summary["limit_breaks_per_year"] == pytest.approx(8760 * system.outage_probs[0] * chance, rel=0.1)
    assert not summary["limits_hold_in_ranges"] and "just fail to act" in " ".join(result.notes)
