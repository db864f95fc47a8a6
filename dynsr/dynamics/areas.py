"""A run with several synchronous areas is integrated once for each, and its figures are the worst of them.

Each of those runs begins as the whole system, and drops whatever no closed branch joins to its own part. So
two parts have one frequency until they split, whenever that happens, and only links couple them afterwards.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dynsr.dynamics.batch import ANY_PART, TIMED, Batch, Outcome, Parts
from dynsr.model import Fault, System
from dynsr.model.fields import Array, Flags, Indices

WITH_THE_PEAK = ("peak_hz", "peak_time_s")
UNSEEN_HZ = 1e-6
NO_REFERENCE = Fault(
    "it takes one area at a time, and no link's response",
    "Use the kernel",
    subject="option integrator",
    value="reference",
)


def link_settings(system: System, link_mw: Array) -> Array:
    """As `Parts.links`, at the flows [run, link]."""
    found = np.zeros((*link_mw.shape, 6))
    for link, flow_mw, values in zip(system.links, link_mw.T, found.transpose(1, 2, 0), strict=True):
        most_mw, (low_mw, high_mw) = (
            np.inf if link.max_response_mw is None else link.max_response_mw,
            link.limits_mw,
        )
        values[:3] = (
            flow_mw,
            np.clip(low_mw - flow_mw, -most_mw, 0.0),
            np.clip(high_mw - flow_mw, 0.0, most_mw),
        )
        values[1:3] /= max(system.delivery, 1.0)  # as in Fleet.travel_mw
        values[3:] = [link.response_mw_per_hz * system.nominal_hz], [link.response_s], [link.loss_pct / 100]
    return found


def by_part(batch: Batch) -> tuple[Batch, Parts, Indices]:
    """A run for each part of each run, side by side, which watches that part; and [run, part] their rows."""
    parts, switches = batch.parts, batch.switches
    assert parts is not None
    # What has been added to a switch or to the takeover since the parts were laid out lies in one of them.
    each, watched = np.arange(parts.load_mw.shape[1]), parts.watched[:, None]
    home = np.where((switches.side == TIMED) & (watched != ANY_PART), watched, parts.ends[..., 0])

    def completed(by_part_mw: Array, total_mw: Array, part: Indices) -> Array:
        rest_mw = (total_mw - by_part_mw.sum(axis=-1)).round(9)
        return by_part_mw + rest_mw[..., None] * (np.maximum(part, 0)[..., None] == each)

    parts = parts._replace(
        power_mw=completed(parts.power_mw, switches.power_mw, home),
        shed_load_mw=completed(parts.shed_load_mw, switches.load_mw, home),
        lost_mw=completed(parts.lost_mw, batch.takeover_mw, parts.watched),
    )
    runs, first = np.arange(len(batch)).repeat(parts.count), np.cumsum(parts.count) - parts.count
    rows = first[:, None] + each * (each < parts.count[:, None])
    parts = parts.of_runs(runs)._replace(watched=np.arange(len(runs)) - first[runs])
    return replace(batch, parts=None).of_runs(runs), parts, rows


def combined(batch: Batch, areas: Outcome, start_hz: float) -> Outcome:
    """From an outcome whose arrays are [run, part]."""
    parts = batch.parts
    assert parts is not None and areas.cut_off is not None
    figures = {f.name: values for f in fields(areas) if (values := getattr(areas, f.name)) is not None}
    each, watched = np.arange(parts.load_mw.shape[1]), parts.watched[:, None]
    counted = np.where(watched == ANY_PART, counting(parts.load_mw, areas.cut_off), watched == each)
    worst = worst_figures(figures, counted, start_hz)
    runs = np.arange(len(batch))
    if areas.response_mw is not None:
        units = np.arange(parts.of_unit.shape[1])
        worst["response_mw"] = areas.response_mw[runs[:, None], parts.of_unit, units]
    acted_s = areas.acted_s.min(axis=1)
    worst["acted_s"] = np.where(watched == ANY_PART, acted_s, areas.acted_s[runs, parts.watched])
    return Outcome(**worst, areas=areas)


def counting(load_mw: Array, cut_off: Flags) -> Flags:
    """[run, part]: those that supply load. Where none is left, those that had load; or failing that, all."""
    counted = (load_mw > 0) & ~cut_off
    counted |= (load_mw > 0) & ~counted.any(axis=1, keepdims=True)
    return counted | ~counted.any(axis=1, keepdims=True)


def worst_figures(figures: Mapping[str, Any], counted: Flags, start_hz: float) -> dict[str, Any]:
    """Of [run, part] arrays. `area` has the nadir, or else the peak, and gives every other figure."""
    runs = np.arange(len(counted))

    def least(*ranks: Array | Flags) -> Indices:
        return np.lexsort((*ranks[::-1], ~counted), axis=1)[:, 0]

    def falls_hz(name: str) -> Array:
        return np.where(figures[name] < start_hz - UNSEEN_HZ, figures[name], start_hz)

    area, standing = least(falls_hz("nadir_hz"), -figures["peak_hz"]), ~figures["collapsed"]
    chosen = dict.fromkeys(WITH_THE_PEAK, least(-figures["peak_hz"])) | {
        "rocof_hz_s": least(-abs(figures["rocof_hz_s"]).round(9), figures["rocof_hz_s"]),
        "final_hz": least(standing, falls_hz("final_hz"), -figures["final_hz"]),
        "collapsed": least(standing),
    }
    for name, way in (("swing_hz", -1), ("ended_s", 1), ("sustained_hz", 1), ("sustained_high_hz", -1)):
        if name in figures:
            chosen[name] = least(way * figures[name])
    return {name: values[runs, chosen.get(name, area)] for name, values in figures.items()} | {"area": area}
