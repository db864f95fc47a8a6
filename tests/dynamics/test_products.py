"""Units that respond as a row of products.csv."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr import Bus, InputError, ResponseProduct, System, Unit
from dynsr.simulation.aggregate import aggregate_system
from tests.product_judge import STEP_S, frequency_hz

DC = ResponseProduct("DC", deadband_hz=0.015, knee_hz=0.2, knee_pct=5, full_hz=0.5, delay_s=0.5, ramp_s=0.5)
FFR = ResponseProduct("FFR", trigger_hz=49.7, delay_s=0.7, lag_s=0.2, sustain_s=5)
PFR = ResponseProduct("PFR", ramp_s=10)
HELD_MW = {"DC": 500.0, "FFR": 300.0, "PFR": 400.0}


def grid(products, held_mw, **settings):
    return aggregate_system(products, held_mw, 120_000, 25_000, nominal_hz=50, **settings)


def trace_hz(system, events="1100 MW", **options):
    return dynsr.simulate(system, events=events, horizon_s=10, **options).frequency.iloc[:, 1].to_numpy()


@pytest.fixture(scope="module")
def judged_hz():
    every = round(0.02 / STEP_S)
    return frequency_hz([[DC, FFR, PFR]], list(HELD_MW.values()), 120_000, 1100, 500, 10)[::every, 0]


@pytest.mark.parametrize("integrator", ["kernel", "reference"])
def test_both_integrators_follow_the_definition(judged_hz, integrator):
    assert trace_hz(grid([DC, FFR, PFR], HELD_MW), integrator=integrator) == pytest.approx(
        judged_hz, abs=1.5e-3
    )


def test_a_downward_product_is_the_mirror_image_and_ignores_a_fall():
    down = [replace(p, direction="down", trigger_hz=p.trigger_hz and 50.3) for p in (DC, FFR, PFR)]
    system, mirror = (grid(products, HELD_MW, load_damping=0) for products in (down, [DC, FFR, PFR]))
    assert trace_hz(system, "1100 MW of load") == pytest.approx(100 - trace_hz(mirror), abs=1e-4)
    assert trace_hz(system, "120 MW")[-1] == pytest.approx(50 - 10 * 50 * 120 / 240_000)


def test_what_was_ordered_before_the_event_is_not_delivered_again():
    droop = ResponseProduct("D", full_hz=0.5, delay_s=0.1)
    system = grid([droop], {"D": 1000}, load_damping=0, initial_hz=49.9)
    # A fifth of the order is in use, so 800 MW are left against the loss.
    slope_hz_s = np.diff(trace_hz(system))[-1] / 0.02
    assert slope_hz_s == pytest.approx(-50 * 300 / 240_000, rel=1e-3)


def machines(**more):
    units = (
        Unit("A", "1", "steam", 400, 20, p_mw=200, reserve_mw=0, h_s=6),
        Unit("B", "1", "steam", 40, 20, p_mw=20, reserve_mw=0),
        Unit("Store", "1", "battery", 50, 0, -50, reserve_cost=1, p_mw=0, reserve_mw=25, product="DC"),
    )
    return System(units, (Bus("1", 220),), nominal_hz=50, products=(DC,), **more)


def test_the_response_goes_by_the_award_and_not_by_the_size():
    large = machines().replace_unit("Store", p_max_mw=500, mva=900)
    nadirs_hz = [dynsr.simulate(one, "B").outages["nadir_hz"][0] for one in (machines(), large)]
    assert nadirs_hz[0] == pytest.approx(nadirs_hz[1], abs=1e-6)


def test_the_network_model_runs_a_product():
    uniform = dynsr.simulate(machines(), "B", horizon_s=5).outages["nadir_hz"][0]
    network = dynsr.simulate(machines(), "B", horizon_s=5, model="network", load_model="power")
    assert network.outages["nadir_hz"][0] == pytest.approx(uniform, abs=0.02)


def test_products_are_saved_and_read_back(tmp_path):
    dynsr.save_system(machines(), tmp_path / "grid")
    back = dynsr.load(tmp_path / "grid")
    assert back.products == (DC,) and back.units[2].product == "DC"
    (tmp_path / "slower.csv").write_text("product,delay_s\nDC,0.9\n")
    assert dynsr.load(back, overlay=tmp_path / "slower.csv").products == (replace(DC, delay_s=0.9),)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"full_hz": 49.5}, "column full_hz.*distance from nominal"),
        ({"knee_hz": 0.2, "full_hz": 0.5}, "column knee_pct.*needs both"),
        ({"deadband_hz": 0.3, "full_hz": 0.2}, "not above deadband_hz"),
        ({"trigger_hz": 0.3}, "not a frequency a little below"),
        ({"trigger_hz": 49.7, "direction": "down"}, "not a frequency a little above"),
        ({"product": "DM"}, "unit Store, column product.*no such product"),
    ],
)
def test_a_faulty_product_is_refused(row, message):
    with pytest.raises(InputError, match=message):
        machines().with_tables(products=pd.DataFrame([{"product": "DC"} | row]))
