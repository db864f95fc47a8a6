"""A requirement by period, as a market and a schedule read it, and a service with a shape."""

import shutil

import pandas as pd
import pytest

import dynsr
from dynsr import Unit
from tests.systems import plate

TIMES = pd.date_range("2027-01-05", periods=2, freq="12h")
LIMITS = {"min_nadir_hz": 49.2, "uncertainty": False}
NEEDED_MW = [50 * 100**2 * 10 / (4 * mws * 0.8) for mws in (8000, 10_000)]
PFR = pd.DataFrame({"product": ["PFR"], "ramp_s": 10})


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    series = pd.DataFrame({"time": TIMES, "inertia_mws": [8000, 10_000]})
    table = dynsr.requirement_table(PFR, loss_mw=100, demand_mw=500, series=series, load_damping=0, **LIMITS)
    table.save(folder := tmp_path_factory.mktemp("table"))
    return folder


@pytest.fixture
def system():
    units = [Unit("Big", "1", "steam", 100, 10, p_mw=100, h_s=5, outage_prob=0.01, governor_response="fixed")]
    units.append(Unit("Rest", "1", "steam", 1000, 30, reserve_cost=1, p_mw=400, h_s=8, outage_prob=0))
    return plate(units, 500, nominal_hz=50, load_damping=0)


@pytest.fixture
def market(written, tmp_path):
    (tmp_path / "offers.csv").write_text(
        "period,player,service,max_mw,price\n1,Rest,PFR,400,2\n2,Rest,PFR,400,2"
    )
    for name in ("requirements.csv", "services.csv"):
        shutil.copy(written / name, tmp_path)
    return tmp_path


def test_a_market_buys_it_and_its_awards_just_hold_the_limit(market, system):
    clearing = dynsr.market(market)
    assert list(clearing.awards["mw"]) == pytest.approx(NEEDED_MW, rel=1e-3)
    outages = dynsr.simulate_awards(clearing, system, 1).outages.set_index("outage")
    assert outages.loc["Big", "nadir_hz"] == pytest.approx(49.2, abs=1e-3)


def test_a_secure_market_finds_the_same_from_a_table_of_products(market, system):
    PFR.to_csv(market / "services.csv", index=False)
    (market / "requirements.csv").write_text("period,service,mw\n1,PFR,0\n2,PFR,0")
    clearing = dynsr.secure_market(market, system, **LIMITS)
    assert list(clearing.awards["mw"]) == pytest.approx([NEEDED_MW[0]] * 2, rel=5e-3)


def test_a_unit_has_one_shape(market, system):
    (market / "offers.csv").write_text((market / "offers.csv").read_text() + "\n1,Rest,spin,10,1")
    with pytest.raises(dynsr.InputError, match="player Rest: it offers PFR, spin"):
        dynsr.simulate_awards(dynsr.market(market), system, 1)


def test_a_schedule_holds_it(written, system):
    system = system.with_tables({"series/load": pd.DataFrame({"time": TIMES, "total": 500})})
    system = dynsr.load(system, overlay=written / "series" / "reserve.csv")
    held_mw = dynsr.schedule(system, method="economic").units.groupby("time")["reserve_mw"].sum()
    assert list(held_mw) == pytest.approx(NEEDED_MW, rel=1e-3)
