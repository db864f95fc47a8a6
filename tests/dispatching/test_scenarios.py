"""What if: a scenario is the dispatch of the changed system, set beside the base."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import dynsr
from dynsr.cli import app
from tests.scheduling.cases import through_time, unit

UNITS = [unit(name, 50, cost, p_min_mw=5, outage_prob=0) for name, cost in (("A", 20), ("B", 30), ("C", 40))]
SYSTEM = through_time(UNITS, [60, 80])


def test_scenarios_show_what_changes_unit_by_unit():
    what_if = {
        "costly B": SYSTEM.replace_unit("B", energy_cost=45),
        "no A": SYSTEM.replace(units=SYSTEM.units[1:]),
        "short": SYSTEM.with_demand(200),
        "same": SYSTEM,
    }
    result = dynsr.compare(SYSTEM, scenario=what_if)
    costs = result.scenario_table.set_index("scenario")["total_cost"].dropna().to_dict()
    assert costs == pytest.approx({"base": 1900, "costly B": 2200, "no A": 2700, "same": 1900})
    changes = {name: one.changes.set_index("unit") for name, one in result.scenarios.items()}
    assert changes["costly B"]["change_p_mw"].to_dict() == pytest.approx({"A": 0, "B": -30, "C": 30})
    assert changes["no A"]["change_p_mw"].to_dict() == pytest.approx({"A": -50, "B": 20, "C": 30})
    assert result.scenarios["costly B"].inputs.to_numpy().tolist() == [["units", "B", "energy_cost", 30, 45]]
    assert "short by 50" in result.scenarios["short"].status
    assert {"no_answer", "scenario_changes_nothing"} <= {note.code for note in result.notes}
    assert "costs $300 more" in repr(result) and "C starts. B stops." in repr(result)


@pytest.mark.parametrize("scenario", [3, pd.DataFrame({"unit": ["A"]}), {"base": SYSTEM}, "missing.csv"])
def test_what_is_no_scenario_is_refused(scenario):
    with pytest.raises(dynsr.InputError):
        dynsr.compare(SYSTEM, scenario=scenario)


def test_the_command_lays_a_scenario_over_the_overlay_in_the_chosen_hour(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dynsr.save_system(SYSTEM, "grid")
    (tmp_path / "now.csv").write_text("unit,energy_cost\nA,10\n")
    (tmp_path / "a&b.csv").write_text("unit,energy_cost\nB,45\n")
    line = "study grid --overlay now.csv --scenario a&b.csv --time 2025-03-03T00:00 --out out"
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert "With a&b, the hour costs $100 more" in result.stdout
    assert pd.read_csv("out/scenarios.csv")["total_cost"].tolist() == pytest.approx([800, 900])
    assert pd.read_csv("out/changes.csv")["change_p_mw"].tolist() == pytest.approx([0, -10, 10])
    assert pd.read_csv("out/scenarios/a_b/dispatch.csv")["p_mw"].tolist() == pytest.approx([50, 0, 10])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "With a&amp;b" in page and "With a&b" not in page
