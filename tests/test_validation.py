"""Imported cases against outside results. docs/methods/validation.md explains each difference."""

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr.dynamics import reference
from studies.validation import traces as cases
from studies.validation import uniform as validation

PAIRS = [
    "activsg2000/ACTIVSg2000_dynamics",
    "ieee14/ieee14",
    "ieee39/IEEE39bus",
    "ieee9_ieeeg3/IEEE9_detail",
    "npcc140/npcc_full",
    "psid_DEGOV1/ThreeBus_DEGOV1_nodelay_flag0",
    "psid_DEGOV1/ThreeBus_DEGOV1_nodelay_flag1",
    "psid_MultiGen/FourBus_multigen",
    "wecc179/wecc_full",
    "wecc240/240busWECC_2018_PSS",
    "wecc240_gentrip/PSCAD_VALIDATION_DYR",
]


@pytest.mark.parametrize("pair", PAIRS)
def test_every_pair_stays_flat_and_runs_all_its_trips_on_the_kernel(shared_data, pair, monkeypatch):
    dyr = shared_data / "psse" / f"{pair}.dyr"
    system = dynsr.load(next(dyr.parent.glob("*.[rR][aA][wW]")), dyr=dyr)
    assert not [note for note in system.notes if "is not used" in note]
    monkeypatch.setattr(reference, "run", lambda *_: pytest.fail("the kernel gave up"))

    quiet = dynsr.simulate(system, events=[])
    assert abs(quiet.frequency.iloc[:, 1] - system.nominal_hz).max() < 1e-9
    assert abs(quiet.power.iloc[:, 1:].to_numpy()).max() < 1e-6
    outages = dynsr.simulate(system, trip="all", traces=False).outages
    assert len(outages) == np.count_nonzero(system.column("p_mw"))
    assert np.isfinite(outages["nadir_hz"]).all() and outages["nadir_hz"].min() < system.nominal_hz - 0.1


def andes_error_pct(data, name):
    case, unit = name.split("_")
    theirs = pd.read_csv(data / "andes-trips" / f"{name}.csv", index_col="time_s")["frequency_hz"]
    ours = cases.frequency(cases.load_case(data, case), [dynsr.Event(unit=unit)], 30.0)
    return validation.drop_error_pct(ours, theirs)


@pytest.mark.parametrize("name", ["ieee14_2-1", "ieee14_6-1", "npcc140_21-1"])
def test_the_drop_is_within_4_pct_of_andes(shared_data, name):
    assert abs(andes_error_pct(shared_data, name)) < 4


def test_psse_is_matched_once_its_demand_and_torque_are_taken_over(shared_data):
    table = validation.against_psse(shared_data)[0]
    assert (table["error_pct"] > 0).all()
    assert (table["and_torque_pct"].abs() < 2).all()


def test_governors_give_the_power_that_psse_gives_at_the_same_speed(shared_data):
    assert (validation.governors_against_psse(shared_data)["largest_gap_pct"] < 0.5).all()


def test_great_britain_falls_as_measured_in_the_first_seconds(shared_data):
    """Before the assumed shape of the response matters, the fall rests on reported losses and inertia."""
    model, measured = cases.gb_model(), cases.gb_measured(shared_data)
    assert 50 - np.interp(3, model.index, model) == pytest.approx(50 - measured[3], rel=0.15)
