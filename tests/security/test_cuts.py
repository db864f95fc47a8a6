"""A cut against the simulator itself: its margin by bisection, and its slopes by finite differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import dynsr
from dynsr import Event, SheddingStage, Unit
from dynsr.model import OperatingPoint
from dynsr.security.cuts import CutPool
from dynsr.security.limits import Criteria
from dynsr.security.snapshot import Snapshot
from studies.validation.brute_force import small_system
from tests.systems import plate

P_MW, RESERVE_MW = np.array([1.0, 99, 50, 0]), np.array([0.0, 25, 12, 8])
LIMITS = {
    "min_nadir_hz": ("nadir_hz", 58.9),
    "min_settled_hz": ("final_hz", 59.3),
    "max_rocof_hz_s": ("rocof_hz_s", -1.0),
}


def mixed_fleet(ufls=()):
    units = [
        Unit("Lost", "1", "steam", 100, 10, outage_prob=1e-3),
        Unit("Steam", "1", "steam", 200, 20, outage_prob=0, h_s=5),
        Unit("Gas", "1", "gas", 150, 30, outage_prob=0, h_s=4),
        Unit("Battery", "1", "battery", 20, 40),
    ]
    return plate(units, 150, ufls=ufls)


def secure_loss_mw(system, option, reserve_mw=RESERVE_MW):
    """The unit trips with its own output, and with a change of infeed that makes up the rest."""
    (column, limit), p_mw = LIMITS[option], P_MW + np.array([0, system.load_mw - 150, 0, 0])
    point = pd.DataFrame({"unit": system.unit_names, "p_mw": p_mw, "reserve_mw": reserve_mw})

    def clearance(loss_mw):
        events = [Event(unit="Lost"), Event(loss_mw=loss_mw - P_MW[0])]
        return dynsr.simulate(system, dispatch=point, events=events, traces=False).outages[column][0] - limit

    return brentq(clearance, 2, 120, xtol=1e-3)


@pytest.mark.parametrize(
    ("option", "ufls"),
    [*((option, ()) for option in LIMITS), ("min_nadir_hz", (SheddingStage("1", 59.5, 5, 0.1),))],
)
def test_the_margin_and_every_slope(option, ufls):
    system = mixed_fleet(ufls).replace(takeover_s=0)
    snapshot = Snapshot.checked(system, uncertainty=False, **{option: abs(LIMITS[option][1])})
    point = OperatingPoint.of(system, P_MW, RESERVE_MW)
    pool = CutPool(snapshot, Criteria.of(snapshot, False).levels[:1], snapshot.effort)
    pool.tighten(snapshot, snapshot.evaluate(point), (), {})
    (cut,) = pool.cuts()

    def by_cut(reserve_mw):
        moved = replace(point, reserve_mw=reserve_mw)
        return cut.margin_mw(moved, cut.support.at(moved)) + P_MW[0]

    assert by_cut(RESERVE_MW) == approx(secure_loss_mw(system, option), rel=2e-3)
    for step_mw in np.diag(0.1 * RESERVE_MW)[1:]:
        true = [secure_loss_mw(system, option, RESERVE_MW + way * step_mw) for way in (1, -1)]
        rise_mw = by_cut(RESERVE_MW + step_mw) - by_cut(RESERVE_MW - step_mw)
        assert rise_mw == approx(true[0] - true[1], abs=0.04 * 2 * step_mw.sum())
    heavy, light = (secure_loss_mw(system.replace_unit("Steam", h_s=h_s), option) for h_s in (5.5, 4.5))
    assert cut.support.per_mws * 200 == approx(max(heavy - light, 0), rel=0.05, abs=0.02)
    more, less = (secure_loss_mw(system.with_demand(mw), option) for mw in (165, 135))
    assert cut.per_load == approx((more - less) / 30, rel=0.05, abs=3e-3)


@pytest.mark.parametrize(("seed", "nadir_hz"), [(0, 57.4), (1, 57.4), (2, 57.4), (3, 58.6), (4, 57.4)])
def test_a_secure_markets_prices_are_the_slopes_of_its_cost(seed, nadir_hz):
    """More load brings damping, and more for the relays to shed, so it costs less than a seller is paid."""
    system = small_system(seed)
    system = system.replace(units=tuple(replace(unit, must_run=True) for unit in system.units))
    step_mw = 0.02 * system.load_mw

    def cost(system):
        return dynsr.secure_market(None, system, min_nadir_hz=nadir_hz).summary["bid_cost"]

    result = dynsr.secure_market(None, system, min_nadir_hz=nadir_hz)
    more, less = (cost(system.with_demand(system.load_mw + mw)) for mw in (step_mw, -step_mw))
    hour = dynsr.dispatch(system, "economic", 0, min_nadir_hz=nadir_hz)
    prices = *result.prices.loc[0, ["price", "dual_price"]], hour.buses["load_price"][0]
    assert prices == approx(((more - less) / 2 / step_mw,) * 3, rel=0.04)
    gift = Unit("Wind", "1", "wind", step_mw / 4, 0)
    saving = (result.summary["bid_cost"] - cost(system.replace(units=(*system.units, gift)))) / gift.p_max_mw
    assert result.steps.query("service == 'energy'")["paid_price"].max() == approx(saving, rel=0.08)
