"""A system's linear rows, read as another tool would, and judged by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from typer.testing import CliRunner

import dynsr
from dynsr import Unit
from dynsr.cli import app
from dynsr.formats.writing import save_system
from dynsr.model.series import Series
from tests.systems import governor, plate

SIZES_MW = {"A": 200, "B": 200, "C": 150, "D": 150, "E": 100, "F": 100}


@pytest.fixture(scope="module")
def system():
    units = [
        Unit(name, "1", "steam", mw, 30 + k, p_min_mw=0.2 * mw, h_s=4 + k % 3, outage_prob=1e-3)
        for k, (name, mw) in enumerate(SIZES_MW.items())
    ]
    return plate([*units, Unit("Store", "1", "battery", 60, 0)], 500, nominal_hz=50)


def cheapest(rows, demand_mw, draws):
    """A dispatch at random prices, by SciPy."""
    terms = [tuple(row) for row in rows.itertuples(index=False)]
    for name, mw in (SIZES_MW | {"Store": 60}).items():
        terms += [
            (f"{name} high", name, *term) for term in (("online", mw), ("p_mw", -1), ("reserve_mw", -1))
        ]
    for name, mw in SIZES_MW.items():
        terms += [(f"{name} low", name, "p_mw", 1), (f"{name} low", name, "online", -0.2 * mw)]
        terms += [("served", name, "p_mw", 1)]
    terms = pd.DataFrame([*terms, ("served", "", "demand_mw", -1)], columns=rows.columns)
    matrix = terms.pivot_table("coefficient", "constraint", ["unit", "variable"], "sum", fill_value=0)
    units, kinds = (matrix.columns.get_level_values(level) for level in range(2))
    low = np.select([kinds == "demand_mw", kinds == "constant"], [demand_mw, 1.0])
    high = np.select(
        [low > 0, kinds == "online", (units == "Store") & (kinds == "p_mw")], [low, 1, 0], np.inf
    )
    prices = np.select([kinds == "p_mw", kinds == "reserve_mw", kinds == "online"], [30, 5, 500])
    found = milp(
        prices * draws.uniform(0.5, 1.5, len(kinds)),
        integrality=kinds == "online",
        bounds=Bounds(low, high),
        constraints=LinearConstraint(matrix, 0, np.where(matrix.index == "served", 0, np.inf)),
    )
    return pd.Series(found.x, matrix.columns).unstack().loc[[*SIZES_MW, "Store"], ["p_mw", "reserve_mw"]]


def test_an_optimum_within_the_rows_is_secure_with_little_to_spare(system, tmp_path):
    save_system(system, tmp_path / "grid")
    line = f"constraints {tmp_path}/grid --min-nadir 49 --out {tmp_path}/out"
    assert "fresh points" in CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout
    rows, draws = (
        pd.read_csv(tmp_path / "out/constraints.csv", keep_default_na=False),
        np.random.default_rng(4),
    )
    times = pd.date_range("2027-01-05", periods=12, freq="h")
    day = pd.concat({time: cheapest(rows, draws.uniform(250, 450), draws) for time in times}, names=["time"])
    hours = dynsr.assess(system, day.round(6).reset_index(), min_nadir_hz=49).hours
    spare = hours["margin_mw"] / hours["loss_mw"]
    assert spare.min() > -0.005 and spare.mean() < 0.05


def test_the_rows_hold_the_largest_import_and_a_governor_that_stops_short(system):
    times = pd.date_range("2027-01-05", periods=2, freq="h")
    series = Series(times, {"load": (["total"], [[500], [500]]), "injection": (["bus 1"], [[20], [70]])})
    tie = dynsr.Contingency("Tie", injection="1")
    governors = (governor("A", "tgov1", VMAX=0.8),)
    system = system.replace(series=series, contingencies=(tie,), governors=governors)
    rows = dynsr.constraints(system, min_nadir_hz=49, uncertainty=False).constraints
    terms = rows.set_index(["constraint", "variable"])["coefficient"].sort_index()
    assert terms["plane 1: loss of Tie", "constant"].item() == pytest.approx(-70)
    assert terms["A: governor's limit", "online"].item() == pytest.approx(160)


def test_a_limit_on_the_peak_is_refused(system):
    with pytest.raises(dynsr.InputError, match="only a loss of infeed"):
        dynsr.constraints(system, max_peak_hz=51)
