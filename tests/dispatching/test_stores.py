"""In one hour, a store's charge is never free fuel, and a battery is not paid to charge."""

from dataclasses import replace

import pytest

import dynsr
from dynsr.model.stores import refill_price
from tests.scheduling.cases import through_time, two_areas, unit
from tests.systems import plate

PLAIN = {"method": "economic", "requirement": 0, "allow_collapse": True}


def island(load_mw=12, kind="battery", price=0, **store):
    units = [unit("Sun", 5, 0, "solar"), unit("Cheap", 4, 200), unit("Next", 4, 220), unit("Peak", 4, 400)]
    store = {"p_min_mw": -2, "energy_mwh": 4, "efficiency_pct": 80} | store
    return plate([*units, unit("Store", 2, price, kind, **store)], load_mw, voll_per_mwh=0)


def store_of(result):
    return result.units.set_index("unit").loc["Store"]


@pytest.mark.parametrize(("load_mw", "fuel"), [(3, 200), (8, 200), (12, 220), (14, 400), (30, 400)])
def test_a_refill_costs_the_marginal_fuel_and_the_losses(load_mw, fuel):
    system = island(load_mw)
    assert refill_price(system, system.units[-1]) == pytest.approx(fuel / 0.8)


@pytest.mark.parametrize("store", [{}, {"energy_mwh": None}, {"kind": "hydro"}, {"price": 500}])
def test_a_store_saves_no_fuel_for_nothing(store):
    result = dynsr.dispatch(island(**store), **PLAIN)
    assert store_of(result)["p_mw"] == pytest.approx(0, abs=2e-3)
    assert result.summary["operating_cost"] == pytest.approx(4 * 200 + 3 * 220, abs=1)


def test_charge_that_must_be_spent_is_paid_for_and_told():
    result = dynsr.dispatch(island(18), **PLAIN)
    assert store_of(result)[["cost", "stored_mwh"]].tolist() == pytest.approx([500, 1])
    assert any("Store from 2.00 to 1.00 MWh" in note for note in result.notes)


def test_a_stated_price_is_the_value_and_a_low_one_is_warned_of():
    result = dynsr.dispatch(island(price=50), **PLAIN)
    assert store_of(result)[["p_mw", "cost"]].tolist() == pytest.approx([2, 100])
    assert "charge_below_refill" in {note.code for note in result.notes}


def test_pumping_earns_only_the_water_that_it_stores():
    store = store_of(dynsr.dispatch(island(8, "hydro", 260), **PLAIN))
    assert store[["p_mw", "cost", "stored_mwh"]].tolist() == pytest.approx([-1, -208, 2.8], abs=2e-3)


def test_a_battery_with_no_bound_is_no_free_fuel_in_a_schedule(tmp_path):
    system = through_time(island(energy_mwh=None).units, [12, 12])
    result = dynsr.schedule(system, store=tmp_path, workers=1, **PLAIN)
    assert result.summary["operating_cost"] == pytest.approx(2 * (4 * 200 + 3 * 220), abs=2)


@pytest.mark.parametrize(("link_mw", "fuel"), [(0, 300), (1, 300), (9, 50)])
def test_a_refill_comes_from_another_area_only_over_a_link_with_room(link_mw, fuel):
    system = two_areas(link_mw, replace(unit("Store", 1, 0, "battery"), bus="2"))
    assert refill_price(system, system.units[-1]) == pytest.approx(fuel)
