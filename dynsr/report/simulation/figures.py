"""What frequency and mechanical power do after a unit trips."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dynsr.formats.measured import Measured
from dynsr.model import Fault, InputError, System
from dynsr.report.simulation.outages import (
    area_names,
    ended_s,
    in_words,
    is_single_trip,
    only_rises,
    worst_first,
)
from dynsr.report.style import GREY, INK, PALE, VERMILION, add_legend, dress, new_figure, plain, series
from dynsr.simulation.results import Simulation

NAMED_LINES = 6
LONGEST_CAUSE = 38
TIME_LABEL = "Time after the trip (s)"


def frequency_figure(
    simulation: Simulation, measured: Measured | None = None, limits: Mapping[str, Any] | None = None
) -> Figure:
    """Every outage's frequency. The worst credible ones are named; `limits` is a dispatch's summary."""
    time_s, traces = _split(simulation.frequency)
    if traces.columns.empty:
        raise InputError(Fault("this result holds no frequency traces", "Plot a result of dynsr.simulate"))
    system, ranked = simulation.system, worst_first(simulation.outages).set_index("outage")
    names = [name for name in ranked.index if name in traces]
    figure = new_figure(
        f"Frequency after {cause(simulation)}" if len(names) == 1 else "Frequency after each outage"
    )
    axes = dress(figure.subplots(), time_label(simulation), "Frequency (Hz)")
    if len(names) == 1 and simulation.area_frequency is not None and simulation.area_frequency.shape[1] > 1:
        traces = _supplying(simulation)
        names, labels = list(traces), list(map(plain, traces))
    elif len(names) == 1:
        labels = ["Simulated"]
    else:
        doubted, areas = ranked["credible"].any() & ~ranked["credible"], area_names(ranked)
        labels = [
            plain(name)
            + f", {plain(areas[name], 18)}" * bool(areas[name])
            + " (not credible)" * bool(doubted[name])
            for name in names[:NAMED_LINES]
        ]
    for index, (name, label) in enumerate(zip(names, labels[:NAMED_LINES], strict=False)):
        axes.plot(time_s, traces[name], label=label, zorder=3, **series(index))
    if measured:
        axes.plot(
            measured.time_s, measured.frequency_hz, color=INK, linewidth=1.2, label="Measured", zorder=4
        )
    if rest := names[NAMED_LINES:]:
        lines = [np.column_stack([time_s, traces[name]]) for name in rest]
        axes.add_collection(LineCollection(lines, colors=PALE, linewidths=0.7, label=f"{len(rest)} more"))
    if not only_rises(simulation.outages, system.start_hz).all():
        mark_thresholds(axes, system)
    if (high_hz := system.collapse_high_threshold_hz) - axes.dataLim.y1 < 0.25 * (high_hz - system.start_hz):
        axes.axhline(high_hz, color=INK, linewidth=1.2, label=f"Collapse, {high_hz:.4g} Hz")
    axes.margins(x=0)
    _mark_limits(axes, system, limits or {})
    mark_instability(axes, simulation)
    add_legend(figure)
    return figure


def _supplying(simulation: Simulation) -> pd.DataFrame:
    """The traces of one run's areas, but for those with no load, which run away."""
    assert simulation.areas is not None and simulation.area_frequency is not None
    traces, areas = _split(simulation.area_frequency)[1], simulation.areas
    loaded = areas["load_mw"][~areas["cut_off"]].to_numpy() > 0
    return traces.loc[:, loaded] if loaded.any() else _split(simulation.frequency)[1]


def methods_figure(
    system: System, worst: Mapping[str, Simulation], limits: Mapping[str, Any] | None = None
) -> Figure:
    """Each method's deepest outage."""
    figure = new_figure("Frequency after each method's deepest credible outage")
    axes = dress(figure.subplots(), TIME_LABEL, "Frequency (Hz)")
    for index, (method, simulation) in enumerate(worst.items()):
        time_s, traces = _split(simulation.frequency)
        axes.plot(time_s, traces.iloc[:, 0], label=_case(method, simulation), **series(index))
    mark_thresholds(axes, system)
    _mark_limits(axes, system, limits or {})
    add_legend(figure)
    return figure


def power_figure(simulation: Simulation, method: str | None = None) -> Figure:
    """Who picks up the lost output in one outage: the total above, the units that pick up most below."""
    if simulation.power is None:
        raise InputError(Fault("this result holds no power traces", "Simulate a single outage"))
    outage = simulation.outages.iloc[0]
    time_s, power = _split(simulation.power)
    power = power.drop(columns=outage["outage"], errors="ignore")
    # Ranked by what they pick up, and not by how far they back off once too much load has been shed.
    moving = power.loc[:, power.abs().max() > 1e-3]
    picked_up_mw = (moving if outage["loss_mw"] >= 0 else -moving).max()
    movers = list(picked_up_mw.sort_values(ascending=False, kind="stable").index)
    title = f"Mechanical power after {cause(simulation)}"
    figure = new_figure(f"{title} ({method})" if method else title, 6.0)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    dress(above, y_label="Total (MW)")
    dress(below, time_label(simulation), "Change by unit (MW)")
    above.plot(time_s, power.sum(axis=1, min_count=1), color=INK, label="All survivors")
    lost = "Load lost" if outage["loss_mw"] < 0 else "Output lost"
    if simulation.areas is not None:
        lost = f"Lost in {plain(outage['nadir_area'], 18)}"
    above.axhline(outage["loss_mw"], color=GREY, linestyle=":", label=lost)
    for index, name in enumerate(movers[:NAMED_LINES]):
        below.plot(time_s, power[name], label=plain(name), zorder=3, **series(index))
    if rest := movers[NAMED_LINES:]:
        lines = [np.column_stack([time_s, power[name]]) for name in rest]
        below.add_collection(LineCollection(lines, colors=PALE, linewidths=0.7, label=f"{len(rest)} more"))
    if not movers:
        below.text(0.5, 0.5, "No unit responds", transform=below.transAxes, ha="center", color=GREY)
    below.autoscale_view()
    below.set_xlim(0, time_s.iloc[-1])
    add_legend(figure)
    return figure


def _split(traces: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    # By position: a unit may itself be called time_s.
    return traces.iloc[:, 0], traces.iloc[:, 1:]


def cause(simulation: Simulation) -> str:
    name = in_words(simulation.outages["outage"].iloc[0], simulation.system)
    if is_single_trip(name, simulation.system):
        return f"losing {plain(name)}"
    if name == "no event" or name.endswith(" events"):
        return name
    return f"losing {plain(name, LONGEST_CAUSE)}" if len(name) <= LONGEST_CAUSE else "the events"


def time_label(simulation: Simulation) -> str:
    is_trip = is_single_trip(simulation.outages["outage"].iloc[0], simulation.system)
    return TIME_LABEL if is_trip else "Time (s)"


def mark_instability(axes: Axes, simulation: Simulation) -> None:
    """On the network a trace ends where stability is lost, and could pass for a calm one."""
    outages = simulation.outages
    if "instability" in outages:
        for run in outages[~outages["stable"]].itertuples():
            label = run.instability.capitalize() if len(outages) == 1 else "Stability lost"
            axes.axvline(
                ended_s(run), color=VERMILION, linestyle=":", linewidth=1.5, label=label, clip_on=False
            )


def _mark_limits(axes: Axes, system: System, limits: Mapping[str, Any]) -> None:
    look: dict[str, Any] = {"color": VERMILION, "linewidth": 3, "alpha": 0.45}
    end_s, (low_hz, _) = axes.dataLim.x1, axes.dataLim.intervaly
    if nadir_hz := limits.get("min_nadir_hz"):
        axes.plot([0, end_s], [nadir_hz] * 2, label=f"Nadir limit, {nadir_hz:g} Hz", **look)
    if peak_hz := limits.get("max_peak_hz"):
        axes.plot([0, end_s], [peak_hz] * 2, "--", label=f"Peak limit, {peak_hz:g} Hz", **look)
    if settled_hz := limits.get("min_settled_hz"):
        label = f"Settled limit, {settled_hz:g} Hz"
        axes.plot(end_s, settled_hz, "<", color=VERMILION, markersize=9, clip_on=False, zorder=5, label=label)
    if rocof := limits.get("max_rocof_hz_s"):
        span_s = min((system.start_hz - low_hz) / rocof, end_s)
        line_hz = [system.start_hz, system.start_hz - rocof * span_s]
        axes.plot([0, span_s], line_hz, ":", label=f"RoCoF limit, {rocof:g} Hz/s", **look)


def _case(method: str, simulation: Simulation) -> str:
    return f"{method}: {plain(simulation.outages['outage'].iloc[0], 18)} trips"


def mark_thresholds(axes: Axes, system: System) -> None:
    """Draw the thresholds that were crossed and the next one down, so that the margin shows."""
    axes.margins(x=0)
    axes.autoscale_view()
    lowest_hz = axes.dataLim.y0
    levels_hz = sorted({stage.threshold_hz for stage in system.ufls}, reverse=True)
    crossed = sum(level_hz >= lowest_hz for level_hz in levels_hz)
    for level_hz in levels_hz[: crossed + 1]:
        axes.axhline(level_hz, color=GREY, linestyle="--", linewidth=0.8, label="Load-shedding threshold")
    collapse_hz = system.collapse_threshold_hz
    if lowest_hz - collapse_hz < 0.25 * (system.nominal_hz - collapse_hz):
        axes.axhline(collapse_hz, color=INK, linewidth=1.2, label=f"Collapse, {collapse_hz:.4g} Hz")
    axes.autoscale_view()
