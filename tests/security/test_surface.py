"""The security surface, beside simulation at points that it was not fitted to."""

import numpy as np
import pytest

import dynsr
from dynsr import SheddingStage, Unit
from dynsr.model.equipment import UnitRelay
from dynsr.security.limits import Criteria
from dynsr.security.snapshot import Snapshot
from dynsr.security.surface import Surface, sampled
from tests.scheduling.cases import through_time
from tests.systems import random_system


def surface_of(system, **limit):
    snapshot = Snapshot.checked(system, losses=False, **limit)
    level = Criteria.of(snapshot, False).levels[0]
    return Surface.fitted(sampled(snapshot, level), 5, 0.02), sampled(snapshot, level, 12, seed=1)


def test_it_serves_a_fleet_whose_governors_all_differ():
    surface, fresh = surface_of(random_system(3, units=40).replace(ufls=()), min_nadir_hz=59.3)
    assert len(fresh) == 12
    assert abs(surface.errors(fresh)).mean() < 0.04


def test_for_rocof_it_is_the_swing_equation():
    system = random_system(4, units=12)
    surface, fresh = surface_of(system, max_rocof_hz_s=1.0, uncertainty=False)
    found_mw = [surface.secure_loss_mw(*one[:3]) for one in fresh]
    inertia_mws = np.array([system.inertia_mws @ one.survivors for one in fresh])
    assert found_mw == pytest.approx(2 * inertia_mws / 60, rel=2e-3)


def test_the_order_of_the_units_does_not_matter():
    system = random_system(5, units=10).replace(ufls=())
    found = [
        surface_of(system.replace(units=units), min_nadir_hz=59.0)
        for units in (system.units, system.units[::-1])
    ]
    first, second = ([surface.secure_loss_mw(*one[:3]) for one in fresh] for surface, fresh in found)
    assert first == pytest.approx(second, rel=1e-3)


@pytest.mark.parametrize("unlike", ["relays trip wind that is becalmed", "a battery is only in the series"])
def test_a_period_that_is_unlike_the_tables_costs_what_its_hour_does(unlike, tmp_path):
    units = [Unit(f"G{k}", "1", "steam", 200, 40 + 3 * k, 60, 2, h_s=6, no_load_cost=900) for k in range(12)]
    if "wind" in unlike:
        others, mw = [Unit(f"W{k}", "1", "wind", 100, 0) for k in range(6)], 1
    else:
        others, mw = [Unit("Battery", "1", "battery", 0, 500, mva=150)], 150
    system = through_time(units + others, [1000], wind={one.unit: [mw] for one in others}).replace(
        ufls=(SheddingStage("1", 57.6, 10, 0.2),),
        protection=tuple(UnitRelay(one.unit, below_hz=59.5) for one in others if one.type == "wind"),
    )
    how = {"min_nadir_hz": 58.8, "uncertainty": False}
    hour = dynsr.dispatch(system.at(system.series.times[0]), "economic", 0, **how)
    day = dynsr.schedule(system, method="economic", requirement=0, workers=1, store=tmp_path, **how)
    assert day.hours["operating_cost"][0] == pytest.approx(hour.summary["operating_cost"], rel=0.012)
