"""`assess`: whether each period of another tool's schedule holds the frequency limits."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pandas as pd

from dynsr.formats.schedules import read_schedule
from dynsr.formats.tables import TableSource
from dynsr.formats.times import listed_times
from dynsr.model import Note, OperatingPoint, System
from dynsr.model.fields import Indices
from dynsr.model.notes import assumption, warning
from dynsr.model.options import require_known, spelt_out
from dynsr.model.progress import progress
from dynsr.model.words import counted
from dynsr.operating.periods import Timetable, laid_out
from dynsr.operating.results import Assessment
from dynsr.security.limits import Criteria
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.evaluator import Evaluation
from dynsr.simulation.margins import Level, Margins
from dynsr.simulation.options import Options
from dynsr.simulation.ranges import STATED

MEASURED = 2
"""Of each level: so many of the deepest outages, and of the largest, have their margin measured."""
SAME_MARGIN_MW = 1e-3
OUTAGE_COLUMNS = [
    "outage",
    "loss_mw",
    "nadir_hz",
    "peak_hz",
    "rocof_hz_s",
    "final_hz",
    "shed_mw",
    "collapsed",
]


class LimitKeywords(TypedDict, total=False):
    min_nadir_hz: float | None
    max_rocof_hz_s: float | None
    min_settled_hz: float | None
    no_shedding: bool
    uncertainty: bool
    losses: bool
    horizon_s: float


class AssessKeywords(LimitKeywords, total=False):
    model: Literal["uniform", "network"]
    local_limits: bool


@spelt_out(Options)
def assess(
    system: System | str,
    schedule: TableSource,
    repair: bool = False,
    *,
    strict_limits: bool = False,
    **options: Unpack[AssessKeywords],
) -> Assessment:
    """Trip every credible outage in each period of a schedule. With no limit given, none may shed load.

    Args:
        system: A System, or a name or path that `load` takes.
        schedule: A file or DataFrame of time, unit, p_mw and the reserves; one with a column for each unit;
            or a solved PyPSA network. Units that are left out are off line.
        repair: Also find the cheapest change that makes it secure.
        strict_limits: Raise InfeasibleError if a period is not secure, after any repair.
    """
    whole, notes = limited_snapshot(system, AssessKeywords, options)
    timetable = laid_out(read_schedule(schedule, whole.system), whole)
    notes += timetable.notes
    result = _judged(whole, timetable, notes)
    if isinstance(schedule, str | Path):
        result = replace(result, _read=(Path(schedule).expanduser(),))
    if repair:
        from dynsr.operating.repair import changes_between, cost_of, repaired  # it loads Pyomo's solver

        mended, told = (timetable, []) if result.hours["secure"].all() else repaired(whole.system, timetable)
        after = result if mended is timetable else _judged(whole, mended, notes)
        changes = changes_between(timetable, mended)
        summary = {
            "repair_cost": cost_of(whole.system, mended) - cost_of(whole.system, timetable),
            "periods_changed": changes["time"].nunique(dropna=False),
            "insecure_periods_after_repair": after.summary["insecure_periods"],
        }
        if left := after.summary["insecure_periods"]:
            when = _when(after.hours, ~after.hours["secure"])
            text = f"no change was found that makes {counted(left, 'period')} secure: {when}."
            told.append(warning("not_repaired", text))
        result = replace(
            result,
            summary=result.summary | summary,
            notes=(*result.notes, *told),
            repaired=after,
            changes=changes,
        )
    if strict_limits:
        result.require_secure()
    return result


def limited_snapshot(system: System | str, keywords: type, options: Any) -> tuple[Snapshot, list[str]]:
    require_known(options, list(keywords.__annotations__))
    snapshot = Snapshot.checked(system, **options)  # type: ignore[arg-type]
    if snapshot.options.limited:
        return snapshot, []
    note = assumption("default_limit", "No limit is given, so secure means that no outage sheds any load.")
    return Snapshot(snapshot.system, replace(snapshot.options, no_shedding=True)), [note]


def _judged(whole: Snapshot, timetable: Timetable, notes: list[str]) -> Assessment:
    system, times, rows, outages = whole.system, timetable.times, [], []
    warned: dict[str, list[tuple[int, Note]]] = defaultdict(list)
    for t, (snapshot, point) in enumerate(zip(timetable.snapshots, timetable.points, strict=True)):
        progress(f"Simulating period {t + 1:,} of {len(times):,}")
        (evaluation := snapshot.evaluate(point)).complete()
        credible = evaluation.at(STATED).assign(worst_corner_nadir_hz=evaluation.worst["nadir_hz"])
        outages.append(credible := credible[evaluation.credible])
        rows.append(_verdict(snapshot, point, evaluation, credible))
        for note in evaluation.notes if rows[-1]["swings"] or snapshot.evaluate.settings else ():
            warned[note.code].append((t, note))
    hours = pd.DataFrame(rows).drop(columns="swings")
    hours.insert(0, "time", times)
    every = pd.concat(outages, ignore_index=True)[[*OUTAGE_COLUMNS, "worst_corner_nadir_hz"]]
    every.insert(0, "time", times.repeat(list(map(len, outages))))
    units = {"time": times.repeat(len(system.units)), "unit": system.unit_names * len(times)}
    units |= {
        name: timetable.stacked(name).ravel() for name in ("online", "p_mw", "reserve_mw", "reserve_down_mw")
    }
    units["reserve_down_mw"] = np.where(np.isinf(units["reserve_down_mw"]), np.nan, units["reserve_down_mw"])
    if not (units["reserve_down_mw"] > 0).any() and np.isnan(units["reserve_down_mw"]).any():
        del units["reserve_down_mw"]
    summary = {
        "system": system.name,
        "periods": len(hours),
        "insecure_periods": int((~hours["secure"]).sum()),
        "insecure_as_stated": int((~hours["secure_as_stated"]).sum()),
        "least_margin_mw": hours["margin_mw"].min(),
        "worst_nadir_hz": hours["nadir_hz"].min(),
        "worst_corner_nadir_hz": hours["worst_corner_nadir_hz"].min(),
        **whole.options.recorded,
    }
    told = [*notes, *_first_of_each(warned, hours), *_coverage(hours), *whole.notes]
    return Assessment(
        system, hours, every, pd.DataFrame(units), summary, tuple(dict.fromkeys(map(Note.of, told)))
    )


def _verdict(
    snapshot: Snapshot, point: OperatingPoint, evaluation: Evaluation, credible: pd.DataFrame
) -> dict[str, Any]:
    criteria = Criteria.of(snapshot, avoids_collapse=True)
    broken = criteria.violations(evaluation)
    as_stated = (
        replace(criteria, in_ranges=frozenset(), survives=False).violations(evaluation) if broken else []
    )
    row, margin_mw = _least_margin(evaluation, criteria.levels)
    worst = {} if row is None else evaluation.at(STATED).iloc[row]
    problem = max(as_stated or broken, key=lambda one: one.size).text if broken else ""
    rocof = credible["rocof_hz_s"]
    return {
        "secure": not broken,
        "worst_outage": worst.get("outage"),
        "nadir_hz": credible["nadir_hz"].min(),
        "worst_corner_nadir_hz": credible["worst_corner_nadir_hz"].min(),
        # Levels lie a hair inside the limits, and the verdict is the simulation's.
        "margin_mw": min(margin_mw, -SAME_MARGIN_MW) if broken else max(margin_mw, 0.0),
        "secure_as_stated": not as_stated,
        "loss_mw": worst.get("loss_mw", np.nan),
        "shed_mw": credible["shed_mw"].max(),
        "rocof_hz_s": rocof[rocof.abs().idxmax()] if len(rocof) else np.nan,
        "peak_hz": credible["peak_hz"].max(),
        "demand_mw": snapshot.system.load_mw,
        "inertia_mws": float(snapshot.system.inertia_mws @ point.online),
        "reserve_mw": float(point.reserve_mw @ snapshot.offers.responds),
        "problem": problem and f"{problem[0].upper()}{problem[1:]}.",
        "swings": bool(credible["swing_hz"].any() or evaluation.worst["swing_hz"].any()),
    }


def _least_margin(evaluation: Evaluation, levels: list[Level]) -> tuple[int | None, float]:
    """The row of the outage that has least to spare, and how many MW larger it could be."""
    found: list[tuple[float, int]] = []
    cases: list[tuple[int, Level]] = []
    for level in levels if evaluation.credible.any() and not evaluation.failure else ():
        table = evaluation.at(level.scenario)
        loss_mw, rocof = abs(table["loss_mw"].to_numpy()), abs(table["rocof_hz_s"].to_numpy())
        rows = _candidates(evaluation, level)
        if level.measure == "rocof":
            found += [(loss_mw[row] * (level.value / max(rocof[row], 1e-9) - 1), row) for row in rows]
        else:
            cases += [(row, level) for row in rows]
    if cases:
        rows = np.array([row for row, _ in cases])
        margins = Margins(
            evaluation.evaluator, evaluation.point, evaluation.outage[rows].tolist(), [c[1] for c in cases]
        )
        size_mw = abs(margins.loss_mw)
        secure_mw = margins.secure_loss_mw(
            np.arange(len(cases)), np.full(len(cases), max(size_mw.max(), 1e-3))
        )
        found += zip(secure_mw - size_mw, rows, strict=True)
    if not found:
        return None, np.nan
    least_mw = min(found)[0]
    return int(min(row for mw, row in found if mw <= least_mw + SAME_MARGIN_MW)), float(least_mw)


def _candidates(evaluation: Evaluation, level: Level) -> Indices:
    table = evaluation.at(level.scenario)
    loss_mw = table["loss_mw"].to_numpy()
    rows = np.flatnonzero(evaluation.credible & (loss_mw >= 0))
    column = {"nadir": "nadir_hz", "settled": "final_hz", "rocof": "rocof_hz_s"}[level.measure]
    orders = (
        np.argsort(values[rows].round(6), kind="stable") for values in (table[column].to_numpy(), -loss_mw)
    )
    return np.unique([rows[order[:MEASURED]] for order in orders])


def _when(hours: pd.DataFrame, chosen: Any) -> str:
    times = hours["time"][chosen]
    return "the one period" if times.isna().all() else listed_times(times)


def _first_of_each(warned: dict[str, list[tuple[int, Note]]], hours: pd.DataFrame) -> Iterator[Note]:
    for (t, note), *others in warned.values():
        if note.severity == "warning":
            yield note.in_case(
                f"at {_when(hours, [t])}",
                f" Likewise in {counted(len(others), 'more period')}." * bool(others),
            )


def _coverage(hours: pd.DataFrame) -> Iterator[Note]:
    if (none := hours["worst_outage"].isna() & hours["secure"]).any():
        text = f"nothing was tried at {_when(hours, none)}, as no outage is credible. Give an outage_prob."
        yield warning("no_credible_outage", text)
