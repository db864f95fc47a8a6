import numpy as np
import pytest

import dynsr
from dynsr.formats.loading import checked
from dynsr.planning.sweep_axes import AXES
from tests.scheduling.cases import through_time, unit


@pytest.mark.parametrize("over", AXES)
@pytest.mark.parametrize("name", ["island", "rts24", "peru"])
def test_default_values_give_sound_systems_and_include_the_system_itself(name, over):
    system, axis = dynsr.load(name), AXES[over]
    system = system.replace(series=None) if over == "demand" else system
    assert axis.own(system) in axis.defaults(system)
    assert axis.changed(system, axis.own(system)).units == system.units
    for value in axis.defaults(system):
        changed = checked(axis.changed(system, value))
        if over != "inertia":
            assert axis.own(changed) == pytest.approx(value)


def test_inertia_scales_machines_and_not_batteries():
    island = dynsr.load("island")
    halved = AXES["inertia"].changed(island, 50)
    shares = [1 if unit.type == "battery" else 0.5 for unit in island.units]
    assert halved.inertia_mws == pytest.approx(island.inertia_mws * shares)


def test_an_outage_keeps_its_probability_when_its_battery_is_swept_away():
    island = dynsr.load("island")
    battery = next(unit.unit for unit in island.units if unit.type == "battery")
    rows = (dynsr.Contingency("site", battery, outage_prob=0.01), dynsr.Contingency("site", "Gas"))
    left = AXES["battery"].changed(island.replace(contingencies=rows), 0).contingencies
    assert left == (dynsr.Contingency("site", "Gas", outage_prob=0.01),)


def test_a_demand_is_dispatched_in_an_hour_of_the_series_or_says_that_solar_is_held(tmp_path):
    units = [unit("A", 6, 200, p_min_mw=1), unit("B", 8, 210, p_min_mw=1), unit("Sun", 5, 0, "solar")]
    system = through_time(units, [7, 10, 14], "8h", solar={"Sun": np.array([0, 5, 1.0])})
    plain = {"method": "economic", "requirement": 0, "workers": 1}
    result = dynsr.sweep(system, "demand", [7, 10.2], **plain)
    assert result.table["time"].dt.hour.tolist() == [0, 8]
    assert result.table["generators_online"].tolist() == [2, 1]
    assert result.units.query("unit == 'Sun'")["p_mw"].tolist() == pytest.approx([0, 5])
    assert result.units.groupby("demand_mw")["p_mw"].sum().tolist() == pytest.approx([7, 10.2])
    assert AXES["demand"].defaults(system) == [7, 7, 10, 10, 14, 14]
    held = dynsr.sweep(system.replace(series=None), "demand", [7], **plain)
    assert "renewables_held" in {note.code for note in held.notes}
