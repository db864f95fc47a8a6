"""Days that are easily called infeasible when they are not, or answered wrongly without a word."""

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr.model.series import Series
from tests.scheduling.cases import outputs, through_time, unit

CHEAP, DEAR = unit("A", 100, 10), unit("B", 100, 90)


def warned(result, words):
    return any(words in note for note in result.notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    ("down_h", "quiet", "stretch_days"), [(36, 2, 9), (36, 2, 2), (60, 4, 9), (60, 4, 2)]
)
def test_a_unit_stays_on_for_a_peak_beyond_the_look_ahead(schedule, down_h, quiet, stretch_days):
    """Coal loses money at 25 MW, but once stopped could not be back for the 150 MW."""
    coal = unit("Coal", 100, 10, p_min_mw=20, no_load_cost=3000, min_down_h=down_h)
    loads_mw = [90] * 3 + [25] * quiet + [150] + [90] * 6
    system = through_time([coal, DEAR], loads_mw, "12h")
    result = schedule(system, days=len(loads_mw) // 2, look_ahead_h=0, stretch_days=stretch_days)
    assert outputs(result)["Coal"].tolist() == pytest.approx([min(mw, 100) for mw in loads_mw], abs=0.01)
    assert dynsr.audit_schedule(system, result.units, result.summary["operating_cost"]) == []


def test_a_day_that_its_initial_state_rules_out_says_so(schedule):
    system = through_time([unit("A", 100, 10, p_min_mw=5, min_down_h=3), DEAR], [150, 150])
    state = pd.DataFrame({"unit": ["A", "B"], "p_mw": [0, 50], "unchanged_h": [1, None]})
    assert "not from the one in --initial" in schedule(system, initial=state).days["status"][0]


@pytest.mark.parametrize(("loads_mw", "store_mw"), [([40, 90], -20), ([70, 240], 40)])
def test_dynamic_schedules_a_period_that_a_full_store_could_not_serve_for_an_hour(
    schedule, loads_mw, store_mw
):
    store = unit("S", 50, 0, "battery", p_min_mw=-50, energy_mwh=20, stored_mwh=10)
    units = [unit("A", 100, 10, p_min_mw=60, must_run=True), DEAR, store]
    result = schedule(through_time(units, loads_mw, "15min", voll=1000))
    assert result.summary["infeasible_days"] == 0
    assert max(outputs(result)["S"] / store_mw) >= 1 - 1e-6


def test_dynamic_covers_a_large_unit_that_is_out_in_the_typical_period(schedule):
    big = unit("Big", 60, 1, "nuclear", r_max_pct=0, outage_prob=0.02)
    units = [big, *(unit(f"G{k}", 25, 30, reserve_cost=2, outage_prob=1e-4) for k in range(12))]
    alone, among = (
        schedule(through_time(units, [200] * len(shares), voll=5000, availability={"Big": shares}))
        for shares in ([1], [1, 0, 0])
    )
    assert alone.hours["reserve_mw"][0] > 30
    assert among.hours["reserve_mw"][0] == pytest.approx(alone.hours["reserve_mw"][0], abs=0.01)


def test_a_period_with_no_load_is_scheduled(schedule):
    result = schedule(through_time([CHEAP, DEAR], [50, 0, 50], voll=1000))
    assert outputs(result).sum(axis=1).tolist() == pytest.approx([50, 0, 50], abs=1e-6)


@pytest.mark.parametrize("fields", [{"start_cost": 500}, {"min_up_h": 3}])
def test_a_pumped_store_that_waits_stays_on_line(schedule, fields):
    """It pumps 20 MWh at 10 $, waits an hour, and saves 90 $ on each."""
    store = unit("S", 20, 0, "hydro", p_min_mw=-20, energy_mwh=20, stored_mwh=0, **fields)
    units = [CHEAP, unit("M", 100, 30), DEAR, store]
    state = pd.DataFrame({"unit": list("AMBS"), "p_mw": [50, 0, 0, 0]})
    result = schedule(through_time(units, [50, 150, 250]), initial=state)
    assert outputs(result, "online")["S"].all()
    expected = 500 + 2500 + 8500 - 20 * 80 + store.start_cost
    assert result.summary["operating_cost"] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("fields", [{}, {"efficiency_pct": 80}, {"start_cost": 5}])
def test_a_pumped_store_pumps_under_equal_and_then_holds_no_reserve(schedule, fields):
    """It fills at 10 $, and at the peak stands in for a unit at 90 $."""
    store = unit("S", 20, 0, "hydro", p_min_mw=-20, energy_mwh=20, stored_mwh=0, **fields)
    system = through_time([CHEAP, DEAR, store], [50, 150])
    result = schedule(system, method="equal", requirement=7)
    p_mw, reserve_mw = outputs(result), outputs(result, "reserve_mw")
    share, most_mwh = 7 / 150, 20 * store.efficiency_pct / 100
    peak_mw = min(20 / (1 + share), most_mwh / (1 + share / 4))  # its reserve must last a quarter of an hour
    pumped_mw = peak_mw * (1 + share / 4) * 100 / store.efficiency_pct
    assert p_mw["S"].tolist() == pytest.approx([-pumped_mw, peak_mw], rel=1e-3)
    assert reserve_mw.iloc[0].tolist() == pytest.approx([7, 0, 0], rel=0.011)
    assert (reserve_mw / p_mw).iloc[1].tolist() == pytest.approx([share] * 3, rel=0.011)


@pytest.mark.parametrize("kind", ["battery", "hydro"])
def test_a_store_whose_reserve_is_capped_by_its_output_still_charges(schedule, kind):
    store = unit("S", 20, 0, kind, p_min_mw=-20, energy_mwh=20, stored_mwh=0, r_max_pct=10)
    assert outputs(schedule(through_time([CHEAP, DEAR, store], [50, 150])))["S"].tolist() == [-20, 20]


def test_a_store_that_cannot_be_refilled_is_named_with_its_penalty(schedule):
    store = unit("S", 50, 0, "battery", p_min_mw=-50, energy_mwh=100, stored_mwh=80)
    result = schedule(through_time([CHEAP, store], [95, 130, 95]))
    assert warned(result, "S cannot be refilled to 80 MWh, by 20 MWh. A penalty of 1,000 $/MWh")
    assert not warned(schedule(through_time([CHEAP, store], [80, 130, 80])), "refilled")


def test_water_that_must_run_at_night_does_not_cost_the_look_ahead(schedule):
    units = [CHEAP, unit("Dam", 100, 0, daily_energy_mwh=100)]
    result = schedule(through_time(units, [50] * 8, "6h", minimum={"Dam": [10, 0, 0, 0] * 2}))
    assert not warned(result, "look-ahead")
    assert 6 * outputs(result)["Dam"].sum() == pytest.approx(100)


def test_part_of_a_day_is_not_passed_off_as_a_whole_one(schedule):
    result = schedule(through_time([CHEAP], [50] * 6, "6h", start="2025-03-03 18:00"), days=3)
    assert warned(result, "only 6 h of 2025-03-03, from 18:00")
    assert warned(result, "only 6 h of 2025-03-05, from 00:00")
    assert not warned(result, "2025-03-04")


def test_a_series_may_begin_on_a_day_with_no_midnight(schedule):
    result = schedule(through_time([CHEAP], [50] * 23, start="2025-09-07 01:00", zone="America/Santiago"))
    assert result.summary["hours"] == 23
    assert not warned(result, "holds only")


def test_a_long_shortage_is_told_once_at_its_worst(schedule):
    (status,) = schedule(through_time([CHEAP], [50, 110, 130, 120])).days["status"]
    assert status == (
        "No dispatch is feasible. At 02:00: Generation is short by 30 MW: add capacity or lower the load. "
        "That is the worst of 3 such periods, from 01:00 to 03:00."
    )


def test_a_ramp_that_cannot_be_met_is_not_blamed_on_capacity(schedule):
    (status,) = schedule(through_time([unit("A", 200, 10, ramp_mw_per_min=0.5)], [50, 150])).days["status"]
    assert "by 70 MW, because of ramps" in status


@pytest.mark.parametrize(("stored_mwh", "share"), [(0, 0.3), (1, 0.2)])
def test_equal_asks_of_a_low_battery_only_what_its_charge_backs(schedule, stored_mwh, share):
    """50 MW · share + 4 MW · share / (1 + share) for each MWh is the requirement."""
    store = unit("S", 50, 0, "battery", p_min_mw=-50, energy_mwh=20, stored_mwh=stored_mwh)
    requirement_mw = 50 * share + 4 * stored_mwh * share / (1 + share)
    result = schedule(through_time([CHEAP, store], [50]), method="equal", requirement=requirement_mw)
    held_mw = outputs(result, "reserve_mw").iloc[0].tolist()
    assert held_mw == pytest.approx([50 * share, requirement_mw - 50 * share], rel=0.011, abs=1e-6)


def test_a_small_day_of_unlinked_periods_costs_what_its_hours_do(schedule):
    sets = [(2.0, 170, 782)] * 3 + [(1.0, 85, 850)] * 2
    units = tuple(
        dynsr.Unit(f"DG{k}", "1", "diesel", mw, cost, 0.3 * mw, no_load_cost=no_load)
        for k, (mw, no_load, cost) in enumerate(sets)
    )
    stages = (dynsr.SheddingStage("1", 48.5, 15, 0.2), dynsr.SheddingStage("2", 48.0, 22, 0.2))
    times, loads_mw = pd.date_range("2027-03-01", periods=6, freq="4h"), [2.4, 2.65, 2.65, 2.7, 3.85, 3.2]
    series = Series(times, {"load": (["total"], np.array(loads_mw)[:, None])})
    system = dynsr.System(units, (dynsr.Bus("1", 4.0),), ufls=stages, nominal_hz=50, series=series)
    how = {"method": "economic", "requirement": 0, "no_shedding": True}
    hours = sum(4 * dynsr.dispatch(system.at(time), **how).summary["operating_cost"] for time in times)
    day = schedule(system, mip_gap=1e-3, max_nodes=200, **how).summary["operating_cost"]
    assert day == pytest.approx(hours, rel=1.5e-3)
