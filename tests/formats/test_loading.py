import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dynsr
from dynsr.dynamics.governors import MODELS
from dynsr.formats.loading import TABLES, built_in_systems, checked
from dynsr.formats.points import read_point
from dynsr.formats.records import column_names
from dynsr.formats.writing import save_system
from dynsr.model import Branch, Bus, CostStep, Governor, InputError, SheddingStage, System, Unit

MANUAL = (Path(__file__).parents[2] / "docs" / "reference" / "system-format.md").read_text(encoding="utf-8")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(built_in_systems()["island"], tmp_path / "grid")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def faults(source):
    with pytest.raises(InputError) as raised:
        dynsr.load(source)
    return raised.value.faults


def test_one_error_holds_every_fault_once(folder):
    edit(folder / "units.csv", "Steam,Harbour,steam,30.0", "Steam,Harbor,steam,thirty")
    edit(folder / "units.csv", "Gas,Harbour,gas,30.0,120.0,6.0", "Gas,Harbour,gaz,30.0,120.0,60")
    edit(folder / "buses.csv", "Town,40.0", "Town,")
    edit(folder / "ufls.csv", "48.5,10.0", "48.5,110")
    edit(folder / "governors/tgov1.csv", "0.05", "0")
    edit(folder / "governors/gast.csv", "0.05", "x")
    edit(folder / "system.toml", "base_mva = 100.0", "base_mva = -1")
    edit(folder / "system.toml", "load_damping", "load_dampng")
    assert [(f.file, f.row, f.subject, f.column, f.value) for f in faults(folder)] == [
        ("buses.csv", 2, "bus Town", "load_mw", None),
        ("governors/gast.csv", 2, "unit Gas", "R", "x"),
        ("governors/tgov1.csv", 2, "unit Steam", "R", 0),
        ("system.toml", 4, "key base_mva", None, -1),
        ("system.toml", 5, "key load_dampng", None, 1),
        ("ufls.csv", 3, "stage 2", "load_pct", 110),
        ("units.csv", 2, "unit Steam", "p_max_mw", "thirty"),
        ("units.csv", 2, "unit Steam", "bus", "Harbor"),
        ("units.csv", 3, "unit Gas", "type", "gaz"),
        ("units.csv", 3, "unit Gas", "p_min_mw", 60),
    ]


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ("ufls.csv", "ulfs.csv", "Did you mean ufls.csv"),
        ("ufls.csv", "ufls.xls", "Did you mean ufls.csv"),
        ("branches.csv", "lines.csv", "Did you mean branches.csv"),
        ("units.csv", "unit.csv", "Did you mean units.csv"),
        ("system.toml", "sytem.toml", "Did you mean system.toml"),
        ("governors", "governor", "Did you mean governors/tgov1.csv"),
        ("governors/tgov1.csv", "governors/tgov.csv", "Did you mean governors/tgov1.csv"),
        ("governors/tgov1.csv", "governors/boiler.csv", "Use one of"),
        ("governors/tgov1.csv", "governors.csv", "Use one of"),
    ],
)
def test_misnamed_files_are_not_passed_over(folder, old, new, remedy):
    (folder / old).rename(folder / new)
    assert any(remedy in fault.remedy for fault in faults(folder))


def test_unrelated_files_and_defaults_are_noted(folder):
    (folder / "ufls.csv").rename(folder / "UFLS.csv.txt")
    (folder / "weather.csv").write_text("a")
    (folder / "costs.png").write_text("a")
    edit(folder / "system.toml", "load_damping = 1.0", "")
    edit(folder / "branches.csv", ",50.0", ",0")
    system = dynsr.load(folder)
    assert len(system.ufls) == 4
    assert system.notes[1:] == (
        "Not read: weather.csv.",
        "Settings not given, so at their defaults: load_damping = 1, delivery = 1.",
        "A rating_mw of 0 means no limit, on 1 branch.",
    )


@pytest.mark.parametrize(
    ("file", "text", "problem"),
    [
        ("system.toml", "format = 3\nnew_key = 1", "format 3"),
        ("system.toml", "nominal_hz = 50,0", "not valid TOML"),
        ("system.toml", "nominal_hz = [50]", "single value"),
        ("system.toml", "nominal_hz = -50", "greater than 0"),
        ("branches.csv", "", "empty"),
        ("buses.csv", "", "empty"),
        ("Units.tsv", "unit", "both hold units"),
    ],
)
def test_a_broken_file_gives_its_own_fault(folder, file, text, problem):
    (folder / file).write_text(text)
    found = faults(folder)
    assert any(problem in fault.problem for fault in found)
    assert {fault.file for fault in found} <= {file} or file == "Units.tsv"


def test_sources_that_are_no_system(folder, monkeypatch):
    assert "Did you mean peru" in faults("pero")[0].remedy
    assert "not a whole system" in faults(folder / "units.csv")[0].problem
    monkeypatch.chdir(folder.rename(folder.with_name("peru")).parent)
    assert "./peru" in faults("peru")[0].remedy
    assert len(dynsr.load("./peru").units) == 9


def test_systems_built_in_python_are_checked():
    system = dynsr.load("island")
    assert dynsr.load(system) is checked(system) is system
    with pytest.raises(InputError) as raised:
        checked(system.replace(governors=(Governor("Gas", "magic"), Governor("Nobody", "none"))))
    assert {fault.value for fault in raised.value.faults} == {"magic", "Nobody"}


def random_system(seed):
    random = np.random.default_rng(seed)
    pool = [
        "007",
        "NA",
        "=A1",
        "'=A1",
        "<b>",
        "$x_1$",
        "a,b;c",
        '"q"',
        "-1",
        "1.250",
        "Ñu 水",
        "#N/A",
        "unit",
    ]
    names = [str(name) for name in random.permutation(pool)[: random.integers(2, len(pool))]]

    def size():
        return round(random.uniform(1, 999), int(random.choice([0, 3, 17])))

    units = [
        Unit(
            name,
            name,
            "gas",
            1000 + size(),
            -size(),
            h_s=random.choice([None, size()]),
            must_run=size() > 500,
        )
        for name in names
    ]
    models = sorted(random.choice(list(MODELS), len(names)))
    return System(
        units=tuple(units),
        buses=tuple(Bus(name, size(), region=random.choice([None, "NA"])) for name in names),
        branches=tuple(Branch(names[0], name, size() * 1e-9) for name in names[1:]),
        ufls=(SheddingStage("1", 59.125, size() / 10, 0.1, bus=names[0]),),
        governors=tuple(
            Governor(n, m, MODELS[m].typical(size())) for n, m in zip(names, models, strict=True)
        ),
        costs=(CostStep(names[0], size(), size()),),
        name=names[0],
        base_mva=size(),
        collapse_hz=55.125,
        notes=('=1+1 "quoted" \\ 😀', "second"),
    )


@pytest.mark.parametrize("name", ["grid", "grid.xlsx"])
def test_round_trip_over_an_earlier_system(tmp_path, name):
    for seed in range(15):
        system = random_system(seed)
        save_system(system, tmp_path / name)
        loaded = dynsr.load(tmp_path / name)
        assert loaded.replace(governors=tuple(sorted(loaded.governors, key=lambda g: g.model))) == system
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_failed_save_keeps_the_earlier_system(folder, monkeypatch):
    before, rename = dynsr.load(folder), Path.rename

    def failing(path, target):
        if target == folder / "ufls.csv":
            raise OSError(28, "No space left on device")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(InputError, match="No space"):
        save_system(dynsr.load("peru"), folder)
    assert dynsr.load(folder) == before
    assert (folder / "README.md").exists()


def test_dispatch_comes_in_the_system_order(tmp_path):
    system = dynsr.load("island")
    frame = pd.DataFrame({"unit": system.unit_names, "p_mw": system.column("p_mw"), "reserve_price": 1})[::-1]
    point, _ = read_point(frame.set_index("unit"), system)
    assert list(point.p_mw) == list(system.column("p_mw"))
    assert np.isinf([point.reserve_mw[point.online], point.reserve_down_mw[point.online]]).all()
    frame.assign(reserve_mw=[0, 0, 0, 0, 1, np.nan, np.inf, 2, 3]).to_csv(tmp_path / "dispatch.csv")
    point, _ = read_point(tmp_path / "dispatch.csv", system)
    assert list(point.reserve_mw) == [3, 2, np.inf, np.inf, 1, 0, 0, 0, 0]


def test_a_schedule_is_told_from_a_dispatch():
    frame = pd.DataFrame({"time": ["00:00", "01:00"], "unit": "Gas", "p_mw": 10})
    with pytest.raises(InputError, match="a schedule of 2 periods"):
        read_point(frame, dynsr.load("island"))


def test_dispatch_faults(tmp_path):
    path = tmp_path / "dispatch.csv"
    path.write_text("unit,p_mw,reserve_mw\nSteam,31,\nGas,20,11\nGas,9,\nDiesel1,1,\nHydro,5,-1\nWnd,1,\n")
    with pytest.raises(InputError, match="no row for Diesel2, Wind") as raised:
        read_point(path, dynsr.load("island"))
    columns = ["p_mw", "reserve_mw", "unit", "p_mw", "reserve_mw", "unit"]
    assert [(fault.row, fault.column) for fault in raised.value.faults[:-1]] == list(enumerate(columns, 2))


def test_a_sheet_of_settings_may_have_its_values_first(tmp_path):
    save_system(dynsr.load("island"), tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(tmp_path / "grid.xlsx")
    for key, value in book["system"].iter_rows(max_col=2):
        key.value, value.value = value.value, key.value
    book.save(tmp_path / "grid.xlsx")
    assert dynsr.load(tmp_path / "grid.xlsx").nominal_hz == 50


def test_the_manual_names_every_column():
    names = [name for cls in (System, *(kind.row for kind in TABLES)) for name in column_names(cls)]
    assert [name for name in names if f"`{name}`" not in MANUAL] == []
