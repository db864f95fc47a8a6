"""Events, limits and sweeps on a system small enough to be quick."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dynsr
from dynsr import Bus, Contingency, Governor, SheddingStage, System, Unit
from dynsr.cli import app
from dynsr.formats.writing import save_system

TINY = System(
    (
        *(
            Unit(name, "1", "steam", 60, cost, reserve_cost=2, h_s=5, outage_prob=0.01, p_mw=15)
            for name, cost in (("A", 20), ("B", 21), ("C", 22), ("D", 23))
        ),
        Unit("Wind", "1", "wind", 40, 0, outage_prob=0, p_mw=40),
    ),
    (Bus("1", 100),),
    ufls=(SheddingStage("1", 49, 30, 0.1),),
    contingencies=(Contingency("Link", loss_mw=5),),
    nominal_hz=50,
)


@pytest.fixture(autouse=True)
def tiny(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_system(TINY, tmp_path / "tiny")


def run(line, *words, status=0):
    result = CliRunner().invoke(app, [*line.split(), *words, "--out", "out"], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_a_loss_of_load_without_governors_follows_its_closed_form(tmp_path):
    save_system(TINY.replace(governors=tuple(Governor(name, "none") for name in "ABCD")), tmp_path / "bare")
    time_s = np.arange(31.0)
    # 2 MW lost, of 100 MW at a damping of 1, on 1200 MW·s.
    trace = pd.DataFrame({"time_s": time_s, "f": 50 * (1 + 0.02 * (1 - np.exp(-time_s * 100 / 2400)))})
    trace.to_csv("trace.csv", index=False)
    told = run("simulate bare --measured trace.csv --event", "2 MW of load").stdout
    assert "Losing 2.0 MW of load in all lifts the frequency to 50.7" in told
    assert "Peak" in told and "Nadir" not in told
    assert float(told.split("at most ")[1].split()[0]) < 0.01
    figure = dynsr.simulate(TINY, events=[dynsr.Event(loss_mw=-2)]).plot(measured=trace)
    assert [line.get_label() for line in figure.axes[0].lines] == ["Simulated", "Measured"]


def test_events_from_a_table_and_the_line_make_one_run(tmp_path):
    (tmp_path / "events.csv").write_text("unit,time_s\nA,1\n")
    run("simulate tiny --events events.csv --event Link@2 --event B@47Hz")
    assert pd.read_csv("out/outages.csv")["loss_mw"].tolist() == [20]


def test_only_a_credible_outage_is_the_worst():
    told = run("simulate tiny").stdout
    assert "Losing A (15.0 MW)" in told and "whose outage_prob is 0, would go deeper" in told
    assert "Losing Wind" in run("simulate tiny --trip Wind").stdout
    assert "Losing Link (5.0 MW)" in run("simulate tiny --trip Link").stdout


def test_limits_are_stated_and_recorded(tmp_path):
    told = run("compare tiny --min-nadir 49.01 --max-rocof 0.6").stdout
    assert "a nadir of at least 49.01 Hz" in told and "a RoCoF of at most 0.6 Hz/s" in told
    summary = json.loads((tmp_path / "out/verified/summary.json").read_text())
    assert summary["worst_nadir_hz"] >= summary["min_nadir_hz"] == 49.01


def test_a_sweep_goes_on_past_a_point_with_no_answer():
    result = run("sweep tiny --over demand --method economic --requirement 0 --workers 1 --values 900 90,100")
    table = pd.read_csv("out/sweep.csv")
    assert table["demand_mw"].tolist() == [90, 100, 900]
    assert table["operating_cost"][:2].tolist() == pytest.approx([50 * 20, 60 * 20], abs=0.5)
    assert "short by" in table["status"][2] and "at 900 MW, there is no answer" in result.stderr
    run("sweep tiny --over demand --values 900", status=3)


@pytest.mark.parametrize(
    "line",
    [
        "sweep tiny --over wind",
        "sweep tiny --over inertia --values 0",
        "sweep tiny --over voll --values 10,000",
        "sweep tiny --over voll --values nan",
        "sweep tiny --over voll --values 1 --method best",
        "simulate tiny --start 5",
        "simulate tiny --trip A --event B",
    ],
)
def test_bad_input_exits_2(line):
    assert "Error" in run(line, status=2).stderr


def test_side_by_side_a_stand_in_battery_gives_what_dispatch_gives():
    result = dynsr.sweep(TINY, "battery", [10, 0], "largest-unit", workers=2)
    assert any("stand-in is swept" in note for note in result.notes)
    assert result.table["total_cost"][0] == pytest.approx(
        dynsr.dispatch(TINY, "largest-unit").summary["total_cost"]
    )
    assert result.dispatches[10].system.units[-1].p_max_mw == 10
