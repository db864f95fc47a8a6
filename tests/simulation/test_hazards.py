"""Load losses, injections, shares, ramps and knock-on trips, against closed forms and the judge."""

from dataclasses import replace

import numpy as np
import pytest

import dynsr
from dynsr import Bus, Contingency, Event, InputError, SheddingStage, Unit
from dynsr.dynamics import reference, runner
from dynsr.model.equipment import UnitRelay
from dynsr.simulation.outages import ContingencyBatch, Outages
from dynsr.simulation.simulate import own_point
from dynsr.simulation.simulator import Simulator
from tests import judge
from tests.dynamics.network.grids import triangle
from tests.systems import governor, plate

both = pytest.mark.parametrize("integrator", ["kernel", "reference"])
MILLIHERTZ, LOAD_MW, INERTIA = 1e-3, 1000.0, 2 * 5 * 1200


def bare(*rows, injection_mw=0.0, load_damping=0.0, **settings):
    """No governor answers, so the frequency follows the losses alone."""
    units = [
        Unit("big", "1", "nuclear", 1200, 10, h_s=5, p_mw=LOAD_MW - 200 - injection_mw),
        Unit("sun", "1", "solar", 250, 0, p_mw=200),
    ]
    system = plate(units, LOAD_MW, contingencies=rows, load_damping=load_damping, **settings)
    return system.replace(buses=(Bus("1", LOAD_MW, injection_mw=injection_mw),))


def run(system, integrator="kernel", horizon_s=4, **options):
    result = dynsr.simulate(system, "x", horizon_s=horizon_s, integrator=integrator, **options)
    return result.outages.iloc[0], result.frequency["time_s"].to_numpy(), result.frequency["x"].to_numpy()


def row(**values):
    return Contingency("x", **values)


@both
@pytest.mark.parametrize("what", ["load", "export", "import"])
def test_only_lost_load_takes_its_damping_with_it(integrator, what):
    surplus_mw = -100 if what == "import" else 100
    lost = row(loss_mw=-100) if what == "load" else row(injection="1")
    outage, time_s, hz = run(bare(lost, injection_mw=-surplus_mw, load_damping=2), integrator)
    damping_mw = 2 * (LOAD_MW - 100 * (what == "load"))
    expected_hz = 60 * (1 - surplus_mw / damping_mw * np.expm1(-damping_mw * time_s / INERTIA))
    assert hz == pytest.approx(expected_hz, abs=MILLIHERTZ / 10)
    assert (outage.loss_mw, outage.rocof_hz_s) == pytest.approx((-surplus_mw, 60 * surplus_mw / INERTIA))


@both
def test_a_cloud_follows_a_parabola_and_then_a_line(integrator):
    outage, time_s, hz = run(bare(row(unit="sun", share_pct=70, ramp_s=2.51)), integrator)
    slope = -60 * 140 / INERTIA
    fall_s = np.where(time_s < 2.51, time_s**2 / (2 * 2.51), time_s - 2.51 / 2)
    assert hz == pytest.approx(60 + slope * fall_s, abs=MILLIHERTZ)
    assert (outage.loss_mw, outage.rocof_hz_s) == pytest.approx((140, slope))


@both
@pytest.mark.parametrize("window_s", [0.005, 0.33, 1.0])
def test_rocof_over_a_window(integrator, window_s):
    outage = run(bare(row(loss_mw=-100), load_damping=5), integrator, rocof_window_s=window_s)[0]
    rise_hz = -60 * 100 / 4500 * np.expm1(-4500 * window_s / INERTIA)
    assert outage.rocof_hz_s == pytest.approx(rise_hz / window_s, abs=MILLIHERTZ)


@both
@pytest.mark.parametrize(
    ("first_mw", "cause", "passed_s"),
    [
        (100, {"below_hz": 59.5}, 1.0),
        (-100, {"above_hz": 60.5}, 1.0),
        (100, {"rocof_hz_s": 0.31}, 0.31),
        (-100, {"rocof_hz_s": 0.499}, 0.499),
        (100, {"rocof_hz_s": 0.501}, np.inf),
        (100, {"above_hz": 60.5}, np.inf),
    ],
)
def test_a_knock_on_row_trips_only_once_its_setting_is_passed(integrator, first_mw, cause, passed_s):
    outage, time_s, hz = run(bare(row(loss_mw=60, delay_s=0.15, **cause), row(loss_mw=first_mw)), integrator)
    lost_mws = first_mw * time_s + 60 * np.maximum(time_s - passed_s - 0.15, 0)
    assert hz == pytest.approx(60 - 60 * lost_mws / INERTIA, abs=MILLIHERTZ)
    assert outage.knock_on_mw == outage.loss_mw - first_mw == 60 * (passed_s < np.inf)


@both
def test_all_load_is_lost_above_the_high_collapse(integrator):
    outage, _, hz = run(bare(row(loss_mw=-200), collapse_high_hz=62.5), integrator)
    assert outage.collapsed and outage.shed_mw == LOAD_MW and outage.nadir_hz == 60
    assert (outage.peak_hz, outage.final_hz, hz[-1], outage.peak_time_s) == pytest.approx(
        (62.5, 62.5, 62.5, 2.5)
    )
    assert run(bare(row(loss_mw=-400)), integrator)[0].peak_hz == pytest.approx(65)


@pytest.mark.parametrize(
    ("data", "down_mw", "gives_mw"),
    [(None, None, 30), ({"VMIN": 0.625}, None, 50), (None, 12, 12), ({}, 12, 12)],
)
def test_a_governor_stops_at_its_downward_reserve_its_own_limit_or_p_min(data, down_mw, gives_mw):
    system = bare(row(loss_mw=-80), load_damping=3)
    system = system.replace_unit("big", type="steam", p_min_mw=770, reserve_down_mw=down_mw)
    system = system.replace(governors=() if data is None else (governor("big", "tgov1", **data),))
    final_hz = run(system, horizon_s=120)[0].final_hz
    assert final_hz == pytest.approx(60 * (1 + (80 - gives_mw) / (3 * 920)), abs=MILLIHERTZ)


@pytest.mark.parametrize(("initial_hz", "idle_hz"), [(59.9, 0.0), (59.98, 0.016), (60.1, 0.072)])
def test_a_deadband_stays_about_nominal_when_the_run_starts_elsewhere(initial_hz, idle_hz):
    governors = (governor("big", "tgov1", deadband_hz=0.036),)
    outage, _, hz = run(bare(row(loss_mw=100), initial_hz=initial_hz, governors=governors), horizon_s=90)
    assert hz[0] == initial_hz
    assert outage.final_hz == pytest.approx(
        initial_hz - idle_hz - 60 * 0.05 * 100 / 1200, abs=MILLIHERTZ / 10
    )


def generated(*rows, **settings):
    system = judge.generated(3, 6)
    units = [
        replace(u, p_min_mw=0, p_mw=u.p_max_mw * 0.6, reserve_mw=u.p_max_mw * 0.2, reserve_down_mw=3 + 4 * k)
        for k, u in enumerate(system.units)
    ]
    bus = Bus("1", sum(unit.p_mw for unit in units) - 40, injection_mw=-40)
    return system.replace(units=tuple(units), buses=(bus,), contingencies=rows, **settings)


STEEP_STAGES = tuple(
    SheddingStage(str(k), 59.7, 4, 0.1, 0.05, rocof_hz_s=at) for k, at in enumerate((0.3, 3))
)
HAZARDS = {
    "load": generated(row(loss_mw=-55)),
    "export": generated(row(injection="1")),
    "load along a ramp": generated(row(loss_mw=-70, ramp_s=1.7)),
    "share": generated(row(unit="G1", share_pct=60, ramp_s=2.3), row(unit="G2", share_pct=10)),
    "run-back": generated(row(unit="G1", ramp_s=1.5)),
    "knock-on": generated(
        row(loss_mw=-60),
        row(unit="G3", above_hz=60.4, delay_s=0.2),
        row(loss_mw=15, rocof_hz_s=0.3, ramp_s=0.5),
    ),
    "relays": generated(
        row(unit="G1", share_pct=90, ramp_s=1.2),
        row(loss_mw=60),
        ufls=STEEP_STAGES,
        protection=(UnitRelay("G1", rocof_hz_s=0.2, delay_s=0.1, breaker_s=0.06),),
        rocof_window_s=0.23,
        initial_hz=59.9,
    ),
}


@pytest.mark.parametrize("name", HAZARDS)
def test_each_hazard_agrees_with_the_separate_integrator(name):
    judged = judge.follow(HAZARDS[name], "x", 4)
    assert np.ptp(judged[1]) > 0.15
    for integrator in ("kernel", "reference"):
        outage, time_s, hz = run(HAZARDS[name], integrator)
        assert hz == pytest.approx(np.interp(time_s, *judged), abs=MILLIHERTZ)
        assert (outage.stages_shed, outage.knock_on_mw > 15) == (name == "relays", name == "knock-on")
        assert (outage.nadir_hz, outage.peak_hz) == pytest.approx(
            (min(judged[1]), max(judged[1])), abs=MILLIHERTZ
        )


def test_a_mirrored_system_gives_the_mirrored_run_through_the_takeover():
    outcomes = []
    for sign in (1, -1):
        system = bare(row(injection="1", ramp_s=8), injection_mw=sign * 60, load_damping=1, takeover_s=20)
        system = system.replace_unit("big", type="steam", reserve_mw=30, reserve_down_mw=30)
        simulator = Simulator(system, 5)
        batch = ContingencyBatch(simulator, Outages(system), own_point(system), np.array([2])).batch
        batch = replace(batch, takeover_s=20.0, dwell_s=np.array([2.0]))
        outcomes += [way.run(simulator.fleet, batch).of_runs(0) for way in (runner, reference)]
    down, *others = outcomes
    assert down.nadir_time_s > 8
    expected = [60 - down.nadir_hz, 60 - down.sustained_hz, -down.rocof_hz_s]
    assert [60 - others[0].nadir_hz, 60 - others[0].sustained_hz] == pytest.approx(
        expected[:2], abs=MILLIHERTZ
    )
    for up in others[1:]:
        assert [up.peak_hz - 60, up.sustained_high_hz - 60, up.rocof_hz_s] == pytest.approx(
            expected, abs=MILLIHERTZ
        )


def test_a_cloud_takes_its_share_of_the_plants_reserve():
    system = bare(row(unit="sun", share_pct=25), load_damping=2, governors=(governor("sun", "inverter"),))
    final_hz = run(system.replace_unit("sun", reserve_mw=40), horizon_s=90)[0].final_hz
    assert final_hz == pytest.approx(60 * (1 - (50 - 0.75 * 40) / 2000), abs=MILLIHERTZ)


ON_THE_NETWORK = {
    "load": [row(loss_mw=-30, ramp_s=0.7), row(unit="S", above_hz=60.1, delay_s=0.1)],
    "shares": [row(unit="sun", share_pct=70, ramp_s=1.0), row(unit="B", share_pct=10)],
    "rocof": [row(injection="2"), row(unit="S", rocof_hz_s=0.15, delay_s=0.1, ramp_s=0.4)],
}


def networked(rows, **settings):
    system = triangle(Unit("sun", "3", "solar", 50, 0.0, p_mw=40), contingencies=tuple(rows), **settings)
    system = system.replace(branches=tuple(replace(branch, r_pu=0.0) for branch in system.branches))
    one, two, three = system.buses
    return system.replace(
        buses=(one, replace(two, injection_mw=20), replace(three, load_mw=three.load_mw + 20))
    )


@pytest.mark.parametrize("name", ON_THE_NETWORK)
def test_the_network_model_has_the_same_hazards(name):
    system = networked(ON_THE_NETWORK[name], initial_hz=59.95).replace_unit("A", reserve_down_mw=2)
    options = {"horizon_s": 1.6, "rocof_window_s": 0.5}
    uniform, _, uniform_hz = run(system, **options)
    outage, _, hz = run(system, model="network", load_model="power", **options)
    assert hz == pytest.approx(
        run(system, "reference", model="network", load_model="power", **options)[2], abs=MILLIHERTZ
    )
    # On the network a relay acts a little later, since it reads its bus's frequency through a filter.
    assert hz == pytest.approx(uniform_hz, abs=0.08 * np.ptp(uniform_hz))
    assert (outage.loss_mw, outage.knock_on_mw) == pytest.approx((uniform.loss_mw, uniform.knock_on_mw))
    assert outage.rocof_hz_s == pytest.approx(uniform.rocof_hz_s, rel=0.08)


@pytest.mark.parametrize(("setting", "stages"), [(0.2, 1), (2.0, 0)])
def test_a_stage_on_the_network_watches_rocof(setting, stages):
    ufls = (SheddingStage("1", 59.8, 5, 0.1, rocof_hz_s=setting),)
    assert run(networked([row(unit="S")], ufls=ufls), horizon_s=1.6, model="network")[0].stages_shed == stages


def test_the_network_model_collapses_at_high_frequency():
    system = networked([row(loss_mw=-60)], collapse_high_hz=60.5)
    (outage, _, hz), uniform = run(system, model="network", load_model="power"), run(system)[0]
    assert (
        outage.collapsed and outage.instability == "frequency collapse" and outage.shed_mw == system.load_mw
    )
    assert (outage.peak_hz, hz[-1], outage.nadir_hz) == (60.5, 60.5, 60)
    assert outage.peak_time_s == pytest.approx(uniform.peak_time_s, rel=0.05)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([row(share_pct=70)], "share_pct.*share of a unit's output. Give the unit"),
        ([row(loss_mw=5, share_pct=70)], "share of a unit's output"),
        ([row(loss_mw=5, injection="1")], "either a unit or loss_mw, or else an injection"),
        ([row(injection="2")], "no such bus"),
        ([row(injection="1"), row(injection="1")], "given twice"),
        ([row(loss_mw=-600), row(loss_mw=-600)], "more load is lost than there is. Lose at most 400 MW"),
        ([row(loss_mw=5, below_hz=59)], "only knock-on rows"),
        ([row(loss_mw=5, delay_s=1)], "a delay belongs to"),
        ([row(loss_mw=5), row(loss_mw=5, above_hz=59)], "not above nominal_hz"),
        ([row(loss_mw=5), row(loss_mw=5, below_hz=59.95)], "not below initial_hz"),
        (
            [row(loss_mw=5), row(loss_mw=5, below_hz=59, rocof_hz_s=1)],
            "one of below_hz, above_hz and rocof_hz_s",
        ),
    ],
)
def test_an_unsound_row_is_refused(rows, words):
    with pytest.raises(InputError, match=f"outage x.*{words}") as raised:
        run(bare(*rows, initial_hz=59.9))
    assert len(raised.value.faults) == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"collapse_high_hz": 59}, "not above nominal_hz"), ({"initial_hz": 0.2}, "collapsed before the event")],
)
def test_an_unsound_setting_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        run(bare(row(loss_mw=5), **settings))


def test_downward_reserve_is_at_most_the_footroom():
    with pytest.raises(InputError, match=r"reserve_down_mw.*Give at most 100"):
        run(bare(row(loss_mw=5)).replace_unit("big", p_min_mw=700, reserve_down_mw=150))


def test_a_contingency_as_an_event_keeps_its_knock_on_rows():
    system = bare(row(unit="sun", share_pct=50), row(loss_mw=9, below_hz=59))
    assert dynsr.parse_events("x@2", system) == [
        Event("sun", time_s=2, share_pct=50),
        Event(loss_mw=9, below_hz=59),
    ]
