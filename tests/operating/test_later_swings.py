"""A late product overshoots, so that more of it can break a limit that less of it holds."""

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr import InputError, ResponseProduct
from tests.product_judge import frequency_hz

LATE = {"product": "POR", "deadband_hz": 0.015, "full_hz": 0.5, "delay_s": 1.0, "ramp_s": 4.0, "price": 4.0}
BRIEF = {
    "product": "FFR",
    "trigger_hz": 49.7,
    "delay_s": 0.25,
    "ramp_s": 0.05,
    "sustain_s": 10.0,
    "price": 9.0,
}
GRID = {"inertia_mws": 20_700, "loss_mw": 500, "demand_mw": 2000}
OPTIONS = {"min_nadir_hz": 49, "uncertainty": False, "takeover_s": 0}


def traces_hz(awards_mw):
    products = [[ResponseProduct(**LATE), ResponseProduct(**BRIEF)]] * len(awards_mw)
    return frequency_hz(products, np.array(awards_mw), 20_700, 500, 2000 / 50, 30)


@pytest.fixture(scope="module")
def result():
    return dynsr.requirement_table(pd.DataFrame([LATE, BRIEF]), hold={"FFR": [0, 170]}, **GRID, **OPTIONS)


def test_the_least_amount_lies_below_those_that_hunt(result):
    hunting, least = result.table.to_dict("records")
    mw = least["POR_mw"]
    pairs = [[0.99 * mw, 170], [1.01 * mw, 170], [least["too_much_mw"], 170], [hunting["POR_mw"], 0]]
    hz = traces_hz(pairs)
    assert mw < 500 and list(hz.min(axis=0)[:3] > 49) == [False, True, False]
    assert least["swing_hz"] == 0 and np.isnan(hunting["too_much_mw"])
    assert hunting["swing_hz"] == pytest.approx(np.ptp(hz[-6000:, 3]), rel=0.05)
    assert {"frequency_swings", "requirement_narrow"} <= {note.code for note in result.notes}


def test_the_constraints_admit_no_amount_that_hunts_past_the_limit(result):
    awards_mw = np.random.default_rng(0).uniform([400, 100], [1600, 170], (150, 2))
    points = pd.DataFrame(awards_mw, columns=["POR_mw", "FFR_mw"]).assign(**GRID)
    rows = result.constraints
    admitted = (points.to_numpy() @ rows[points.columns].T.to_numpy() >= rows["at_least"].to_numpy()).all(
        axis=1
    )
    assert admitted.any() and traces_hz(awards_mw[admitted]).min() > 48.995


def test_the_cheapest_mix_is_found_without_the_help_of_a_row(result):
    mix = dynsr.requirement_table(pd.DataFrame([LATE, BRIEF]), "POR", **GRID, **OPTIONS).mix
    assert mix["cost"][0] < 1.02 * result.table["cost"].min()
    assert result.mix["cost"][0] <= result.table["cost"].min()


def test_one_priced_product_is_its_own_mix():
    one = dynsr.requirement_table(pd.DataFrame([LATE]), **GRID | {"inertia_mws": 4e4}, **OPTIONS)
    assert one.mix["cost"][0] == pytest.approx(4 * one.table["POR_mw"][0], rel=2e-3)


@pytest.mark.parametrize(
    ("direction", "limit"), [("down", {"min_nadir_hz": 49}), ("up", {"max_peak_hz": 51})]
)
def test_a_limit_on_the_other_side_alone_is_refused(direction, limit):
    with pytest.raises(InputError, match="no limit is on a"):
        dynsr.requirement_table(pd.DataFrame([LATE]).assign(direction=direction), **GRID, **limit)


def test_constraints_warn_where_no_larger_amount_is_safe():
    """Every amount that hunts has its troughs below the settled limit."""
    products, options = pd.DataFrame([LATE, BRIEF]).drop(columns="price"), OPTIONS | {"min_settled_hz": 49.3}
    result = dynsr.requirement_table(products, hold={"FFR": 170}, **GRID, **options)
    assert "constraints_unsafe" in {note.code for note in result.notes}
