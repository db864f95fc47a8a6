"""A battery can end a dip before a relay's delay is out. With more inertia the dip lasts longer."""

import dynsr
from dynsr.model.equipment import SheddingStage
from tests.scheduling.cases import through_time, unit


def test_no_shedding_holds_at_the_highest_inertia_too():
    units = [
        unit("Big", 0.32, 600, "diesel", p_min_mw=0.096),
        unit("Small", 0.2, 700, "diesel", p_min_mw=0.06),
        *(unit(name, 0.5, 3000, "diesel", p_min_mw=0.4) for name in "AB"),
        unit("Store", 0.4, 2000, "battery", p_min_mw=-0.4, energy_mwh=0.4),
        unit("Sun", 0.25, 0, "solar"),
    ]
    stages = (SheddingStage("1", 48.5, 20, 0.2),)
    system = through_time(units, [0.58, 0.58]).replace(series=None, nominal_hz=50, ufls=stages)
    found = dynsr.dispatch(system, method="economic", requirement=0, no_shedding=True).summary
    assert found["sheds_per_year"] == 0 and found["worst_corner_nadir_hz"] < 48.5
