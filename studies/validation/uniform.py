"""Compare the uniform model with PSS/E and a measured event; print the tables and draw the figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from dynsr.dynamics import runner
from dynsr.dynamics.fleet import Fleet
from dynsr.model import Event
from dynsr.report.style import INK, add_legend, dress, new_figure, series
from studies.places import DATA, require_data, save_figure
from studies.validation import traces as cases

TIME_LABEL, FREQUENCY_LABEL = "Time after the trip (s)", "Frequency (Hz)"
DEMAND_STEP_S = 0.1

Panel = tuple[str, pd.Series, dict[str, pd.Series]]


def drop_error_pct(ours: pd.Series, theirs: pd.Series) -> float:
    return 100 * ((ours.iloc[0] - ours.min()) / (ours.iloc[0] - theirs.min()) - 1)


def largest_gap_mhz(ours: pd.Series, theirs: pd.Series) -> float:
    return 1000 * abs(np.interp(theirs.index, ours.index, ours) - theirs).max()


def against_psse(data: Path) -> tuple[pd.DataFrame, list[Panel]]:
    rows, panels = [], []
    for case, unit in cases.PSSE_TRIPS.items():
        system = cases.load_case(data, case)
        theirs, change_mw = cases.psse_run(data, case, system)
        ours = cases.frequency(system, [Event(unit=unit)], theirs.index[-1])
        thinned_mw = change_mw.groupby(change_mw.index // DEMAND_STEP_S).head(1)
        demand_only = cases.with_measured_demand(system, unit, thinned_mw)
        given = cases.with_measured_demand(cases.as_in_psse(system), unit, thinned_mw)
        rows.append(
            {
                "trip": f"{case} {unit}",
                "lost_mw": system.units[system.unit_index[unit]].p_mw,
                "psse_mhz": 1000 * (system.nominal_hz - theirs.min()),
                "dynsr_mhz": 1000 * (system.nominal_hz - ours.min()),
                "error_pct": drop_error_pct(ours, theirs),
                "demand_change_mw": change_mw.loc[: theirs.idxmin()].mean(),
                "psse_demand_pct": drop_error_pct(demand_only, theirs),
                "and_torque_pct": drop_error_pct(given, theirs),
                "then_largest_gap_mhz": largest_gap_mhz(given, theirs),
            }
        )
        lines = {"dynsr": ours, "dynsr with PSS/E's demand and torque": given}
        panels.append((f"{case}, {unit} trips", theirs, lines))
    return pd.DataFrame(rows), panels


def governors_against_psse(data: Path) -> pd.DataFrame:
    """Each model's total change of power on WECC 240, with each unit driven by its own speed in PSS/E."""
    system = cases.load_case(data, "wecc240")
    speed_pu, power_pu = (cases.wecc240_channel(data, name) for name in ("SPD", "Pm"))
    time_s, totals = np.arange(0, speed_pu.index[-1], 0.02), {}
    for governor in system.governors:
        unit = system.units[system.unit_index[governor.unit]]
        if governor.model != "none" and unit.unit != cases.PSSE_TRIPS["wecc240"]:
            alone = Fleet(system.replace(units=(unit,), governors=(governor,)))
            speed = CubicSpline(speed_pu.index, speed_pu[unit.unit])(time_s)
            ours_mw = runner.play(alone, speed, 0.02, np.array([[unit.p_mw]]), np.array([[np.inf]]))
            both_mw = np.interp(power_pu.index, time_s, ours_mw[0, 0]), power_pu[unit.unit] * unit.mva
            totals.setdefault(governor.model, []).append(both_mw)
    rows = []
    for model, pairs in totals.items():
        ours_mw, theirs_mw = np.sum(pairs, axis=0)
        gap_mw = abs(ours_mw - theirs_mw).max()
        rows.append((model, len(pairs), theirs_mw.max(), gap_mw, 100 * gap_mw / theirs_mw.max()))
    return pd.DataFrame(rows, columns=["model", "units", "psse_peak_mw", "largest_gap_mw", "largest_gap_pct"])


def against_great_britain(data: Path) -> tuple[pd.DataFrame, list[Panel]]:
    measured = cases.gb_measured(data)
    lines = {
        "dynsr": cases.gb_model(),
        "primary response only": cases.gb_model(secondary=False),
        "no load damping": cases.gb_model(load_damping=0.0),
    }
    rows = [
        {
            "trace": name,
            "at_5_s_hz": np.interp(5, line.index, line),
            "lowest_in_50_s_hz": line.loc[:50].min(),
            "at_s": line.loc[:50].idxmin(),
            "at_55_s_hz": np.interp(55, line.index, line),
            "lowest_hz": line.min(),
            "lowest_at_s": line.idxmin(),
        }
        for name, line in {"measured": measured, **lines}.items()
    ]
    return pd.DataFrame(rows), [("", measured, lines)]


def draw(name: str, title: str, outside: str, panels: list[Panel]) -> None:
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = new_figure(title, 1.6 + 2.4 * rows)
    for place, (heading, theirs, lines) in enumerate(panels):
        labels = TIME_LABEL * (place >= len(panels) - columns), FREQUENCY_LABEL * (place % columns == 0)
        axes = dress(figure.add_subplot(rows, columns, place + 1), *labels, heading)
        axes.plot(theirs, color=INK, linewidth=1.2, label=outside, zorder=3)
        for index, (label, line) in enumerate(lines.items()):
            axes.plot(line, label=label, **series(index))
        axes.margins(x=0)
    add_legend(figure)
    save_figure(name, figure)


def main() -> None:
    require_data()
    for name, title, outside, (table, panels) in (
        ("psse", "Against PSS/E, whose loads fall with the voltage", "PSS/E", against_psse(DATA)),
        ("gb", "Great Britain, 9 August 2019, with nothing fitted", "measured", against_great_britain(DATA)),
    ):
        print(title, table.round(2).to_string(index=False), "", sep="\n")
        draw(f"validation_{name}", title, outside, panels)
    print("Governors against PSS/E", governors_against_psse(DATA).round(2).to_string(index=False), sep="\n")


if __name__ == "__main__":
    main()
