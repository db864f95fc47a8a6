"""Events as users describe them, and the providers beyond governors, against closed forms."""

from dataclasses import replace

import pytest

import dynsr
from dynsr import Contingency, Event, Governor, InputError, Unit
from tests.systems import governor, plate, random_system

both = pytest.mark.parametrize("integrator", ["kernel", "reference"])


def spinning_masses(*others, governors=(), **settings):
    """No governors and no damping: each MW of imbalance is 0.01 Hz/s while all three run."""
    units = [
        Unit(name, "1", "nuclear", 200, 1, h_s=5, p_mw=p_mw)
        for name, p_mw in (("a", 10), ("b", 20), ("c", 170))
    ]
    return plate([*units, *others], 200, load_damping=0, governors=governors, **settings)


def run(system, integrator, *events, horizon_s=6):
    return dynsr.simulate(system, events=events, horizon_s=horizon_s, integrator=integrator).outages.iloc[0]


@both
def test_trips_at_given_times_take_their_inertia_along(integrator):
    outage = run(spinning_masses(), integrator, Event("b", time_s=3.013), Event("a", time_s=1.007))
    assert outage.final_hz == pytest.approx(60 - 0.15 * 2.006 - 0.9 * 2.987)
    assert (outage.loss_mw, outage.rocof_hz_s) == pytest.approx((30, -0.9))


@both
def test_generation_that_trips_at_a_frequency(integrator):
    low = run(
        spinning_masses(), integrator, Event(loss_mw=10), Event(loss_mw=20, below_hz=59.75, delay_s=0.5)
    )
    assert (low.final_hz, low.rocof_hz_s) == pytest.approx((60 - 0.1 * 3 - 0.3 * 3, -0.3))
    high = run(
        spinning_masses(), integrator, Event(loss_mw=-10), Event("b", above_hz=60.2), Event("a", below_hz=50)
    )
    assert (high.peak_hz, high.final_hz, high.loss_mw) == pytest.approx((60.2, 60.2 - 0.15 * 4, 10))


def test_a_unit_that_trips_late_takes_its_response_along():
    system, events = random_system(4), (Event("G0"), Event("G1", time_s=2.51), Event("G2", below_hz=59.3))
    kernel, reference = (run(system, name, *events, horizon_s=15) for name in ("kernel", "reference"))
    assert (kernel.nadir_hz, kernel.final_hz) == pytest.approx(
        (reference.nadir_hz, reference.final_hz), abs=1e-3
    )


def test_an_event_that_never_happens_changes_nothing_and_is_told():
    fired = ["4MW", "Gas below 49.9 Hz"]
    plain, with_idle = (
        dynsr.simulate("island", events=events) for events in (fired, ["Hydro below 47.1 Hz", *fired])
    )
    assert with_idle.outages["nadir_hz"][0] == pytest.approx(plain.outages["nadir_hz"][0], abs=1e-9)
    assert "The event Hydro below 47.1 Hz does not happen." in with_idle.notes


@both
def test_nothing_is_lost_after_a_collapse(integrator):
    outage = run(spinning_masses(), integrator, Event("c"), Event(loss_mw=500, time_s=5))
    assert (outage.collapsed, outage.loss_mw) == (True, 170)


def test_as_events_a_contingency_may_hold_a_unit_that_is_off_line():
    rows = (Contingency("plant", "a"), Contingency("plant", "b"))
    system = spinning_masses(contingencies=rows).replace_unit("a", p_mw=0)
    as_events, as_trip = (dynsr.simulate(system, **how) for how in ({"events": "plant"}, {"trip": "plant"}))
    assert as_events.outages["nadir_time_s"][0] == pytest.approx(as_trip.outages["nadir_time_s"][0])
    assert as_events.outages["rocof_hz_s"][0] == pytest.approx(-60 * 20 / 2000)


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (["40 MW of load", "40 MW of load at 1 s"], r"than there is \(70 MW"),
        (["20 MW of load at bus Falls"], r"than this bus has \(4 MW"),
        (["Desalination"], "has no output to lose"),
        ([5], "not an event"),
    ],
)
def test_what_cannot_be_lost_is_refused(events, cause):
    with pytest.raises(InputError, match=cause):
        dynsr.simulate("island", events=events)


def test_values_that_look_like_another_unit_of_measure_are_warned_of():
    def warnings(system):
        return " ".join(note for note in dynsr.check(system) if note.startswith("Warning"))

    system = spinning_masses()
    assert not any(warnings(sound) for sound in (system, "peru", "rts24", "island"))
    assert "droop is per unit" in warnings(system.replace(governors=(governor("a", "tgov1", R=5),)))
    assert "whole area, for: b." in warnings(system.replace_unit("b", h_s=1000))
    assert "a load_damping of 5," in warnings(system.replace_unit("c", damping=5))
    assert "not ms" in warnings(system.replace(ufls=(dynsr.SheddingStage("1", 59, 10, 200),)))


def test_a_contingency_is_its_rows_at_once():
    rows = (
        Contingency("plant", "a", outage_prob=0.01),
        Contingency("plant", "b"),
        Contingency("link", loss_mw=25),
    )
    outages = dynsr.simulate(spinning_masses(contingencies=rows)).outages.set_index("outage")
    assert outages.rocof_hz_s[["plant", "link"]].tolist() == pytest.approx([-0.9, -0.25])
    assert outages.probability[["plant", "link"]].tolist() == pytest.approx([0.01, 0])


def test_bad_events_are_all_named():
    events = [Event("d"), Event(), Event("a", time_s=40), Event("a"), Event(loss_mw=5, below_hz=61, bus="2")]
    with pytest.raises(InputError) as caught:
        dynsr.simulate(spinning_masses(), events=events)
    assert [fault.column for fault in caught.value.faults] == [
        "unit",
        "unit",
        "time_s",
        "unit",
        "below_hz",
        "bus",
    ]


BATTERY = Unit("battery", "1", "battery", 30, 0, p_mw=0)


@both
def test_interruptible_load_steps_in_and_is_not_counted_as_shed(integrator):
    smelter = Unit(
        "smelter", "1", "load", 30, 0, p_mw=0, reserve_mw=15, trigger_hz=59.8, trigger_delay_s=0.25
    )
    outage = run(spinning_masses(smelter), integrator, Event(loss_mw=10))
    assert (outage.nadir_hz, outage.final_hz, outage.shed_mw) == pytest.approx(
        (59.775, 59.775 + 0.05 * 3.75, 0)
    )


@both
def test_a_triggered_battery_runs_empty(integrator):
    battery = replace(BATTERY, trigger_hz=59.9, reserve_mw=18, energy_mwh=1, stored_mwh=0.01)
    assert run(spinning_masses(battery), integrator, Event(loss_mw=10)).final_hz == pytest.approx(
        60 - 0.6 + 0.18 * 2
    )


@both
def test_a_battery_on_droop_gives_its_energy_and_no_more(integrator):
    system = spinning_masses(replace(BATTERY, energy_mwh=1, stored_mwh=0.01))
    outage = run(system, integrator, Event(loss_mw=10), horizon_s=15)
    assert outage.final_hz == pytest.approx(60 - 0.01 * (10 * 15 - 36), abs=1e-3)


def test_a_dead_time_holds_the_battery_back():
    system = spinning_masses(BATTERY, governors=(governor("battery", "inverter", T=0, TD=0.8, R=0.05),))
    power = dynsr.simulate(system, events=[Event(loss_mw=10)], horizon_s=1.6).power.set_index("time_s")[
        "battery"
    ]
    assert power.to_numpy() == pytest.approx(
        1.0 * (power.index - 0.8).map(lambda late_s: max(late_s, 0)), abs=0.06
    )


@both
@pytest.mark.parametrize(("reserve_mw", "rocof_hz_s"), [(30, -60 * 20 / 6600), (1, -0.19), (0, -0.2)])
def test_synthetic_inertia_stops_at_the_converters_limit(integrator, reserve_mw, rocof_hz_s):
    system = spinning_masses(
        replace(BATTERY, h_s=10, reserve_mw=reserve_mw), governors=(Governor("battery", "none"),)
    )
    outage = run(system, integrator, Event(loss_mw=20))
    assert (outage.rocof_hz_s, outage.final_hz) == pytest.approx((rocof_hz_s, 60 + 6 * rocof_hz_s))


def test_curtailed_wind_gives_no_more_than_the_wind_holds():
    wind = Unit("wind", "1", "wind", 12, 0, mva=40, p_mw=8)
    system = spinning_masses(wind, governors=(governor("wind", "inverter"),))
    assert dynsr.simulate(system, "b", horizon_s=6).power["wind"].max() == pytest.approx(4)


def test_a_condenser_adds_inertia_only_while_it_draws_power():
    condenser = Unit("condenser", "1", "condenser", 0, 0, p_min_mw=-1, mva=500, h_s=2, p_mw=0)
    for p_mw, rocof_hz_s in ((0, -0.1), (-1, -0.075)):
        system = spinning_masses(replace(condenser, p_mw=p_mw))
        assert run(system, "kernel", Event(loss_mw=10)).rocof_hz_s == pytest.approx(rocof_hz_s)


def test_a_dispatch_row_that_lacks_its_reserve_is_told(tmp_path):
    system = random_system(0, units=3, types=("steam",))
    rows = [f"{unit.unit},{unit.p_mw}{',1' if unit.unit != 'G1' else ''}" for unit in system.units]
    (tmp_path / "dispatch.csv").write_text("\n".join(["unit,p_mw,reserve_mw", *rows]))
    notes = " ".join(dynsr.simulate(system, dispatch=tmp_path / "dispatch.csv").notes)
    assert "1 row has fewer cells" in notes and "all its headroom: G1." in notes
