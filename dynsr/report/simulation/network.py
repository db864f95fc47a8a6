"""What the network model adds to a simulation's report: local frequencies, voltages and instabilities."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dynsr.model import System
from dynsr.model.words import counted, joined
from dynsr.report.output import Draft
from dynsr.report.simulation.figures import cause, mark_instability, time_label
from dynsr.report.simulation.outages import area_names, ended_s, in_words, worst_first
from dynsr.report.style import (
    BLUE,
    INK,
    PALE,
    VERMILION,
    add_legend,
    dress,
    name_rows,
    new_figure,
    plain,
    rows_height_in,
    series,
)
from dynsr.report.tables import Table
from dynsr.simulation.results import Simulation

NAMED_LINES, MOST_ROWS = 4, 20
LOCAL_COLUMNS = [
    "outage",
    "local_nadir_hz",
    "local_nadir_unit",
    "local_rocof_hz_s",
    "local_rocof_unit",
    "min_voltage_pu",
    "min_voltage_bus",
]


def draft_network(draft: Draft, simulation: Simulation) -> None:
    if simulation.speeds is not None and simulation.voltages is not None:
        draft.table("speeds.csv", simulation.speeds)
        draft.table("voltages.csv", simulation.voltages)
        draft.figure("speeds.png", speeds_figure(simulation, simulation.speeds))
        draft.figure("voltages.png", voltages_figure(simulation, simulation.voltages))
    elif "stable" in simulation.outages:
        draft.figure("local.png", local_figure(simulation))


def local_table(outages: pd.DataFrame, system: System) -> Table:
    shown = worst_first(outages).assign(outage=outages["outage"].map(lambda name: in_words(name, system)))
    if outages["stable"].all():
        return Table.of(shown, LOCAL_COLUMNS)
    return Table.of(shown, [name for name in LOCAL_COLUMNS if "rocof" not in name] + ["instability"])


def local_answer(outages: pd.DataFrame) -> str:
    stable, lost = outages[outages["stable"]], outages[~outages["stable"]]
    told = []
    if len(outages) == 1 and len(lost):
        run = lost.iloc[0]
        place = f" at {run['instability_at']}" if run["instability_at"] else ""
        told.append(f"The run ends after {ended_s(run):.2f} s in a {run['instability']}{place}.")
    elif len(lost):
        kinds = joined([f"{kind} in {count}" for kind, count in lost["instability"].value_counts().items()])
        told.append(f"Stability is lost in {counted(len(lost), 'outage')}: {kinds}.")
    if len(stable):

        def worst(ranks: pd.Series) -> tuple[pd.Series, str]:
            run = stable.loc[ranks.idxmin()]
            return run, f" after {run['outage']}" if len(outages) > 1 else ""

        (slow, first), (quick, second) = (
            worst(stable["local_nadir_hz"]),
            worst(-stable["local_rocof_hz_s"].abs()),
        )
        weak, third = worst(stable["min_voltage_pu"])
        told.append(
            f"{'Otherwise the' if len(lost) else 'The'} lowest local frequency is "
            f"{slow['local_nadir_hz']:.2f} Hz, at unit {slow['local_nadir_unit']}{first}. The steepest RoCoF "
            f"over 500 ms is {quick['local_rocof_hz_s']:z.2f} Hz/s, at unit {quick['local_rocof_unit']}"
            f"{second}. The lowest voltage is {weak['min_voltage_pu']:.3f} pu, at bus "
            f"{weak['min_voltage_bus']}{third}."
        )
    return " ".join(told)


def _draw(axes: Axes, traces: pd.DataFrame, ranks: np.ndarray, kind: str) -> None:
    """The first by rank are named."""
    time_s, values, order = traces.iloc[:, 0], traces.iloc[:, 1:].to_numpy(), np.argsort(ranks, kind="stable")
    for index, column in enumerate(order[:NAMED_LINES]):
        axes.plot(
            time_s,
            values[:, column],
            label=f"{kind} {plain(traces.columns[column + 1])}",
            zorder=3,
            **series(index),
        )
    if len(rest := order[NAMED_LINES:]):
        lines = [np.column_stack([time_s, values[:, column]]) for column in rest]
        axes.add_collection(LineCollection(lines, colors=PALE, linewidths=0.6, label=f"{len(rest)} more"))
    axes.margins(x=0)
    axes.autoscale_view()


def speeds_figure(simulation: Simulation, speeds: pd.DataFrame) -> Figure:
    """The machines that stray furthest from the centre of inertia are named."""
    figure = new_figure(f"Each machine's speed after {cause(simulation)}")
    axes = dress(figure.subplots(), time_label(simulation), "Speed (Hz)")
    centre_hz, area = simulation.frequency.iloc[:, 1], area_names(simulation.outages).iloc[0]
    label = f"Centre of inertia, {plain(area, 18)}" if area else "Centre of inertia"
    axes.plot(speeds.iloc[:, 0], centre_hz, color=INK, linewidth=2, label=label, zorder=4)
    _draw(axes, speeds, -speeds.iloc[:, 1:].sub(centre_hz, axis=0).abs().max().to_numpy(), "Unit")
    mark_instability(axes, simulation)
    add_legend(figure)
    return figure


def voltages_figure(simulation: Simulation, voltages: pd.DataFrame) -> Figure:
    """The buses that move furthest are named."""
    figure = new_figure(f"Each bus's voltage after {cause(simulation)}")
    axes = dress(figure.subplots(), time_label(simulation), "Voltage (pu)")
    values = voltages.iloc[:, 1:]
    _draw(axes, voltages, -(values - values.iloc[0]).abs().max().to_numpy(), "Bus")
    mark_instability(axes, simulation)
    add_legend(figure)
    return figure


def local_figure(simulation: Simulation) -> Figure:
    """The outages with the deepest local dips, each beside its centre of inertia and its lowest voltage."""
    every = simulation.outages
    shown = every.sort_values("local_nadir_hz", kind="stable").head(MOST_ROWS).reset_index(drop=True)
    some = f", in the deepest {len(shown)} of {len(every)} outages" if len(shown) < len(every) else ""
    figure = new_figure(f"Lowest frequency and voltage{some}", rows_height_in(len(shown)))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    dress(left, "Nadir (Hz)"), dress(right, "Voltage (pu)")
    stable = shown[shown["stable"]]
    left.hlines(stable.index, stable["local_nadir_hz"], stable["nadir_hz"], color=PALE)
    left.plot(stable["nadir_hz"], stable.index, "o", color=BLUE, label="Centre of inertia")
    left.plot(
        stable["local_nadir_hz"], stable.index, "D", color=VERMILION, markersize=5, label="Lowest machine"
    )
    right.plot(stable["min_voltage_pu"], stable.index, "s", color=INK, markersize=5, label="Lowest bus")
    for row, kind in shown["instability"][~shown["stable"]].items():
        left.text(0.01, row, kind, transform=left.get_yaxis_transform(), va="center", color=VERMILION)
    name_rows(left, [plain(name) for name in shown["outage"]])
    add_legend(figure)
    return figure
