"""Relays that trip a unit on frequency, against closed forms."""

import pytest

import dynsr
from dynsr.formats.writing import save_system
from dynsr.model import Bus, Event, Governor, System, Unit, UnitRelay

MASSES = System(
    units=(
        Unit("big", "1", "steam", 500, 10, h_s=6, p_mw=300),
        Unit("lost", "1", "steam", 50, 20, h_s=0, p_mw=10),
        Unit("pv", "1", "solar", 50, 0, p_mw=30),
        Unit("idle", "1", "steam", 50, 30, p_mw=0),
    ),
    buses=(Bus("1", 340),),
    governors=tuple(Governor(name, "none") for name in ("big", "lost", "idle")),
    load_damping=0,
)


@pytest.mark.parametrize("integrator", ["kernel", "reference"])
def test_a_unit_trips_once_on_the_first_of_its_relays(integrator):
    relays = (
        UnitRelay("pv", below_hz=59.8, delay_s=0.4, breaker_s=0.1),
        UnitRelay("pv", below_hz=59.5),
        UnitRelay("idle", below_hz=59.9),
        UnitRelay("lost", below_hz=59.9),
    )
    result = dynsr.simulate(MASSES.replace(protection=relays), "lost", horizon_s=5, integrator=integrator)
    # 10 MW on 3,000 MW·s is 0.1 Hz/s until the trip at 2.5 s, and then 40 MW.
    assert result.outages["final_hz"][0] == pytest.approx(60 - 0.1 * 2.5 - 0.4 * 2.5, abs=1e-6)
    assert [note.names for note in result.notes if note.code == "units_tripped_by_relays"] == [("lost (pv)",)]


def test_a_unit_trips_on_overfrequency():
    system = MASSES.replace(protection=(UnitRelay("pv", above_hz=60.2),))
    outage = dynsr.simulate(system, events=[Event(loss_mw=-20)], horizon_s=3).outages.iloc[0]
    assert (outage["peak_hz"], outage["final_hz"]) == pytest.approx((60.2, 60.0), abs=1e-6)


@pytest.mark.parametrize(
    ("relay", "problem"),
    [
        (UnitRelay("pv"), "one of below_hz, above_hz and rocof_hz_s"),
        (UnitRelay("pv", 59, 61), "one of below_hz, above_hz and rocof_hz_s"),
        (UnitRelay("pv", below_hz=60), "not below nominal"),
        (UnitRelay("pv", above_hz=50), "not above nominal"),
        (UnitRelay("PV2", 59), "no such unit"),
    ],
)
def test_an_unsound_relay_is_refused(relay, problem):
    with pytest.raises(dynsr.InputError, match=problem):
        dynsr.simulate(MASSES.replace(protection=(relay,)))


def test_relays_are_saved_and_can_be_overlaid(tmp_path):
    system = MASSES.replace(protection=(UnitRelay("pv", 59.5, None, 0.1, 0.05),))
    save_system(system, tmp_path / "saved.xlsx")
    assert dynsr.load(tmp_path / "saved.xlsx").protection == system.protection
    (tmp_path / "relays.csv").write_text("unit,above_hz\nbig,61.5\n")
    assert dynsr.load(system, overlay=tmp_path / "relays.csv").protection == (
        UnitRelay("big", above_hz=61.5),
    )
