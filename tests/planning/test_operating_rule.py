"""An operating rule, beside a plain simulation of points inside its cells and a count by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr.model import InfeasibleError, InputError
from tests.scheduling.cases import through_time, unit

LIMIT_HZ = 58.6
STATED = {"uncertainty": False, "workers": 1}


def sunny_island(name="D1"):
    diesel = {"no_load_cost": 60, "start_cost": 20, "h_s": 3}
    units = [
        *(unit(one, 3, 200, "diesel", p_min_mw=0.6, **diesel) for one in (name, "D2", "D3", "D4")),
        unit("Sun", 3, 0, "solar"),
    ]
    system = through_time(units, [3.1, 3.6, 6.9, 4.2], "6h", solar={"Sun": [0, 2.9, 1.2, 0]}, voll=1000)
    cloud = dynsr.Contingency("Cloud", "Sun", share_pct=90, ramp_s=0.2)
    return system.replace(contingencies=(cloud,), ufls=())


@pytest.fixture(scope="module")
def rule(tmp_path_factory):
    steps = {"load_step_mw": 1, "renewable_step_mw": 1.5, "store": tmp_path_factory.mktemp("days")}
    return dynsr.operating_rule(
        sunny_island("<b>$1$"), min_nadir_hz=LIMIT_HZ, method="largest-unit", **steps, **STATED
    )


def nadir_hz(system, names, load_mw, sun_mw):
    """Like sets share what the sun leaves, and the sun gives way to their minimum."""
    each_mw = max((load_mw - sun_mw) / len(names), 0.6)
    outputs_mw = dict.fromkeys(names, each_mw) | {"Sun": load_mw - each_mw * len(names)}
    units = tuple(replace(one, p_mw=outputs_mw.get(one.unit, 0.0)) for one in system.units)
    outages = dynsr.simulate(system.with_demand(load_mw).replace(units=units, series=None)).outages
    return outages["nadir_hz"][outages["credible"]].min()


def test_each_cell_holds_at_seeded_points_and_has_no_set_to_spare(rule):
    rng, system = np.random.default_rng(0), rule.system
    assert rule.table["secure"].all() and rule.table["lineup"].nunique() > 1
    for cell in rule.table.fillna({"renewable_limit_mw": np.inf}).itertuples():
        names, ends = cell.units_online.split("+"), (cell.renewable_from_mw, cell.renewable_mw)
        for _ in range(4):
            sun_mw = min(rng.uniform(*ends), cell.renewable_limit_mw)
            assert nadir_hz(system, names, rng.uniform(cell.load_from_mw, cell.load_mw), sun_mw) > LIMIT_HZ
        corners = [(load, sun) for load in (cell.load_mw, cell.load_from_mw) for sun in ends]
        assert any(nadir_hz(system, names[:-1], *corner) < LIMIT_HZ + 0.01 for corner in corners)
        assert cell.reserve_mw == pytest.approx(
            3 * len(names) - max(cell.load_mw - ends[0], 0.6 * len(names))
        )


def test_the_page_says_how_far_the_rule_is_from_a_schedule_and_keeps_a_name_as_text(rule, tmp_path):
    summary = rule.summary
    by_rule, best = summary["total_cost"], summary["optimised"]["total_cost"]
    assert summary["above_optimised_pct"] == pytest.approx(100 * (by_rule / best - 1), abs=0.01)
    rule.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{abs(summary['above_optimised_pct']):.1f} %" in page and "<b>$1$" not in page
    fixed = ["load_mw", "renewable_mw", "units_online", "reserve_mw", "curtailed_mw"]
    assert list(pd.read_csv(tmp_path / "rule.csv"))[:5] == fixed


def test_a_year_by_the_rule_pays_for_starts_and_minimum_times():
    fields = {"p_min_mw": 1, "no_load_cost": 10, "outage_prob": 0}
    units = [unit("A", 4, 100, **fields), unit("B", 4, 120, start_cost=30, min_up_h=12, **fields)]
    system = through_time(units, [3, 3, 3, 6], "6h")
    found = dynsr.operating_rule(system, load_step_mw=1, typical_days=0, **STATED)
    assert found.hours["units_online"].tolist() == ["A+B", "A", "A", "A+B"]
    assert found.summary["operating_cost"] == pytest.approx(365 * (6 * (15 * 100 + 4.5 * 20 + 6 * 10) + 30))


def test_sun_is_held_back_where_no_lineup_could_bear_its_cloud():
    system = sunny_island().with_demand(4.9)
    steady = tuple(replace(one, outage_prob=0) for one in system.units if one.unit in ("D1", "D2", "Sun"))
    options = {"load_step_mw": 2.5, "renewable_step_mw": 1, "typical_days": 0, "max_rocof_hz_s": 2.2}
    cloud = (dynsr.Contingency("Cloud", "Sun", share_pct=90),)
    found = dynsr.operating_rule(system.replace(units=steady, contingencies=cloud), **options, **STATED)
    bearable_mw = 2.2 * 2 * system.inertia_mws[:2].sum() / 60 / 0.9
    assert found.table["renewable_limit_mw"].iloc[-1] == int(bearable_mw) == 1
    assert found.table["curtailed_mw"].iloc[-1] == 2


def test_a_cell_that_nothing_can_serve_is_marked_or_refused():
    system = through_time([unit("A", 4, 100, outage_prob=0)], [3, 5], "12h")
    found = dynsr.operating_rule(system, load_step_mw=1, typical_days=0, **STATED)
    assert found.table["secure"].tolist() == [True, False]
    assert "4,380 h a year" in found.notes[0] and "cannot go high enough" in found.notes[0]
    with pytest.raises(InfeasibleError, match="4 to 5 MW"):
        dynsr.operating_rule(system, load_step_mw=1, strict_limits=True)
    with pytest.raises(InputError, match="cells"):
        dynsr.operating_rule(system, load_step_mw=1e-4)


def test_a_cloud_is_worst_inside_a_cell_where_curtailment_begins():
    """The set's minimum leaves the sun 3 MW at most, and at every corner the wind takes a part of that."""
    steady = unit("A", 12, 100, p_min_mw=2, h_s=5, outage_prob=0)
    system = through_time([steady, unit("Sun", 4, 0, "solar"), unit("Wind", 4, 0, "wind")], [4.9] * 2)
    system = system.replace(contingencies=(dynsr.Contingency("Cloud", "Sun", share_pct=50),), ufls=())
    steps = {"load_step_mw": 1, "renewable_step_mw": 8, "typical_days": 0, "allow_collapse": True}
    found = dynsr.operating_rule(system.replace_unit("A", must_run=True), **steps, **STATED)
    assert found.table["worst_corner_rocof_hz_s"].max() == pytest.approx(1.5 * 60 / 120, rel=0.01)


def test_a_rule_keeps_the_flows_after_an_outage_within_their_ratings():
    far = unit("Far", 9, 50, outage_prob=0)
    near = (replace(unit(name, 9, 200, no_load_cost=9, outage_prob=0), bus="2") for name in "AB")
    lines = (dynsr.Branch("1", "2", 0.1, rating_mw=3),) * 2
    system = dynsr.System(units=(far, *near), buses=(dynsr.Bus("1", 0), dynsr.Bus("2", 4.5)), branches=lines)
    plain, held = (
        dynsr.operating_rule(system, load_step_mw=2.5, line_outages=flag, **STATED).table.iloc[-1]
        for flag in (False, True)
    )
    assert (plain["units_online"], held["units_online"], held["secure"]) == ("Far", "Far+A", True)
