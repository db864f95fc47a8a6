import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr.formats.loading import built_in_systems, checked
from dynsr.formats.writing import save_system
from dynsr.model.series import Series

FILES = {
    "units.csv": "unit,bus,type,p_max_mw,energy_cost,p_min_mw,p_mw\n"
    "Coal,A,steam,200,30,80,100\nWind,B,wind,50,0,0,0",
    "buses.csv": "bus,load_mw,load_mvar,region\nA,60,6,North\nB,20,0,North\nC,20,0,South",
    "branches.csv": "from_bus,to_bus,x_pu\nA,B,0.1\nB,C,0.1",
}
T0, T1 = "2025-01-01 00:00", "2025-01-01 00:15"


@pytest.fixture
def load(tmp_path):
    def with_series(**tables):
        (tmp_path / "series").mkdir(exist_ok=True)
        for name, text in (FILES | {f"series/{kind}.csv": text for kind, text in tables.items()}).items():
            (tmp_path / name).write_text(text)
        return dynsr.load(tmp_path)

    return with_series


@pytest.mark.parametrize(
    ("columns", "values", "loads_mw"),
    [
        ("Load (MW)", "200", [120, 40, 40]),
        ("North", "40", [30, 10, 20]),
        ("total,B", "100,60", [30, 60, 10]),
        ("total,region North,bus A", "100,70 MW,50", [50, 20, 30]),
    ],
)
def test_load_is_shared_among_the_buses(columns, values, loads_mw, load):
    period = load(load=f"time,{columns}\n{T0},{values}").at(T0)
    assert [bus.load_mw for bus in period.buses] == pytest.approx(loads_mw)
    assert period.buses[0].load_mvar == pytest.approx(loads_mw[0] / 10)


def test_limits_follow_the_series_and_machines_keep_their_size(load):
    system = load(
        wind=f"time,Wind\n{T1},10\n{T0},40", availability=f"time,Coal,Wind\n{T0},50 %,0.5\n{T1},0.3,1"
    )
    first, second = checked(system.at("2025-01-01 00:14")), checked(system.at(T1))
    assert system.series.step_h == 0.25
    assert [(u.p_min_mw, u.p_max_mw) for u in first.units] == [(80, 100), (0, 20)]
    assert [(u.p_min_mw, u.p_max_mw) for u in second.units] == [(0, 0), (0, 10)]
    assert list(first.inertia_mws) == list(system.inertia_mws)
    assert (system.units[0].p_mw, first.units[0].p_mw, first.series) == (100, None, None)
    with pytest.raises(dynsr.InputError, match="from 2025-01-01 00:00 to 2025-01-01 00:15"):
        system.at("2025-01-01 00:30")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"wind": f"time,Wnd\n{T0},1"}, "Did you mean Wind"),
        ({"wind": f"time,Wind\n{T0},1\n{T1},5000"}, "row 3, column Wind: 5000 is not from 0 to 50"),
        ({"wind": f"time,Wind\n{T0},\n{T1},1"}, "row 2, column Wind: it is blank"),
        ({"availability": f"time,Coal\n{T0},50"}, "not from 0 to 1"),
        ({"load": f"time,total,A\n{T0},10,30"}, "less than the loads within it"),
        ({"load": f"time,East\n{T0},10"}, "no such bus or region"),
        ({"load": f"time,total\n{T0},10", "wind": f"time,Wind\n{T1},1"}, "the same times"),
        ({"laod": f"time,total\n{T0},10"}, "Did you mean series/load.csv"),
    ],
)
def test_faults_are_named(tables, message, load):
    with pytest.raises(dynsr.InputError, match=message):
        load(**tables)


@pytest.mark.parametrize("zone", [None, "UTC", "UTC-05:00", "Europe/Berlin"])
@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_a_series_round_trips(zone, target, load, tmp_path):
    chance = np.random.default_rng(1)
    times = pd.date_range("2025-10-26", periods=30, freq="15min", tz=zone)
    profiles = {
        "load": (["region North", "bus C"], chance.uniform(0, 99, (30, 2))),
        "wind": (["Wind"], chance.uniform(0, 50, (30, 1))),
    }
    system = load().replace(series=Series(times, profiles))
    save_system(system, tmp_path / target)
    assert dynsr.load(tmp_path / target).series == system.series == pickle.loads(pickle.dumps(system)).series
    save_system(replace(system, series=None), tmp_path / target)
    assert dynsr.load(tmp_path / target).series is None


def test_the_fingerprint_covers_every_value(load):
    times, values = pd.date_range("2025", periods=8760, freq="h"), np.ones((8760, 1))
    before = load().replace(series=Series(times, {"load": (["total"], values)}))
    values[4000] += 1e-9
    assert (
        before.replace(series=Series(times, {"load": (["total"], values)})).fingerprint != before.fingerprint
    )
    with pytest.raises(ValueError, match="read-only"):
        before.series.profiles["load"].values[0] = 2


@pytest.mark.parametrize("name", built_in_systems())
def test_each_built_in_system_has_a_day_that_peaks_at_its_load(name):
    system = dynsr.load(name)
    loads_mw = [checked(system.at(time)).load_mw for time in system.series.times]
    assert (len(loads_mw) * system.series.step_h, max(loads_mw)) == (24, pytest.approx(system.load_mw))
    assert system.with_demand(system.load_mw / 2).at(system.series.times[0]).load_mw == pytest.approx(
        loads_mw[0] / 2
    )
