"""Requirement tables, against closed forms and the tests' own integrator."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dynsr
from dynsr import InputError
from dynsr.cli import app
from tests.product_judge import frequency_hz, seeded_product

EXACT = {"nominal_hz": 50, "load_damping": 0, "min_nadir_hz": 49.2, "uncertainty": False}
RAMP = pd.DataFrame({"product": ["PFR"], "ramp_s": 10})
RAMPS = pd.DataFrame({"product": ["PFR", "EFR"], "ramp_s": [10, 1]})
LOSS_MW, DEMAND_MW = 1320, 25_000


def two_ramps_mw(inertia_mws, loss_mw, fast_mw):
    """Badesa, Teng and Strbac's bound, for a nadir after the fast ramp has ended."""
    return (loss_mw - fast_mw) ** 2 * 10 / (4 * inertia_mws * 0.8 / 50 - fast_mw)


def test_a_ramp_by_the_command(tmp_path):
    RAMP.to_csv(tmp_path / "ramp.csv", index=False)
    flags = "--inertia 100000,150000,200000 --loss 1320 --demand 25000 --nominal-hz 50 --load-damping 0"
    line = f"{tmp_path}/ramp.csv --solve PFR {flags} --min-nadir 49.2 --no-uncertainty --out {tmp_path}/out"
    assert "1,361 to 2,723 MW" in CliRunner().invoke(app, ["requirement-table", *line.split()]).stdout
    table = pd.read_csv(tmp_path / "out/table.csv")
    assert list(table["PFR_mw"]) == pytest.approx([2722.5, 1815, 1361.25], rel=1e-3)
    assert set(table["binding"]) == {"nadir"}


def test_a_rise_is_the_mirror_image():
    options = EXACT | {"min_nadir_hz": None, "max_peak_hz": 50.8}
    table = dynsr.requirement_table(
        RAMP.assign(direction="down"), "PFR", 1e5, -1320, DEMAND_MW, **options
    ).table
    assert table.loc[0, ["loss_mw", "PFR_mw", "binding"]].tolist() == [
        -1320,
        pytest.approx(2722.5, 1e-3),
        "peak",
    ]


def test_a_step_with_a_delay_and_the_least_inertia():
    step = pd.DataFrame({"product": ["FFR"], "trigger_hz": 49.7, "delay_s": 1.0})
    table = dynsr.requirement_table(step, "FFR", [6e4, 1e5], LOSS_MW, DEMAND_MW, takeover_s=0, **EXACT).table
    assert list(table["least_inertia_mws"]) == pytest.approx([50 * LOSS_MW * 1.0 / (2 * 0.5)] * 2, rel=5e-3)
    assert np.isnan(table["FFR_mw"][0]) and "before FFR can act" in table["reason"][0]
    # What is not replaced then runs the frequency down for the rest of the 30 s.
    per_mw = 50 / 2e5
    spare_hz, left_s = 0.5 - per_mw * LOSS_MW, 29 - 0.3 / (per_mw * LOSS_MW)
    assert table["FFR_mw"][1] == pytest.approx(LOSS_MW - spare_hz / (per_mw * left_s), rel=1e-3)


def test_two_ramps_their_ratio_and_their_constraints():
    lists = [8e4, 1.2e5], [1300, 1800], DEMAND_MW, {"EFR": [0, 400]}
    result = dynsr.requirement_table(RAMPS, "PFR", *lists, **EXACT)
    table = result.table
    point = [table[name].to_numpy() for name in ("inertia_mws", "loss_mw", "EFR_mw")]
    assert table["PFR_mw"].to_numpy() == pytest.approx(two_ramps_mw(*point), rel=2e-3)
    replaced_mw = two_ramps_mw(*point) - two_ramps_mw(*point[:2], point[2] + 1)
    assert table["EFR_ratio"].to_numpy() == pytest.approx(replaced_mw, rel=0.02)

    inertia, loss, fast = np.random.default_rng(5).uniform([8e4, 1300, 0], [1.2e5, 1800, 400], (5000, 3)).T
    rows = result.constraints
    held = rows[["inertia_mws", "loss_mw", "EFR_mw"]].to_numpy() @ [inertia, loss, fast]
    asked_mw = ((rows[["at_least"]].to_numpy() - held) / rows[["PFR_mw"]].to_numpy()).max(axis=0)
    excess = asked_mw / two_ramps_mw(inertia, loss, fast) - 1
    assert excess.min() > -0.005 and excess.mean() < 0.05
    assert result.summary["constraints"]["mean_excess_pct"] == pytest.approx(100 * excess.mean(), abs=0.5)


def test_the_cheapest_mix():
    mix = dynsr.requirement_table(RAMPS.assign(price=[5, 15]), "PFR", 1e5, LOSS_MW, DEMAND_MW, **EXACT).mix
    fast_mw = np.linspace(0, 500, 501)
    assert mix["cost"][0] == pytest.approx(
        (5 * two_ramps_mw(1e5, LOSS_MW, fast_mw) + 15 * fast_mw).min(), 2e-3
    )


def test_no_row_admits_a_response_that_overshoots_into_a_collapse():
    slow = pd.DataFrame({"product": ["PFR"], "full_hz": 0.5, "delay_s": 2, "ramp_s": 8})
    result = dynsr.requirement_table(slow, "PFR", [8.6e4, 2e5], LOSS_MW, DEMAND_MW, **EXACT)
    assert "back past the collapse frequency" in result.table["reason"][0]
    (floor_mws,) = result.constraints.query("PFR_mw == 0")["at_least"]
    assert dynsr.requirement_table(slow, "PFR", floor_mws, LOSS_MW, DEMAND_MW, **EXACT).table["PFR_mw"][0] > 0


def test_the_worst_corner_and_a_limit_on_rocof():
    ranges = {"inertia_range": (0.9, 1.1), "delivery_range": (0.8, 1), "max_rocof_hz_s": 0.5}
    options = EXACT | ranges | {"uncertainty": True}
    table = dynsr.requirement_table(RAMP, "PFR", [7e4, 1e5], LOSS_MW, DEMAND_MW, **options).table
    assert table["PFR_mw"][1] == pytest.approx(2722.5 / 0.9 / 0.8, rel=1e-3)
    assert table["binding"][0] == "rocof" and np.isnan(table["PFR_mw"][0])
    assert table["least_inertia_mws"][0] == pytest.approx(50 * LOSS_MW / (2 * 0.5 * 0.9))


def test_a_mean_rocof_over_a_window():
    """A response that is 1 s late does nothing for the first 0.5 s."""
    late = pd.DataFrame({"product": ["FFR"], "trigger_hz": 49.7, "delay_s": 1.0})
    options = EXACT | {"max_rocof_hz_s": 0.05, "rocof_window_s": 0.5}
    table = dynsr.requirement_table(late, "FFR", 1e5, LOSS_MW, DEMAND_MW, **options).table
    assert table["least_inertia_mws"][0] == pytest.approx(50 * LOSS_MW / (2 * 0.05), rel=2e-3)


def test_seeded_products_agree_with_a_separate_integrator():
    draws, cases, awards_mw = np.random.default_rng(3), [], []
    for _ in range(2):
        products = [seeded_product(draws, name) for name in "AB"]
        options = EXACT | {"load_damping": 1.5, "takeover_s": 0, "horizon_s": 12}
        frame = pd.DataFrame(map(asdict, products))
        mw = dynsr.requirement_table(frame, "A", 1.4e5, LOSS_MW, DEMAND_MW, {"B": 200}, **options).table[
            "A_mw"
        ][0]
        cases += [products] * 2
        awards_mw += [[0.99 * mw, 200], [1.01 * mw, 200]]
    nadir_hz = frequency_hz(cases, np.array(awards_mw), 1.4e5, LOSS_MW, np.full(4, 750), 12).min(axis=0)
    assert (nadir_hz[::2] < 49.2).all() and (nadir_hz[1::2] > 49.2).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inertia_mws": 150}, "150 GW·s is 150000"),
        ({"solve": "PRF"}, "no such product"),
        ({"hold": {"PFR": 10}}, "both solved for and held"),
        ({"min_nadir_hz": 0.8}, "not a distance from nominal"),
        ({"loss_mw": -1320}, "PFR answers a fall"),
        ({"demand_mw": None}, "option demand_mw: it is not given"),
    ],
)
def test_bad_input_is_refused(changes, words):
    given = {"solve": "PFR", "inertia_mws": 1e5, "loss_mw": LOSS_MW, "demand_mw": DEMAND_MW} | EXACT
    with pytest.raises(InputError, match=words):
        dynsr.requirement_table(RAMP, **given | changes)
