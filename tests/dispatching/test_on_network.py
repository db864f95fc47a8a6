"""Dispatches that the network model has judged, checked by a fresh simulation on it."""

import numpy as np
import pytest

import dynsr
from dynsr import Branch, Bus, InfeasibleError, InputError, SheddingStage, System, Unit
from dynsr.dynamics.network.case import Settings
from dynsr.simulation.network import NetworkSimulator
from dynsr.simulation.ranges import even_draws
from tests.scheduling.cases import through_time

QUICK = {"horizon_s": 12, "model": "network"}


def two_areas(x_pu=0.05, rating_mw=None):
    """Invented: a cheap unit that can trip, and at each end of a line a dear one that cannot."""
    units = [Unit("cheap", "1", "steam", 150, 10, 5, outage_prob=2e-3, h_s=4)]
    units += [
        Unit(f"dear{k}", f"{k}", "steam", 250, 30 + k, 20, 2, outage_prob=0, h_s=5, must_run=True)
        for k in (1, 2)
    ]
    buses = Bus("1", 200, load_mvar=40), Bus("2", 100, load_mvar=20)
    line = Branch("1", "2", x_pu, rating_mw=rating_mw)
    return System(tuple(units), buses, (line,), (SheddingStage("1", 59.0, 15, 0.1),))


def afresh(result, **options):
    outages = dynsr.simulate(result.system, "all", result, **QUICK, **options).outages
    return outages[outages.credible]


@pytest.mark.parametrize("method", ["economic", "verified"])
def test_load_that_falls_with_the_voltage_makes_the_dispatch_cheaper(method):
    options = {"min_nadir_hz": 59.3, "uncertainty": False, "horizon_s": 12}
    uniform = dynsr.dispatch(two_areas(), method, **options)
    network = dynsr.dispatch(two_areas(), method, **options | QUICK, load_model="impedance")
    assert 59.3 <= afresh(network, load_model="impedance").nadir_hz.min() < 59.31
    assert network.summary["total_cost"] < uniform.summary["total_cost"] - 10


def test_local_limits_hold_at_every_machine():
    options = {"max_rocof_hz_s": 0.6, "uncertainty": False, **QUICK}
    centre, local = (
        dynsr.dispatch(two_areas(0.3), "economic", 60, local_limits=on, **options) for on in (False, True)
    )
    assert afresh(centre).rocof_hz_s.min() == pytest.approx(-0.6, abs=5e-3)
    assert 0.59 < afresh(local).local_rocof_hz_s.abs().max() <= 0.6
    assert local.units.p_mw[0] != pytest.approx(centre.units.p_mw[0], rel=0.01)


def test_the_mean_shed_is_what_plain_draws_on_the_network_give():
    system = two_areas().replace_unit("cheap", p_max_mw=62)
    result = dynsr.dispatch(system, "economic", 150, **QUICK)
    low, high = np.transpose([system.inertia_range, system.load_damping_range, system.delivery_range])
    simulator, shed_mw = NetworkSimulator(system, 12), []
    for inertia, damping, response in low + (high - low) * even_draws(100):
        settings = Settings(inertia=inertia, load_damping=damping, response=response)
        shed_mw.append(simulator.at(result.point, settings).outages(["cheap"]).shed_mw[0])
    assert 0 < np.mean(shed_mw) < 45
    assert result.outages.mean_shed_mw[0] == pytest.approx(np.mean(shed_mw), abs=0.08 * 45)


def test_a_line_that_called_reserve_overloads_is_listed():
    system = two_areas(rating_mw=5).replace_unit("dear1", r_max_pct=0)
    result = dynsr.dispatch(system.replace_unit("cheap", p_max_mw=60), "largest-unit", **QUICK)
    ((outage, branch, flow_mw, rating_mw),) = result.overloads.itertuples(index=False)
    assert (outage, branch, rating_mw) == ("cheap", "1-2", 5) and flow_mw > 10
    assert "overloads" in [note.code for note in result.notes]


def test_an_outage_that_cannot_be_kept_stable_is_named():
    """The far unit must make up the loss over a line that can carry about 100 MW."""
    system = (
        two_areas(1.0)
        .replace_unit("dear1", r_max_pct=0, p_max_mw=60)
        .replace_unit("dear2", p_max_mw=600)
        .replace(ufls=())
    )
    options = {"load_model": "power", "uncertainty": False, **QUICK}
    unaware = dynsr.dispatch(system.with_demand(240), "largest-unit", **options)
    assert unaware.summary["collapses"] == 1 and not afresh(unaware, load_model="power").stable.any()
    assert {"loss_of_synchronism", "voltage_collapse"} & {note.code for note in unaware.notes}
    with pytest.raises(
        InfeasibleError, match=r"loss of cheap .* there is a (loss of synchronism|voltage collapse)"
    ):
        stuck = system.replace_unit("cheap", must_run=True, p_min_mw=100)
        dynsr.dispatch(stuck.with_demand(240), "economic", 0, min_nadir_hz=56, **options)
    # Free to stop, it does, and no credible outage is left.
    free = dynsr.dispatch(system.with_demand(240), "economic", 0, min_nadir_hz=56, **options)
    assert free.summary["collapses"] == 0 and afresh(free, load_model="power").stable.all()


def test_a_schedule_holds_its_limit_in_the_periods_that_the_network_judges(tmp_path):
    plain = two_areas()
    system = plain.replace(series=through_time(plain.units, [200, 300, 250, 350, 220]).series)
    how = {"load_model": "power", "conventions": "andes"}
    result = dynsr.schedule(
        system,
        method="economic",
        requirement=0,
        min_nadir_hz=59.3,
        uncertainty=False,
        store=tmp_path,
        workers=1,
        **QUICK,
        **how,
    )
    assert result.hours.on_network.sum() >= 3
    for time in result.hours.time[result.hours.on_network]:
        rows = result.units[result.units.time == time][["unit", "p_mw", "reserve_mw"]]
        assert dynsr.simulate(system.at(time), "cheap", rows, **QUICK, **how).outages.nadir_hz[0] >= 59.3


def test_a_study_shows_both_models(tmp_path):
    study = dynsr.study(two_areas(), min_nadir_hz=59.3, uncertainty=False, **QUICK)
    study.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Uniform nadir" in page and "Against the uniform model" in page
    assert (tmp_path / "verified" / "overloads.csv").is_file()


def test_local_limits_need_the_network_model():
    with pytest.raises(InputError, match="--model network"):
        dynsr.dispatch(two_areas(), local_limits=True)


def test_a_dispatch_with_no_power_flow_is_refused_by_its_bus():
    system = two_areas(8.0).replace_unit("dear1", p_max_mw=20).replace_unit("cheap", p_max_mw=20)
    with pytest.raises(InfeasibleError, match=r"AC network can carry.*bus"):
        dynsr.dispatch(system.replace_unit("dear2", p_max_mw=600), "verified", uncertainty=False, **QUICK)
