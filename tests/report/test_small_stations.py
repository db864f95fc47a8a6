"""What the planner of a station of a few hundred kW is told."""

import re

import pytest

import dynsr
from dynsr.model.words import lost
from tests.scheduling.cases import through_time, unit


def station(*more, scale=1, voll=5000):
    sets = [unit(name, 0.5 * scale, 600, "diesel", p_min_mw=0.15 * scale, outage_prob=0) for name in "AB"]
    return through_time([*sets, *more], [0.35 * scale, 0.38 * scale], "12h", voll=voll)


@pytest.mark.parametrize(
    ("scale", "told"),
    [
        (1, ["Load kW", "300– 400 A 100", "A 150", "in kW"]),
        (100, ["Load MW", "30– 40 A 10", "A 15.00", "in MW"]),
    ],
)
def test_the_wall_reads_as_the_meters_do(scale, told, tmp_path):
    how = {"load_step_mw": 0.1 * scale, "typical_days": 0, "uncertainty": False, "workers": 1}
    dynsr.operating_rule(station(scale=scale), **how).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    text = " ".join(re.sub("<[^>]+>", " ", page).split())
    assert [words for words in told if words not in text] == []


def test_a_loss_of_a_few_kw_is_not_told_as_none():
    assert [lost(mw) for mw in (-0.008, 0.15, 50)] == ["0.008 MW of load", "0.15 MW", "50.0 MW"]


@pytest.mark.parametrize(("voll", "questioned"), [(12, True), (12_000, False)])
def test_lost_load_that_is_cheaper_than_diesel_is_questioned(voll, questioned):
    assert any("voll_per_kwh" in note for note in dynsr.check(station(voll=voll))) == questioned
