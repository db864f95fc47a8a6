"""The search finds an answer where there is one, keeps the grid formed, and says why where there is none."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import dynsr
from dynsr import Contingency, InfeasibleError, SheddingStage, Unit
from dynsr.model.market import Market, Need, Offer
from dynsr.model.series import Series
from studies.seeded import grid
from studies.validation.enumeration import disorders, false_refusals
from tests.scheduling.cases import outputs, through_time
from tests.systems import plate

STAGES = tuple(SheddingStage(str(k + 1), 48.8 - 0.4 * k, 15, 0.15) for k in range(3))


def gas_and_battery(battery_mw=10.0):
    """The battery could cover the loss of the cheapest unit, but cannot form the grid."""
    units = [
        Unit(f"G{k + 1}", "1", "gas", 12, cost, 2, 3, outage_prob=2e-3, h_s=5, no_load_cost=40)
        for k, cost in enumerate((35, 100, 110))
    ]
    units.append(Unit("Battery", "1", "battery", battery_mw, 0, -battery_mw, 2, energy_mwh=battery_mw))
    return through_time(units, [11, 11], "12h", voll=4000).replace(nominal_hz=50, ufls=STAGES)


def sunny(diesels=2):
    units = [Unit(f"D{k}", "1", "diesel", 2.8, 790, 0.84) for k in range(diesels)]
    return plate(
        [*units, Unit("Solar", "1", "solar", 4.5, 0)], 4, nominal_hz=50, ufls=STAGES, voll_per_mwh=15000
    )


def running(result):
    return result.units.query("p_mw > 0")["unit"].tolist()


@pytest.mark.parametrize("limit", [{}, {"min_nadir_hz": 47.5}])
def test_a_big_battery_leaves_two_machines_online_all_day(limit, tmp_path):
    result = dynsr.schedule(gas_and_battery(), workers=1, store=tmp_path, **limit)
    assert result.days["status"].tolist() == ["ok"]
    assert outputs(result).mean()[["G1", "G2", "G3"]].tolist() == approx([9, 2, 0], abs=1e-3)


def test_a_market_with_a_big_battery_clears_as_the_dispatch_does():
    market = dynsr.secure_market(None, gas_and_battery(), min_nadir_hz=47.5)
    dispatch = dynsr.dispatch(gas_and_battery(), "economic", 0, min_nadir_hz=47.5)
    assert market.unit_prices["p_mw"][1:3].tolist() == approx([2, 0])
    costs = market.summary["bid_cost"], dispatch.summary["operating_cost"]
    assert costs == approx((9 * 35 + 2 * 100 + 80,) * 2)


def test_a_sunny_hour_costs_no_more_than_with_two_diesels_forced_on(tmp_path):
    system = dynsr.load("diesels").replace_unit("Battery", p_max_mw=4, p_min_mw=-4, energy_mwh=1)
    noon = {"load": (["total"], [[7.8]]), "maximum": (["Solar"], [[4.6]])}
    system = system.replace(series=Series(pd.DatetimeIndex(["2027-01-15"]), noon))
    free, forced = (
        dynsr.schedule(
            system, cyclic=True, min_nadir_hz=48, min_online=count, workers=1, store=tmp_path
        ).summary
        for count in (None, 2)
    )
    assert free["status"] == "ok" and free["total_cost"] <= forced["total_cost"] * (1 + 1e-3)


def test_the_size_does_not_depend_on_the_placeholder():
    how = {"cost_per_mw_year": 20000, "cost_per_mwh_year": 10000, "hours": [0.25], "method": "largest-unit"}
    small, large = (
        dynsr.size(gas_and_battery(mw).replace(series=None), "Battery", workers=1, **how).summary
        for mw in (3, 300)
    )
    assert small["p_max_mw"] > 0 and large["p_max_mw"] == approx(small["p_max_mw"])


@pytest.mark.parametrize("method", ["equal", "economic", "largest-unit", "dynamic", "verified"])
def test_every_method_forms_the_grid(method):
    result = dynsr.dispatch(sunny(), method, 0 if method in ("equal", "economic") else None)
    # Those that rule out a collapse need a second diesel for the loss of the first, as the N-1 rule does.
    assert len(running(result)) - 1 == (1 if method in ("equal", "economic") else 2)


def test_a_collapse_that_is_allowed_lifts_the_rule():
    assert running(dynsr.dispatch(sunny(), "economic", 0, allow_collapse=True)) == ["Solar"]
    limited = dynsr.dispatch(sunny(), "economic", 0, allow_collapse=True, no_shedding=True)
    assert running(limited) == ["Solar"] and "grid_not_formed" in {note.code for note in limited.notes}


def test_a_grid_forming_battery_lets_the_diesels_stop():
    battery = Unit("Battery", "1", "battery", 2, 900, -2, energy_mwh=2, grid_forming=True)
    system = sunny().replace(units=(*sunny().units, battery))
    assert running(dynsr.dispatch(system, "dynamic", no_shedding=True)) == ["Solar"]


@pytest.mark.parametrize("load_mw", [4, 7])
def test_on_the_network_too_a_battery_with_inertia_forms_the_grid(load_mw):
    battery = Unit("Battery", "1", "battery", 4, 900, -4, h_s=4, energy_mwh=4)
    system, how = (
        sunny().replace(units=(*sunny().units, battery)).with_demand(load_mw),
        {"model": "network", "horizon_s": 10},
    )
    result = dynsr.dispatch(system, "economic", 0, min_nadir_hz=48, uncertainty=False, **how)
    outages = dynsr.simulate(system, "all", result, **how).outages
    assert (running(result) == ["Solar"]) == (load_mw == 4)
    assert (outages["nadir_hz"][outages["credible"]] >= 48).all()


def test_units_that_trip_together_do_not_form_the_grid_for_each_other():
    both = tuple(Contingency("Bus fault", unit=name) for name in ("D0", "D1"))
    system = sunny(3).replace(contingencies=both).replace_unit("D2", energy_cost=900)
    assert "D2" in running(dynsr.dispatch(system, "economic", 0, min_nadir_hz=46.5, uncertainty=False))


def test_a_system_with_nothing_to_form_the_grid_is_dispatched_with_a_warning():
    result = dynsr.dispatch(sunny(0), "verified")
    assert running(result) == ["Solar"] and "no_grid_forming_unit" in {note.code for note in result.notes}


def test_minimum_outputs_above_the_load_name_the_rule():
    with pytest.raises(InfeasibleError, match=r"form the grid.*--allow-collapse"):
        dynsr.dispatch(sunny().with_demand(0.5), "economic", 0)


def test_a_market_in_which_nothing_forms_the_grid_is_refused():
    offers = Market((Offer(1, "Solar", "energy", 4.5, 0),), (Need(1, "energy", 4),))
    with pytest.raises(InfeasibleError, match="No grid-forming unit can run"):
        dynsr.secure_market(offers, sunny(), cover_largest=True)


def test_a_refusal_says_what_was_tried_and_what_would_help():
    """0.84 MW · 50 Hz / (2 · 4.2 MW·s) is 5 Hz/s."""
    with pytest.raises(InfeasibleError, match=r"RoCoF is 5\.000 Hz/s") as caught:
        dynsr.dispatch(sunny(), "verified", no_shedding=True, max_rocof_hz_s=2)
    assert re.search(r"most secure .*: 2 of 2 grid-forming units online.* add inertia", str(caught.value))
    with pytest.raises(InfeasibleError, match="Nothing is left to form the grid") as caught:
        dynsr.dispatch(sunny(1), "economic", 0, min_nadir_hz=47)
    assert "Loosen" not in str(caught.value)


def test_a_unit_that_cannot_be_made_safe_is_left_off():
    """With every unit online, the large one's least output is too much to lose."""
    large = replace(sunny().units[0], unit="Large", p_max_mw=6, p_min_mw=2.3, energy_cost=1)
    result = dynsr.dispatch(sunny().replace(units=(large, *sunny().units)), "economic", 0, max_rocof_hz_s=5.6)
    assert running(result) == ["D0", "D1", "Solar"] and result.summary["limits_hold_in_ranges"]


def test_a_hydro_unit_is_not_given_reserve_that_deepens_the_nadir():
    """Its power first falls as its gate opens. All its headroom misses the limit, and half does not."""
    system = grid(1, 5)
    point = dynsr.dispatch(system, "economic", 0, min_nadir_hz=48, strict_limits=True).point
    system = system.replace(
        units=tuple(replace(unit, p_mw=p_mw) for unit, p_mw in zip(system.units, point.p_mw, strict=True))
    )
    offers = [Offer(1, unit.unit, "spin", unit.p_max_mw, unit.reserve_cost) for unit in system.units]
    result = dynsr.secure_market(
        Market(tuple(offers), (Need(1, "spin", 0),)), system, min_nadir_hz=48, strict_limits=True
    )
    assert result.summary["worst_corner_nadir_hz"] >= 48


def test_a_battery_discharges_though_the_diesels_first_held_no_reserve_for_its_loss():
    """At their limits the diesels can bear no loss at all, which must not teach that reserve is useless."""
    units = [
        Unit(f"D{k}", "1", "diesel", mw, 240 + 5 * k, 0.3 * mw, no_load_cost=50, mva=1.25 * mw)
        for k, mw in enumerate((3, 3, 2))
    ]
    units.append(
        Unit("Battery", "1", "battery", 6, 100, -6, outage_prob=2e-4, energy_mwh=16, grid_forming=True)
    )
    loose, tight = (
        dynsr.dispatch(plate(units, 5), "largest-unit", min_nadir_hz=hz, strict_limits=True)
        for hz in (59.3, 59.4)
    )
    assert loose.units["p_mw"].iloc[-1] > 0.1
    assert loose.summary["operating_cost"] <= tight.summary["operating_cost"]


def test_largest_unit_falls_back_to_the_stated_values_with_the_prices_of_its_bids():
    """With one diesel it falls short, which must not stay allowed in the next solve."""
    result = dynsr.dispatch(sunny(3).with_demand(6), "largest-unit", max_rocof_hz_s=2.6)
    assert not result.summary["limits_hold_in_ranges"] and result.units["energy_price"].max() <= 790


def test_the_limit_that_a_refusal_suggests_can_be_met():
    with pytest.raises(InfeasibleError) as caught:
        dynsr.dispatch(sunny(), "economic", 0, min_nadir_hz=49.9)
    suggested_hz = float(re.search(r"Loosen the limit to ([\d.]+) Hz", str(caught.value))[1])
    assert (
        dynsr.dispatch(sunny(), "economic", 0, min_nadir_hz=suggested_hz).summary["worst_nadir_hz"]
        < suggested_hz + 0.02
    )


def test_a_time_limit_is_no_ground_to_refuse():
    result = dynsr.dispatch(gas_and_battery(), "verified", min_nadir_hz=49, time_limit_s=1e-6)
    assert result.summary["limits_hold_in_ranges"] and not result.summary["converged"]


def test_a_markets_gap_is_that_of_its_search():
    best, rough = (
        dynsr.secure_market(None, grid(0, 14), min_nadir_hz=49.1, gap=gap).summary for gap in (0, 0.2)
    )
    assert rough["gap"] > 1e-4 and rough["bid_cost"] * (1 - rough["gap"]) <= best["bid_cost"] * 1.001


@pytest.mark.parametrize("seed", range(4))
def test_hour_day_and_market_find_what_an_enumeration_finds(seed):
    assert list(false_refusals(seed)) == []


@pytest.mark.parametrize(("seed", "method"), [*((seed, "economic") for seed in range(4)), (4, "verified")])
def test_fewer_choices_cost_no_less(seed, method):
    assert list(disorders(seed, method)) == []
