"""Small files in pglib-uc's format. Each cost is worked out by hand from its model."""

import json

import pytest

import dynsr


def thermal(least_mw, most_mw, per_mwh, **changes):
    ramps = ("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit")
    return {
        "must_run": 0,
        "power_output_minimum": least_mw,
        "power_output_maximum": most_mw,
        **dict.fromkeys(ramps, most_mw),
        **{"time_up_minimum": 1, "time_down_minimum": 1},
        **{"power_output_t0": 0, "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 5},
        "startup": [{"lag": 1, "cost": 100}],
        "piecewise_production": [{"mw": mw, "cost": per_mwh * mw} for mw in (least_mw, most_mw)],
    } | changes


@pytest.fixture
def load(tmp_path):
    def written(a=(), b=(), **changes):
        running = {"power_output_t0": 20, "unit_on_t0": 1, "time_up_t0": 5, "time_down_t0": 0}
        units = {"A": thermal(20, 60, 10, **running | dict(a)), "B": thermal(10, 50, 30, **dict(b))}
        data = {"time_periods": 3, "demand": [40, 80, 40], "reserves": [0, 0, 0], "thermal_generators": units}
        (path := tmp_path / "case.json").write_text(json.dumps(data | {"renewable_generators": {}} | changes))
        return dynsr.load(path)

    return written


WIND = {"W": {"power_output_minimum": [0, 0, 25], "power_output_maximum": [0, 20, 25]}}


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, 2100),
        # B has been off for 5 h, so it starts an hour early, while that is still a hot start.
        ({"b": {"startup": [{"lag": 1, "cost": 100}, {"lag": 6, "cost": 900}]}}, 2300),
        # A can rise to 45 MW with its reserve, so B holds that, or produces.
        ({"a": {"ramp_up_limit": 25}, "reserves": [5, 0, 0]}, 2100),
        ({"a": {"ramp_up_limit": 25}, "reserves": [6, 0, 0]}, 2400),
        # The wind leaves 15 MW at the end, which only B can give.
        ({"renewable_generators": WIND}, 400 + 600 + 100 + 450),
    ],
)
def test_the_schedule_costs_the_objective(load, changes, cost):
    options = {"allow_collapse": True, "uncertainty": False, "horizon_s": 1, "mip_gap": 0, "cache": False}
    result = dynsr.schedule(load(**changes), method="economic", **options)
    assert result.days["operating_cost"].sum() == pytest.approx(cost, abs=0.1)


def test_it_is_the_same_system_once_converted(load, tmp_path):
    system = load(b={"startup": [{"lag": 1, "cost": 1}, {"lag": 6, "cost": 9}]}, renewable_generators=WIND)
    dynsr.save_system(system, tmp_path / "folder")
    back = dynsr.load(tmp_path / "folder")
    assert back.replace(notes=()) == system.replace(notes=())


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"demand": [40, 80]}, "demand is not a list of 3"),
        ({"reserves": [0, "5", 0]}, "reserves in period 2 is not a number"),
        ({"thermal_generators": []}, "not an object of units"),
        ({"b": {"ramp_up_limit": None}}, "unit B.*ramp_up_limit is missing"),
        ({"b": {"startup": []}}, "unit B.*startup is not a list"),
        ({"b": {"power_output_maximum": 70}}, "does not span"),
        ({"a": {"time_up_t0": 0}}, "time_up_t0 of 1 or more"),
    ],
)
def test_a_fault_is_named(load, changes, problem):
    with pytest.raises(dynsr.InputError, match=problem):
        load(**changes)


def test_a_field_that_is_not_read_is_warned_of(load):
    assert "unknown_field" in {note.code for note in load(b={"shutdown_cost": 5}).notes}
