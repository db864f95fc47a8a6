"""Each command on a real system, held to the file and column names that outside scripts rely on."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

import dynsr
from dynsr.cli import app
from dynsr.dispatching.registry import METHODS
from dynsr.formats.writing import save_system

SUMMARY = "operating_cost reserve_mw losses_mw expected_shed_mw interruption_cost total_cost"
DISPATCH = "unit p_mw reserve_mw energy_price reserve_price"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def read(path, columns):
    table = pd.read_csv(f"results/{path}")
    assert set(columns.split()) <= set(table.columns)
    return table


def test_study(tmp_path):
    # Three of the island's turbines at one bus: the search of verified is then quick.
    island = dynsr.load("island")
    units = tuple(replace(unit, bus="1") for unit in island.units if unit.type in ("steam", "gas", "hydro"))
    small = dynsr.System(units, (dynsr.Bus("1", 35),), ufls=island.ufls, nominal_hz=50, notes=island.notes)
    save_system(small, tmp_path / "small")
    result = run("study small")
    folder = tmp_path / "results/study"
    comparison = read("study/comparison.csv", f"method {SUMMARY}").set_index("method")
    assert list(comparison.index) == [method for method in METHODS if method != "own"]
    assert "Compared with verified" in result.stdout
    for method, row in comparison.dropna(subset="total_cost").iterrows():
        summary = json.loads((folder / method / "summary.json").read_text(encoding="utf-8"))
        assert summary["total_cost"] == pytest.approx(row["total_cost"])
        assert read(f"study/{method}/dispatch.csv", DISPATCH)["reserve_mw"].sum() == pytest.approx(
            row["reserve_mw"]
        )
        assert f"{row['total_cost']:,.2f}" in result.stdout
        assert f"{row['total_cost']:,.2f}" in (folder / "report.html").read_text(encoding="utf-8")
    assert dynsr.load("island").notes[0] in (folder / "notes.txt").read_text(encoding="utf-8")


def test_simulating_a_written_dispatch_gives_its_own_outages(tmp_path):
    run("dispatch island --method economic --requirement 3")
    run("simulate island --dispatch results/dispatch/dispatch.csv")
    columns = "outage loss_mw nadir_hz nadir_time_s rocof_hz_s final_hz shed_mw"
    judged, again = (read(f"{name}/outages.csv", columns) for name in ("dispatch", "simulate"))
    assert list(again["nadir_hz"]) == pytest.approx(list(judged["nadir_hz"]), abs=1e-4)
    assert list(read("simulate/frequency.csv", "time_s").columns[1:]) == list(again["outage"])


def test_one_trip_adds_its_power_and_the_next_run_clears_it(tmp_path):
    run("dispatch island --method economic --requirement 3")
    first, second = read("dispatch/outages.csv", "outage")["outage"][:2]
    simulate = ["simulate", "island", "--dispatch", "results/dispatch/dispatch.csv", "--trip", first]
    CliRunner().invoke(app, [*simulate, "--horizon", "12"], catch_exceptions=False)
    assert read("simulate/power.csv", "time_s")["time_s"].iloc[-1] == pytest.approx(12)
    CliRunner().invoke(app, [*simulate, "--trip", second], catch_exceptions=False)
    assert list(read("simulate/outages.csv", "outage")["outage"]) == [first, second]
    assert not list(tmp_path.glob("results/simulate/power.*"))


@pytest.mark.parametrize(
    ("command", "file", "columns"),
    [
        ("factors", "factors.csv", "unit capacity_response node_factor"),
        (
            "requirement",
            "curve.csv",
            "reserve_pct reserve_mw effective_reserve_mw expected_shed_mw interruption_cost",
        ),
    ],
)
def test_a_command_writes_its_table_and_notes(tmp_path, command, file, columns):
    run(f"{command} island --time-limit 1")
    assert len(read(f"{command}/{file}", columns)) > 1
    assert (tmp_path / "results" / command / "notes.txt").stat().st_size


@pytest.mark.parametrize("target", ["copy", "new/copy.xlsx"])
def test_a_converted_system_passes_check(target):
    run(f"convert island --out {target}")
    assert dynsr.load(target).units == dynsr.load("island").units
    assert "No faults" in run(f"check {target}").stdout


def test_converting_again_loses_no_edit_and_mixes_in_no_old_table(tmp_path):
    run("convert rts24 --out mine")
    edited = [tmp_path / "mine/units.csv", tmp_path / "mine/costs.csv", tmp_path / "mine/governors/own.csv"]
    for path in edited:
        path.parent.mkdir(exist_ok=True)
        path.write_text("my edit")
    run("convert island --out mine")
    assert dynsr.load("mine").fingerprint == dynsr.load("island").fingerprint
    assert [path.with_suffix(".csv.kept-1").read_text() for path in edited] == ["my edit"] * 3


@pytest.mark.parametrize(
    "line",
    [
        "check nowhere",
        "dispatch island --method best",
        "dispatch island --min-power maybe",
        "dispatch island --demand -5",
        "simulate island --trip nobody",
        "simulate island --horizon nan",
        "simulate island --dispatch missing.csv",
    ],
)
def test_bad_input_exits_2_and_names_the_value(line):
    assert line.split()[-1] in run(line, status=2).stderr


def test_an_infeasible_case_exits_3_and_says_how_many_mw():
    assert "MW" in run("dispatch island --demand 100000", status=3).stderr


def test_help_names_every_method():
    assert all(method in "".join(run("dispatch --help").stdout.split()) for method in METHODS)
