"""The network model against closed forms, the uniform model and its own reference integrator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr import Branch, Bus, Contingency, Event, Governor, SheddingStage, System, Unit
from dynsr.dynamics.governors import MODELS
from dynsr.dynamics.network.case import Settings
from dynsr.dynamics.network.loads import LoadMix
from dynsr.model import OperatingPoint, UnitRelay
from dynsr.simulation.network import NetworkSimulator
from dynsr.simulation.network_options import load_mix
from dynsr.simulation.simulate import own_point
from tests.dynamics.network.grids import device, machine, triangle
from tests.systems import governor, plate, random_system


def simulate(system, trip=None, horizon_s=5, **options):
    return dynsr.simulate(system, trip, horizon_s=horizon_s, model="network", **options)


def codes(result):
    return {note.code: note for note in result.notes}


def on_an_infinite_bus(p_mw, x_pu=0.6):
    """A classical machine, through two lines."""
    units = (
        Unit("G", "1", "steam", 200, 0, mva=100, h_s=4, p_mw=p_mw),
        machine("Grid", "2", 1, 1000, h_s=0.0, v_set_pu=1.0),
    )
    return System(
        units,
        (Bus("1", 0.0), Bus("2", p_mw + 1.0, slack=True)),
        (Branch("1", "2", x_pu),) * 2,
        governors=(Governor("G", "none"), Governor("Grid", "none")),
        devices=(device("G", "gencls", Ra=0), device("Grid", "gencls", Ra=0, X=1e-5)),
    )


def equal_areas(p_pu):
    """The start, the peak of the power curve with one line, and the area left to slow the rotor."""
    terminal = np.exp(1j * np.arcsin(p_pu * 0.3))
    behind = terminal + 0.3j * (terminal - 1) / 0.3j
    start, peak = np.angle(behind), abs(behind) / 0.9
    last = np.pi - np.arcsin(p_pu / peak)
    return start, peak, peak * (np.cos(start) - np.cos(last)) - p_pu * (last - start)


def test_a_swing_has_the_speed_that_equal_areas_give():
    start, peak, _ = equal_areas(0.6)
    rest = np.arcsin(0.6 / peak)
    energy = 0.6 * (rest - start) + peak * (np.cos(rest) - np.cos(start))
    result = simulate(on_an_infinite_bus(60), events=["branch 1-2 #2"], conventions="andes")
    assert result.speeds["G"].max() - 60 == pytest.approx(60 * np.sqrt(energy / (4 * 120 * np.pi)), rel=2e-3)
    assert "infinite_source" in codes(result)


@pytest.mark.parametrize("integrator", ["kernel", "reference"])
@pytest.mark.parametrize(("p_mw", "holds"), [(108, True), (112, False)])
def test_synchronism_is_lost_where_equal_areas_say(p_mw, holds, integrator):
    assert (equal_areas(p_mw / 100)[2] > 0) == holds
    result = simulate(on_an_infinite_bus(p_mw), events=["branch 1-2"], horizon_s=2.5, integrator=integrator)
    run = result.outages.iloc[0]
    assert (run["stable"], run["collapsed"], run["instability"]) == (
        holds,
        not holds,
        "loss of synchronism" * (not holds),
    )
    assert result.frequency.iloc[-1].isna().any() != holds


@pytest.mark.parametrize(
    "mix", [LoadMix(1, 0, 0), LoadMix(0, 1, 0), LoadMix(0, 0, 1), LoadMix(0.2, 0.5, 0.3)]
)
def test_the_voltage_is_that_of_the_load_model(mix):
    system = System(
        (machine("Grid", "1", 80, 1000, h_s=0.0, v_set_pu=1.0),),
        (Bus("1", 0.0), Bus("2", 80.0, 20.0)),
        (Branch("1", "2", 0.3, 0.03),) * 2,
        devices=(device("Grid", "gencls", Ra=0, X=1e-7),),
        load_damping=0.0,
    )
    given = mix._asdict()
    found = simulate(system, events=["line 1-2"], horizon_s=0.2, load_model=given, reactive_load_model=given)
    before, after = found.voltages["2"].iloc[[0, -1]]
    drawn = (0.8 + 0.2j) * np.polyval(mix, after / before)
    assert abs(after + (0.03 + 0.3j) * np.conj(drawn / after)) == pytest.approx(1.0, abs=1e-6)


def one_bus(*providers, **settings):
    """Stiff machines on one bus, which swing as one."""
    units = [machine("A", "1", 150, 300, damping=1.0), machine("S", "1", 40, 50), *providers]
    governors = (governor("A", "tgov1"), Governor("S", "none"))
    devices = tuple(device(name, "gencls", Ra=0, X=0.02) for name in "AS")
    return plate(units, 190.0, governors=governors, devices=devices, **settings)


STAGES = (SheddingStage("1", 59.2, 5, 0.1, 0.05), SheddingStage("2", 58.0, 5, 0.1))
BATTERY = Unit("P", "1", "battery", 10, 0, p_mw=0, reserve_mw=8)


@pytest.mark.parametrize(
    "system",
    [
        one_bus(),
        one_bus(ufls=STAGES),
        one_bus(BATTERY),
        one_bus(replace(BATTERY, h_s=5.0)),
        one_bus(replace(BATTERY, trigger_hz=59.7, trigger_delay_s=0.2, energy_mwh=0.01)),
        one_bus(replace(BATTERY, type="load", trigger_hz=59.7, trigger_delay_s=0.2)),
    ],
    ids=["governor", "relays", "battery", "synthetic inertia", "triggered battery", "interruptible load"],
)
def test_on_one_bus_it_is_the_uniform_model(system):
    """But for the lags with which a bus's frequency is measured and a converter follows."""
    ours = simulate(system, "S", 10, load_model="power", conventions="andes").outages.iloc[0]
    theirs = dynsr.simulate(system, "S", horizon_s=10).outages.iloc[0]
    assert 60 - ours["nadir_hz"] == pytest.approx(60 - theirs["nadir_hz"], rel=0.025)
    assert 60 - ours["final_hz"] == pytest.approx(60 - theirs["final_hz"], rel=0.025)
    assert ours[["shed_mw", "stages_shed", "loss_mw"]].tolist() == pytest.approx(
        theirs[["shed_mw", "stages_shed", "loss_mw"]].tolist()
    )


@pytest.mark.parametrize("model", [name for name in MODELS if name not in ("inverter", "repca", "regfm")])
def test_each_governor_gives_what_it_gives_in_the_uniform_model(model):
    system = one_bus().replace(
        governors=(governor("A", model), Governor("S", "none")), load_damping=0.0, base_mva=300
    )
    system = system.replace_unit("S", p_mw=0.0).replace(buses=(Bus("1", 150.0),))
    ours = simulate(system, events=["8 MW"], horizon_s=10, load_model="power", conventions="andes")
    theirs = dynsr.simulate(system, events=["8 MW"], horizon_s=10)
    assert abs(ours.power["A"] - theirs.power["A"]).max() < 0.01 * theirs.power["A"].max()


def test_factors_act_as_the_same_change_of_the_data():
    system = one_bus()
    changed = system.replace_unit("A", h_s=3.0).replace(
        load_damping=2.0, governors=(governor("A", "tgov1", R=0.1), Governor("S", "none"))
    )
    scaled = NetworkSimulator(system, 5).at(
        own_point(system), Settings(inertia=0.75, load_damping=2, response=0.5)
    )
    assert scaled.outages(["S"])["nadir_hz"][0] == pytest.approx(
        simulate(changed, "S").outages["nadir_hz"][0], abs=1e-3
    )


def test_relays_triggers_and_events_act_when_the_reference_has_them():
    system = triangle(
        replace(BATTERY, bus="2", trigger_hz=59.93, trigger_delay_s=0.05),
        Unit("W", "2", "wind", 10, 0, p_mw=5),
        ufls=(SheddingStage("1", 59.86, 4, 0.1, 0.04), SheddingStage("2", 59.84, 3, 0.0, bus="3")),
        protection=(
            UnitRelay("W", below_hz=59.95, delay_s=0.1, breaker_s=0.03),
            UnitRelay("S", below_hz=59.9),
        ),
    )
    at = NetworkSimulator(system, 1).at(own_point(system))
    events = [
        Event("S"),
        Event(loss_mw=10, bus="1", below_hz=59.96, delay_s=0.07),
        Event(loss_mw=-5, time_s=0.834),
    ]
    (ours,), (theirs,) = at.run([events]), at.run([events], integrator="reference")
    assert np.isfinite(theirs.acted_s).all()
    assert ours.acted_s == pytest.approx(theirs.acted_s, abs=4e-3)
    assert abs(ours.centre - theirs.centre).max() * 60 < 1.5e-3
    result = simulate(system, events=events, horizon_s=1)
    assert codes(result)["units_tripped_by_relays"].names[0].endswith("(W)")
    assert np.isnan(result.power["W"].iloc[-1]) and "S" not in result.speeds


def test_a_relay_sees_its_own_bus():
    """Only the small machine beside the trip dips far enough."""
    system = System(
        (machine("Far", "1", 100, 5000), machine("Near", "2", 40, 80), machine("S", "2", 30, 50)),
        (Bus("1", 100.0), Bus("2", 70.0)),
        (Branch("1", "2", 0.8),),
        ufls=(SheddingStage("1", 59.9, 10, 0.02),),
    )
    run = simulate(system, "S").outages.iloc[0]
    assert run["nadir_hz"] > 59.9 > run["local_nadir_hz"]
    assert (run["shed_mw"], run["local_nadir_unit"], run["local_rocof_unit"]) == (
        pytest.approx(7),
        "Near",
        "Near",
    )


def test_an_unstable_outage_is_named_and_the_others_go_on():
    system = System(
        (machine("Far", "1", 100, 900), machine("Prop", "2", 100, 200), machine("S", "1", 10, 20)),
        (Bus("1", 10.0), Bus("2", 200.0, 80.0)),
        (Branch("1", "2", 0.5),),
        contingencies=(Contingency("all", "Far"), Contingency("all", "Prop"), Contingency("all", "S")),
    )
    together = simulate(system, load_model="power").outages.set_index("outage")
    assert together.loc["Prop", ["instability", "instability_at"]].tolist() == ["voltage collapse", "bus 2"]
    assert together.loc["all", ["instability", "nadir_hz"]].tolist() == ["frequency collapse", 55]
    alone = simulate(system, "S", load_model="power").outages.iloc[0]
    assert alone["stable"] and together.loc["S", "nadir_hz"] == pytest.approx(alone["nadir_hz"], abs=6e-4)


def test_growing_swings_are_not_passed_as_calm():
    """A governor that lags by more than 90° at the swing's frequency is a negative damping."""
    system = triangle(devices=[device(name, "gencls") for name in "ABS"], load_damping=0.0)
    lagging = tuple(governor(name, "tgov1", T1=0.15, T2=0, T3=0.2) for name in "ABS")
    result = simulate(system.replace(governors=lagging), events=["15 MW at bus 2"], horizon_s=15)
    assert result.outages["stable"][0]
    assert "growing_swings" in codes(result)
    assert "growing_swings" not in codes(simulate(triangle(), "S", 20))


@pytest.mark.parametrize("seed", range(3))
def test_a_meshed_network_with_phase_shifters_is_solved_as_scipy_solves_it(seed):
    rng, system = np.random.default_rng(seed), random_system(seed, units=5, buses=12)
    more = (
        Branch(*map(str, rng.choice(12, 2, replace=False)), 0.1, 0.01, 0.05, None, 1.02, 2.0)
        for _ in range(8)
    )
    system = system.replace(branches=(*system.branches, *more), ufls=())
    ours, theirs = (simulate(system, "G0", 0.2, integrator=name).voltages for name in ("kernel", "reference"))
    assert abs(ours - theirs).max().max() < 2e-4 < np.ptp(theirs.iloc[:, 1:], axis=0).max() / 10


def test_threads_change_nothing(monkeypatch):
    tables = []
    for threads in "13":
        monkeypatch.setenv("DYNSR_THREADS", threads)
        tables.append(simulate(dynsr.load("peru"), horizon_s=2).outages)
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_another_dispatch_gets_its_own_power_flow_and_keeps_its_reserves():
    system = triangle()
    point = OperatingPoint.of(system, np.array([80.0, 200.0, 0.0]), np.array([3.0, 0.0, 0.0]))
    at = NetworkSimulator(system, 5).at(point)
    assert at.machines == ["A", "B"] and at.case.flow.p_mw[1] == 200
    assert at.case.flow.p_mw.sum() == pytest.approx(280 + at.case.flow.state.losses_mw)
    order = at.run([[Event(loss_mw=20)]], details=True)[0].details["order"]
    assert ((order - order[0]) * [300, 200]).max(axis=0) == pytest.approx([2, 0], abs=1.0)


@pytest.mark.parametrize("v_set_pu", [None, 1.0])
def test_a_stand_in_inverter_holds_the_voltage_if_it_does_so_in_the_power_flow(v_set_pu):
    system = triangle(Unit("W", "3", "wind", 200, 0, p_mw=20, v_set_pu=v_set_pu))
    system = system.replace_unit("S", v_set_pu=v_set_pu or 1.02)
    before, after = simulate(system, events=["branch 1-3"]).voltages["3"].iloc[[0, -1]]
    assert (before - after < 0.005) == (v_set_pu is not None)


def test_a_power_flow_that_fails_names_a_bus():
    system = triangle()
    weak = system.replace(
        buses=(*system.buses, Bus("End", 20.0, 50.0)), branches=(*system.branches, Branch("3", "End", 2.0))
    )
    with pytest.raises(dynsr.ConvergenceError, match="bus End"):
        simulate(weak)


@pytest.mark.parametrize(
    "text", ["impedance=0.2,current=0.5,power=0.3", "20% Z + 50% I + 30% P", "20,50,30", "p:30;z:20;i:50"]
)
def test_a_mix_may_be_written_in_several_ways(text):
    assert load_mix(text, "load_model") == pytest.approx((0.2, 0.5, 0.3))


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"model": "full"}, "no such model"),
        ({"model": "uniform", "load_model": "power"}, "has no voltages"),
        ({"load_model": "motor"}, "no such load model"),
        ({"load_model": 3}, "no such load model"),
        ({"load_model": "power=0.5"}, "add up to 1"),
        ({"load_model": {"power": float("nan")}}, "add up to 1"),
        ({"reactive_load_model": "p=0.5,power=0.5"}, "named twice"),
        ({"conventions": "pslf"}, "no such conventions"),
        ({"losses": False}, "always has its losses"),
        ({"events": ["branch 1-4"]}, "no such branch"),
        ({"events": ["branch 1-2", "branch 1-2@1"]}, "trips twice"),
    ],
)
def test_bad_options_are_refused(options, problem):
    with pytest.raises(dynsr.InputError, match=problem):
        dynsr.simulate(triangle(), **{"model": "network"} | options)
