"""Tables as DataFrames: the same reader, checks and messages as files."""

import numpy as np
import pandas as pd
import pytest

import dynsr
from dynsr import Bus, InputError, Unit
from dynsr.formats.loading import built_in_systems
from dynsr.formats.market_loading import built_in_markets
from tests.formats.grids.test_raw import raw_text
from tests.scheduling.cases import through_time, unit
from tests.systems import random_system

DYR = "1 'GENROU' 1 6 .05 1 .05 5 0 1.8 1.7 .3 .55 .25 .2 .1 .4 /\n1 'TGOV1' 1 .05 .5 1 0 2 7 0 /\n"


@pytest.fixture(scope="module")
def system():
    return random_system(1, units=4, buses=2)


@pytest.fixture
def imported(tmp_path):
    (tmp_path / "case.raw").write_text(raw_text(33))
    (tmp_path / "case.dyr").write_text(DYR)
    return lambda dyr: dynsr.load(tmp_path / "case.raw", dyr=tmp_path / "case.dyr" if dyr else None)


def codes(system):
    return {note.code for note in system.notes}


def assert_round_trip(system):
    again = system.with_tables(system.tables)
    assert (again, again.fingerprint, again.origin) == (system, system.fingerprint, system.origin)


@pytest.mark.parametrize("name", built_in_systems())
def test_a_built_in_system_comes_back_the_same(name):
    assert_round_trip(dynsr.load(name))


@pytest.mark.parametrize("dyr", [False, True])
def test_an_import_comes_back_the_same(imported, dyr):
    system = imported(dyr)
    assert system.origin and system.notes and bool(system.devices) == dyr
    assert_round_trip(system)


@pytest.mark.parametrize("zone", [None, "UTC", "UTC-05:00", "Europe/London"])
def test_a_series_keeps_its_zone_over_a_change_of_clocks(zone):
    assert_round_trip(through_time([unit("A", 90, 1)], range(50, 56), start="2025-10-26", zone=zone))


@pytest.mark.parametrize("name", [name for name in built_in_markets() if "33-bus" not in name])
def test_a_built_in_market_comes_back_the_same(name):
    market = dynsr.load_market(name)
    assert market.with_tables(**market.tables) == market


def test_an_edit_counts_and_is_noted(system):
    units = system.table("units").set_index("unit")
    units.loc["G1", ["energy_cost", "h_s"]] = 1.234, np.nan
    units.loc["007", ["bus", "type", "p_max_mw", "energy_cost"]] = 1, "Diesel", 5, 90
    changed = system.with_tables(units=units)
    edited = system.replace_unit("G1", energy_cost=1.234, h_s=None)
    assert changed.units == (*edited.units, Unit("007", "1", "diesel", 5, 90))
    assert changed.notes == ("DataFrames give: a new unit 007; energy_cost for G1; h_s for G1.",)
    assert system.replace(units=units, name="other") == changed.replace(name="other")


FORMS = {
    "nullable": lambda f: f.convert_dtypes(),
    "objects": lambda f: f.astype(object).where(f.notna(), pd.NA),
    "categories": lambda f: f.astype({"type": "category", "bus": "category"}),
    "text": lambda f: f.map(lambda value: "" if pd.isna(value) else str(value)),
    "buses as floats": lambda f: f.astype({"bus": float}),
    "flags as numbers": lambda f: f.astype({"must_run": int}),
    "unnamed index": lambda f: f.set_index("unit").rename_axis(None),
    "index and column": lambda f: f.set_index("unit", drop=False),
    "two levels of index": lambda f: f.set_index(["bus", "unit"]),
    "a repeated index": lambda f: f.set_axis([0] * len(f)),
    "a blank row": lambda f: f.reindex([0, 9, 1, 2, 3]),
    "other headings": lambda f: f.rename(columns=str.upper).iloc[:, ::-1],
    "no blank columns": lambda f: f.dropna(axis=1, how="all"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_a_frame_changes_nothing(system, form):
    assert system.with_tables(units=FORMS[form](system.table("units"))) == system


def test_faults_are_those_of_the_file(system, tmp_path):
    units = system.table("units").astype(object)
    units.loc[0, "p_max_mw"], units.loc[1, "bus"], units.loc[2, "type"] = -5, "9", "hidro"
    units.loc[3, "energy_cost"] = np.nan
    dynsr.save_system(system, tmp_path)
    units.to_csv(tmp_path / "units.csv", index=False)
    with pytest.raises(InputError) as of_file:
        dynsr.load(tmp_path)
    with pytest.raises(InputError) as of_frame:
        system.with_tables(units=units)
    assert [(f.file, f.row) for f in of_frame.value.faults] == [("units", row) for row in (1, 2, 3, 4)]
    assert [str(f).split(", ", 2)[2] for f in of_frame.value.faults] == [
        str(f).split(", ", 2)[2] for f in of_file.value.faults
    ]


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("units", lambda f: pd.concat([f, f[["h_s"]]], axis=1), "column h_s: it stands 2 times"),
        ("units", lambda f: pd.concat({"a": f}, axis=1), "its columns have several levels"),
        ("units", lambda f: f.assign(p_max_mw=True), "'true': this is not a number"),
        ("units", lambda f: f.assign(p_max_mw=np.inf), "'inf': this is not a number"),
        ("units", lambda f: f.rename(columns={"p_min_mw": "p_mni_mw"}), "Did you mean p_min_mw"),
        ("units", lambda f: f.drop(columns="unit"), "column unit: this column is missing"),
        ("units", lambda f: f.set_index("unit", drop=False).rename({"G1": "X"}), "with other values"),
        ("units", lambda f: f[1:], "governors, unit G0, column unit, value 'G0': there is no such unit"),
        ("units", lambda f: None, "there are no units"),
        ("units", lambda f: f["h_s"], "a Series is not a table"),
        ("governors", lambda f: f.assign(model="tgov"), "Did you mean tgov1"),
        ("governors", lambda f: f.drop(columns="model"), "one column called model"),
        ("governors", lambda f: f.assign(deadband_hz=-1), "column deadband_hz, value -1.0: it must be"),
        ("governors", lambda f: f.assign(DROOP=0.03), "column DROOP: this model has no such parameter"),
        ("series", lambda f: pd.DataFrame({"total": [1.0]}), "series/load"),
        ("series", lambda f: pd.DataFrame({("laod", "total"): [1.0]}), "Did you mean load"),
        ("series/load", lambda f: f.assign(total=1.0), "no rows"),
    ],
)
def test_a_bad_frame_is_refused(system, name, spoil, message):
    with pytest.raises(InputError, match=message):
        system.with_tables({name: spoil(system.table(name))})


def test_an_unknown_table_is_refused(system):
    for ask in (lambda: system.table("unit"), lambda: system.with_tables(unit=pd.DataFrame())):
        with pytest.raises(InputError, match="Did you mean units"):
            ask()


def test_a_part_leaves_the_rest_of_its_group():
    island = dynsr.load("island")
    changed = island.with_tables(
        {"governors/degov1": island.table("governors/degov1").assign(DROOP=0.03), "series/wind": None}
    )
    governors = changed.table("governors").set_index("model")
    assert set(governors.loc["degov1", "DROOP"]) == {0.03} and len(governors) == len(island.governors)
    assert list(changed.series.profiles) == ["load"]


def test_a_series_is_edited_or_added(system):
    times = pd.date_range("2025-01-01", periods=3, freq="h")
    timed = system.with_tables({"series/load": pd.DataFrame({"total": [100, 110, 120]}, times)})
    series = timed.table("series")
    series["load"] *= 2
    assert timed.with_tables(series=series).at(times[1]).load_mw == pytest.approx(220)
    assert timed.with_tables(series=None).series is None
    buses = timed.table("buses").assign(load_mw=10)
    assert "overlay_load_under_series" in codes(timed.with_tables(buses=buses))


def test_a_column_of_droops_reaches_the_governors():
    units = pd.DataFrame({"unit": [1], "bus": 1, "type": "steam", "p_max_mw": 9, "energy_cost": 1})
    system = dynsr.System((), (Bus("1", 5),)).with_tables(units=units.assign(droop_pct=3))
    assert (system.governors[0].unit, system.governors[0].parameters["R"]) == ("1", 0.03)


def test_a_note_of_stand_ins_lasts_as_long_as_any_of_them(imported):
    system = imported(dyr=False)
    units, stages = system.table("units"), system.table("ufls")
    assert "stand_in_stages" in codes(system.with_tables(ufls=stages[:2]))
    assert "stand_in_stages" not in codes(system.with_tables(ufls=stages.assign(load_pct=7)))
    priced = codes(system.with_tables(units=units.assign(energy_cost=33)))
    assert "stand_in_energy_cost" not in priced and "stand_in_reserve_cost" in priced
    for ufls in (stages, None):
        assert "no_relays" in codes(imported(dyr=True)) - codes(imported(dyr=True).with_tables(ufls=ufls))


def test_a_markets_offers_are_edited_and_checked():
    market = dynsr.load_market("thesis-joint")
    offers = market.table("offers")
    assert market.replace(offers=offers.assign(price=offers["price"] * 2)).offers[0].price == (
        2 * market.offers[0].price
    )
    with pytest.raises(InputError, match="offers, row 1"):
        market.with_tables(offers=offers.assign(max_mw=-1))
