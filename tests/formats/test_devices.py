"""The network model's records and tables."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import dynsr
from dynsr.cli import app
from dynsr.formats.dyr import apply_dyr
from tests.dynamics.network.grids import SAMPLES, device, machine
from tests.dynamics.network.test_devices import every_model
from tests.systems import plate

GENROU = "1 'GENROU' 1 6 .04 .6 .06 4 0 1.8 1.7 .3 .55 .22 .15 .08 .35 /\n"


def read(tmp_path, text):
    (tmp_path / "case.dyr").write_text(text)
    system = apply_dyr(
        plate([machine("1-1", "1", 50, 100)], 50), tmp_path / "case.dyr", sources={"1-1": 0.003 + 0.2j}
    )[0]
    return system, {found.model: found for found in system.devices}


def test_records_keep_their_values_and_take_the_raw_files_resistance(tmp_path):
    stabiliser = "1 'PSS2A' 1 1 0 3 0 " + SAMPLES["pss2a"].removeprefix("1 3 ")
    _, found = read(tmp_path, f"{GENROU}1 'ESST4B' 1 {SAMPLES['esst4b']} /\n{stabiliser} /")
    assert found == {name: device("1-1", name) for name in ("genrou", "esst4b", "pss2a")}


def test_the_nordic_models_are_read_in_their_published_order(tmp_path):
    records = f"1 'IEEET2' 1 {SAMPLES['ieeet2']} /\n1 'STAB2A' 1 {SAMPLES['stab2a']} /"
    _, found = read(tmp_path, GENROU + records)
    assert [found["ieeet2"].parameters[name] for name in ("KF", "TF1", "TF2", "E1")] == [0.07, 2, 0.44, 1.5]
    assert [found["stab2a"].parameters[name] for name in ("K3", "K4", "T5", "HLIM")] == [
        0.3,
        0.55,
        0.02,
        0.03,
    ]


@pytest.mark.parametrize(
    ("record", "model", "values"),
    [
        (
            "'GENTPJ1' 1 6 .04 .6 .06 4 0 1.8 1.7 .3 .55 .22 .25 .15 .08 .35 .02",
            "genrou",
            {"Xdpp": 0.22, "Xl": 0.15},
        ),
        (
            "'GENTPJU1' 1 6 .04 0 .06 4 0 1 .65 .3 .65 .22 .25 .15 .08 .35 0",
            "gensal",
            {"Xq": 0.65, "S12": 0.35},
        ),
        (
            "'GENQEC' 1 1 6 .04 .6 .06 4 0 1.8 1.7 .3 .55 .22 .25 .15 .08 .35 .2",
            "genrou",
            {"Td0p": 6, "Xqp": 0.55},
        ),
        ("'GENTRA' 1 6 4 0 1 .65 .3 .08 .35 0", "gensal", {"Xdpp": 0.3, "S10": 0.08}),
    ],
)
def test_a_relative_stands_in_with_a_note(tmp_path, record, model, values):
    system, found = read(tmp_path, f"1 {record} /")
    assert found[model].parameters.items() >= values.items()
    assert "dyr_device_kin" in {note.code for note in system.notes}


@pytest.mark.parametrize("record", ["'AC7B' 1 1 2 3", "'SEXS' 1 .1 10 0 .1 0 3", "'SEXS' 1 .1 10"])
def test_an_exciter_that_cannot_be_used_is_a_warning_only_on_the_network(tmp_path, record):
    system, found = read(tmp_path, f"{GENROU}1 {record} /")
    assert found["sexs"].parameters["K"] == 100
    for model, severity in (("uniform", "assumption"), ("network", "warning")):
        notes = dynsr.simulate(system, events=[], horizon_s=1, model=model).notes
        assert {note.severity for note in notes if note.code == "dyr_device_not_as_written"} == {severity}


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_saving_keeps_every_model_and_the_slack(tmp_path, name):
    system = every_model()
    dynsr.save_system(system, tmp_path / name)
    back = dynsr.load(tmp_path / name)
    assert sorted(map(repr, back.devices)) == sorted(map(repr, system.devices))
    assert back.buses == system.buses


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("Nobody,0.1,10,100,0.1,0,3", "no such unit"),
        ("Steam,0.1,10,0,0.1,0,3", "above 0"),
        ("Steam,0.1,10,100,0.1,4,3", "at least EMIN"),
        ("Steam,0.1,10,100,0.1,0,3\nSteam,0.1,10,100,0.1,0,3", "has its exciter already"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(tmp_path, rows, problem):
    (tmp_path / "sexs.csv").write_text(f"unit,TA_TB,TB,K,TE,EMIN,EMAX\n{rows}\n")
    with pytest.raises(dynsr.InputError, match=problem) as caught:
        dynsr.load("island", overlay=tmp_path / "sexs.csv")
    assert (caught.value.faults[0].file, caught.value.faults[0].row) == ("sexs.csv", 2 + rows.count("\n"))


def test_the_command_writes_speeds_and_voltages_from_before_the_trip(tmp_path):
    arguments = ["simulate", "island", "--model", "network", "--trip", "Gas", "--horizon", "2"]
    result = CliRunner().invoke(app, [*arguments, "--out", str(tmp_path)])
    assert result.exit_code == 0 and "lowest local frequency" in result.output
    speeds, voltages, outages = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("speeds", "voltages", "outages")
    )
    assert speeds.iloc[0, 1:].nunique() == 1 and speeds["time_s"].diff().max() <= 0.05
    assert outages["local_nadir_hz"][0] == pytest.approx(speeds.iloc[:, 1:].min().min(), abs=1e-4)
    assert outages["min_voltage_pu"][0] <= voltages.iloc[:, 1:].min().min() + 1e-4 and outages["stable"][0]
