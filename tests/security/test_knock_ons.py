"""Trips that follow any outage, ramps that outlast the horizon, and what a result says of them."""

import pandas as pd
import pytest
from pytest import approx

import dynsr
from dynsr import Bus, Contingency, InputError, Unit
from dynsr.model.equipment import UnitRelay
from dynsr.model.series import Series
from dynsr.planning.resizing import scaled
from dynsr.report.schedule.operation import Operation, stack_figure
from tests.dynamics.network.grids import triangle
from tests.security.test_hazards import cheapest, fifty, gas, sunny_island
from tests.simulation.test_hazards import INERTIA, bare

EMBEDDED = Contingency("*", loss_mw=60, rocof_hz_s=0.5, delay_s=0.1)


def codes(result):
    return {note.code for note in getattr(result, "notes", result)}


@pytest.mark.parametrize("how", [{"trip": "sun"}, {"trip": "x"}, {"events": ["200MW@0"]}])
def test_embedded_generation_trips_after_a_unit_a_contingency_or_an_event(how):
    result = dynsr.simulate(bare(Contingency("x", loss_mw=200), EMBEDDED), horizon_s=2, **how)
    # At 1 Hz/s, the mean over 0.5 s passes the setting at 0.25 s.
    expected_hz = 60 - 60 * (200 * 2 + 60 * (2 - 0.35)) / INERTIA
    assert result.outages.loc[0, ["final_hz", "knock_on_mw"]].tolist() == approx([expected_hz, 60], abs=1e-3)


def test_it_is_no_outage_of_its_own_and_a_gentle_fall_leaves_it():
    system = bare(Contingency("x", loss_mw=50), EMBEDDED)
    result = dynsr.simulate(system, horizon_s=2, rocof_window_s=0.5)
    assert result.outages.set_index("outage")["knock_on_mw"].drop("big").to_dict() == {"sun": 60, "x": 0}
    assert scaled(system, ["sun"], 0).knock_ons == system.knock_ons


@pytest.mark.parametrize("how", [{"trip": "x"}, {"events": ["20MW@0"]}])
def test_it_trips_on_the_network_model_too(how):
    rows = Contingency("x", loss_mw=20), Contingency("*", loss_mw=5, rocof_hz_s=0.01)
    result = dynsr.simulate(triangle().replace(contingencies=rows), model="network", horizon_s=1, **how)
    assert result.outages.loc[0, ["loss_mw", "knock_on_mw"]].tolist() == approx([25, 5])


def test_a_dispatch_allows_for_it_and_says_so():
    plain, how = fifty(gas(), 1500), {"min_nadir_hz": 49, "uncertainty": False}
    system = plain.replace(contingencies=(Contingency("*", loss_mw=60, rocof_hz_s=0.2),))
    unaware, result = cheapest(plain, **how), cheapest(system, **how)
    assert dynsr.simulate(system, dispatch=unaware).outages["nadir_hz"].min() < 48.95
    assert 49 <= dynsr.simulate(system, dispatch=result).outages["nadir_hz"].min() < 49.05
    assert "which trips 60.0 MW of infeed" in str(result) and "knock_on_trips" in codes(result)
    assert result.summary["covers"] == "any one of 7 units, with any knock-on trips"


def test_a_dispatch_tells_of_units_that_their_own_relays_trip():
    units = [*gas(), Unit("Rooftops", "1", "solar", 60, 0)]
    system = fifty(units, 1500, protection=(UnitRelay("Rooftops", rocof_hz_s=0.2),))
    assert "units_tripped_by_relays" in codes(dynsr.dispatch(system, "largest-unit", uncertainty=False))


def test_a_cloud_that_outlasts_the_horizon_is_followed_to_its_end():
    """With a takeover so slow, a long simulation gives the same nadir."""
    cloud = Contingency("Cloud", unit="Solar", share_pct=40, ramp_s=60)
    system = sunny_island(cloud).replace(takeover_s=3600)
    result = dynsr.dispatch(system, "largest-unit", uncertainty=False)
    cut_short, whole = (dynsr.simulate(system, "Cloud", result, horizon_s=s) for s in (30, 90))
    falls_hz = [
        50 - one.outages.set_index("outage")["nadir_hz"]["Cloud"] for one in (result, whole, cut_short)
    ]
    assert falls_hz[0] == approx(falls_hz[1], rel=0.03) and falls_hz[2] < 0.6 * falls_hz[1]
    assert "ramp_past_horizon" in codes(result)


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ({"loss_mw": 5}, "a name of its own"),
        ({"unit": "sun", "below_hz": 59}, "protection.csv"),
        ({"loss_mw": 5, "below_hz": 59, "outage_prob": 0.001}, "Leave it blank"),
        ({"loss_mw": 5, "below_hz": 0.5}, "not its fall"),
    ],
)
def test_bad_rows_are_refused(values, remedy):
    with pytest.raises(InputError, match=remedy):
        dynsr.check(bare(Contingency("*", **values)))


def test_rows_that_can_do_nothing_are_warned_of():
    rows = Contingency("x", injection="1"), Contingency("*", loss_mw=5, rocof_hz_s=500)
    assert {"no_injection_to_lose", "rocof_in_mhz"} <= codes(dynsr.check(bare(*rows)))
    assert "no_injection_to_lose" not in codes(dynsr.check(bare(rows[0], injection_mw=50)))


def test_a_day_shows_its_import_its_first_start_and_the_downward_price():
    units = [
        Unit(name, "1", "gas", 400, 50, 100, 2, reserve_down_cost=3, outage_prob=0, initial_status_h=hours)
        for name, hours in (("On", 5), ("Off", -5))
    ]
    series = Series(pd.DatetimeIndex(["2027-01-15"]), {"load": (["total"], [[700]])})
    system = fifty(units, 0, series=series).replace(
        buses=(Bus("1", 700, injection_mw=100),), contingencies=(Contingency("Mill", loss_mw=-50),)
    )
    day = dynsr.schedule(system, method="largest-unit", uncertainty=False, workers=1)
    assert day.hours["reserve_down_price"].tolist() == approx([3], abs=1e-3)
    assert "A MW of it is priced at $3.00" in str(day)
    operation = Operation.of(system, day.hours, day.units_by_day(), day.step_h, day.online_before)
    assert operation.totals().set_index("unit")["starts"].to_dict() == {"On": 0, "Off": 1}
    layers = stack_figure(operation).axes[0].collections
    assert layers[-1].get_paths()[0].vertices[:, 1].max() == approx(700)
