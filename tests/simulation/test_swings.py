"""A swing that does not die away is named, and is never taken as settled."""

import numpy as np
import pytest

import dynsr
from dynsr import Unit
from dynsr.dynamics.runner import swing_of
from tests.systems import governor, plate

TIME_S = np.linspace(0, 30, 1501)


def hunting():
    """Gas turbines whose own droop is too tight for their inertia."""
    units = [
        Unit(n, "1", "gas", 10, 50 + k, p_min_mw=1, h_s=2, p_mw=2, must_run=True)
        for k, n in enumerate("ABCD")
    ]
    return plate(units, 8, nominal_hz=50, governors=tuple(governor(n, "gast", R=0.015) for n in "ABCD"))


def swings(notes):
    return [note for note in notes if note.code == "frequency_swings"]


@pytest.mark.parametrize("period_s", [0.5, 2, 5, 11])
@pytest.mark.parametrize(
    ("ratio", "lasts"), [(-0.005, True), (0, True), (0.005, True), (0.25, False), (0.5, False)]
)
def test_a_swing_lasts_if_it_is_hardly_damped(period_s, ratio, lasts):
    turned = 2 * np.pi * TIME_S / period_s
    for phase in np.linspace(0, 2 * np.pi, 9):
        speed = 0.01 * (np.exp(-ratio * turned) * np.cos(turned + phase) - np.cos(phase))
        swing, final = swing_of(speed, np.zeros(1), 30)
        assert (swing > 0) == lasts
        if ratio == 0:
            assert (swing, final) == pytest.approx((0.02, -0.01 * (1 + np.cos(phase))), abs=2e-4)
        elif not lasts:
            assert final == speed[-1]


@pytest.mark.parametrize("name", ["peru", "rts24", "island"])
def test_the_built_in_systems_do_not_swing(name):
    assert not dynsr.simulate(name, traces=False).outages["swing_hz"].any()


def test_the_final_frequency_is_the_trough_at_any_horizon():
    for horizon_s, integrator in ((20, "reference"), (20, "kernel"), (20.4, "kernel"), (20.8, "kernel")):
        result = dynsr.simulate(hunting(), "A", horizon_s=horizon_s, integrator=integrator)
        late, row = result.frequency["A"].iloc[-300:], result.outages.iloc[0]
        assert np.ptp(late) > 0.1
        assert (row.final_hz, row.swing_hz) == pytest.approx((late.min(), np.ptp(late)), abs=2e-3)
        assert swings(result.notes)[0].severity == "warning" and "does not die away" in str(result)


def test_the_network_model_names_it_too():
    assert swings(dynsr.simulate(hunting(), "A", horizon_s=15, model="network").notes)


def test_a_dispatch_names_it_and_gives_no_settled_frequency():
    result = dynsr.dispatch(hunting(), "largest-unit", uncertainty=False)
    assert swings(result.notes) and result.summary["worst_settled_hz"] is None


def test_a_settled_limit_holds_in_the_troughs():
    result = dynsr.dispatch(hunting(), "economic", uncertainty=False, min_settled_hz=49.6)
    frequency = dynsr.simulate(hunting(), dispatch=result).frequency.iloc[-500:, 1:]
    assert swings(result.notes) and frequency.min().min() >= 49.6 - 1e-3
    assert "settled frequency" not in str(result)


def test_a_secure_market_names_it_too():
    assert swings(dynsr.secure_market(None, hunting(), min_settled_hz=49.6, uncertainty=False).notes)


def test_a_schedule_names_it_too(tmp_path):
    dynsr.save_system(hunting(), tmp_path)
    (tmp_path / "series").mkdir(exist_ok=True)
    (tmp_path / "series/load.csv").write_text("time,load_mw\n2025-01-01 00:00,8\n2025-01-01 01:00,9")
    result = dynsr.schedule(dynsr.load(tmp_path), method="largest-unit", uncertainty=False)
    assert swings(result.notes) and result.hours["worst_settled_hz"].isna().all()


@pytest.mark.parametrize("battery_mw", [0.5, 2, 8])
@pytest.mark.parametrize("h_s", [0.8, 1.5, 4])
def test_a_typical_battery_beside_one_diesel_is_damped(battery_mw, h_s):
    units = (
        dynsr.Unit("DG", "1", "diesel", 2, 800, mva=2.5, h_s=h_s, p_mw=1, reserve_mw=1),
        dynsr.Unit(
            "BESS", "1", "battery", battery_mw, 0, p_min_mw=-battery_mw, p_mw=0, reserve_mw=battery_mw
        ),
    )
    system = dynsr.System(name="two", units=units, buses=(dynsr.Bus("1", 1.0),))
    time_s, hz = dynsr.simulate(system, events="0.1 MW").frequency.to_numpy().T
    assert abs(np.diff(hz[time_s > 20])).sum() < 0.1 * (60 - hz.min())
