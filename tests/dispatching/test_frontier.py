"""The frontier changes no other answer, and one from the disk is the one that the search would find."""

import pandas as pd

import dynsr
from dynsr.dispatching import frontier
from dynsr.dispatching.dispatch import Dispatcher
from dynsr.security.snapshot import Snapshot
from studies.validation.brute_force import small_system


def test_the_order_of_the_calls_does_not_matter():
    system, options = small_system(0), {"uncertainty": False, "cache": False, "min_nadir_hz": 57.4}
    forwards, backwards = (Dispatcher(Snapshot.checked(system, **options)) for _ in range(2))
    methods = ["economic", "dynamic", "verified"]
    first = {method: forwards.result(method).units for method in methods}
    backwards.frontier()
    for method in reversed(methods):
        pd.testing.assert_frame_equal(backwards.result(method).units, first[method])


def test_it_is_reused_only_for_the_same_system(tmp_path, monkeypatch):
    monkeypatch.setattr(frontier, "cache_folder", lambda name: tmp_path)
    system, options = small_system(2), {"uncertainty": False, "allow_collapse": True, "min_power": "fixed"}
    first = dynsr.requirement(system, **options).frontier
    (stored,) = tmp_path.iterdir()
    written = stored.stat().st_ino
    pd.testing.assert_frame_equal(dynsr.requirement(system, **options).frontier, first)
    assert stored.stat().st_ino == written
    dynsr.requirement(system.replace_unit("G0", reserve_cost=9), **options)
    assert len(list(tmp_path.iterdir())) == 2
