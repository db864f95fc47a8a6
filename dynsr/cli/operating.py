"""The commands for a system operator: a requirement table, constraints and a check of a schedule."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dynsr
from dynsr.cli.options import (
    HORIZON_S,
    RESULTS,
    AllInfeeds,
    Horizon,
    MaxPeak,
    MaxRocof,
    MinNadir,
    MinSettled,
    Model,
    NoLosses,
    NoShedding,
    NoUncertainty,
    Out,
    RocofWindow,
    Source,
)
from dynsr.cli.planning import numbers_in
from dynsr.cli.shell import finish, working

Ends = Annotated[
    str | None, Option(metavar="LOW,HIGH", help="Factors on the stated value, as in system.toml.")
]


@dataclass(frozen=True)
class Limits:
    min_nadir: MinNadir = None
    max_peak: MaxPeak = None
    max_rocof: MaxRocof = None
    rocof_window: RocofWindow = None
    min_settled: MinSettled = None
    no_uncertainty: NoUncertainty = False
    horizon: Horizon = HORIZON_S

    def keywords(self) -> dict[str, Any]:
        given = {
            "min_nadir_hz": self.min_nadir,
            "max_peak_hz": self.max_peak,
            "max_rocof_hz_s": self.max_rocof,
            "rocof_window_s": self.rocof_window,
            "min_settled_hz": self.min_settled,
            "uncertainty": not self.no_uncertainty,
            "horizon_s": self.horizon,
        }
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Grid:
    """What a system's settings would say."""

    nominal_hz: Annotated[float | None, Option(metavar="HZ", help="Default: 50 or 60, by the limits.")] = None
    load_damping: Annotated[
        float | None, Option(metavar="D", help="% of demand per % of frequency. Default: 1.")
    ] = None
    initial_hz: Annotated[float | None, Option(metavar="HZ", help="The frequency before the loss.")] = None
    takeover: Annotated[
        float | None, Option(metavar="S", help="How long FRR takes to replace the loss. Default: 270.")
    ] = None
    inertia_range: Ends = None
    load_damping_range: Ends = None
    delivery_range: Ends = None

    def keywords(self) -> dict[str, Any]:
        given: dict[str, Any] = vars(self).copy()
        for name in [name for name, text in given.items() if isinstance(text, str)]:
            given[name] = tuple(numbers_in([given[name]], name))
        return {"takeover_s": given.pop("takeover"), **given}


def requirement_table(
    products: Annotated[
        str, Argument(metavar="PRODUCTS", help="A table of products, a system with one, or gb or nordic.")
    ],
    limits: Limits,
    grid: Grid,
    solve: Annotated[str | None, Option(metavar="NAME", help="The product whose MW are wanted.")] = None,
    hold: Annotated[
        list[str] | None, Option(metavar="NAME=MW,...", help="MW of another product. Repeat it for more.")
    ] = None,
    inertia: Annotated[list[str] | None, Option(metavar="MWS,...", help="After the loss, in MW·s.")] = None,
    loss: Annotated[
        list[str] | None, Option(metavar="MW,...", help="Infeed lost; or load, for down.")
    ] = None,
    demand: Annotated[list[str] | None, Option(metavar="MW,...", help="The demand before the loss.")] = None,
    series: Annotated[
        Path | None,
        Option(metavar="FILE", help="time, inertia_mws, loss_mw, demand_mw: a row for each period."),
    ] = None,
    overlay: Annotated[
        Path | None, Option(metavar="PATH", help="Settings and products to lay over these, as `fit` writes.")
    ] = None,
    out: Out = RESULTS / "requirement-table",
) -> None:
    """The MW of a response product against inertia, loss and demand, also as linear constraints."""
    from dynsr.report import terminal
    from dynsr.report.operating import table

    with working(out):
        given = {"inertia": inertia, "loss": loss, "demand": demand}
        mws, lost_mw, of_mw = (numbers_in(texts, name) if texts else None for name, texts in given.items())
        options = {"hold": held_in(hold or []), "series": series, **limits.keywords(), **grid.keywords()}
        result = dynsr.requirement_table(products, solve, mws, lost_mw, of_mw, overlay=overlay, **options)
        result.save(out)
    terminal.say(*table.table_answer(result))
    terminal.show_table(table.cells_table(result), "table.csv", limit=30)
    finish(result.notes, out / "report.html")


def held_in(texts: list[str]) -> dict[str, list[float]]:
    from dynsr.model import Fault, InputError

    held: dict[str, list[float]] = {}
    for text in texts:
        name, _, values = text.rpartition("=")
        if not name or "=" in name:
            remedy = "Write it as FFR=400, with a --hold for each product"
            raise InputError(
                Fault("this is not a product and its MW", remedy, subject="option hold", value=text)
            )
        held.setdefault(name.strip(), []).extend(numbers_in([values], "hold"))
    return held


def constraints(
    source: Source,
    limits: Limits,
    no_shedding: NoShedding = False,
    all_infeeds: AllInfeeds = False,
    no_losses: NoLosses = False,
    out: Out = RESULTS / "constraints",
) -> None:
    """The frequency limits as linear rows in the units' status, output and reserve, for another tool."""
    from dynsr.report import terminal
    from dynsr.report.operating.constraints import constraints_answer

    options = {"no_shedding": no_shedding, "all_infeeds": all_infeeds, "losses": not no_losses}
    with working(out):
        result = dynsr.constraints(source.load(), **options, **limits.keywords())
        result.save(out)
    terminal.say(*constraints_answer(result))
    finish(result.notes, out / "report.html")


def assess(
    source: Source,
    schedule: Annotated[
        Path,
        Option(
            metavar="FILE", help="time, unit, p_mw, reserve_mw; a column a unit; or a solved PyPSA network."
        ),
    ],
    limits: Limits,
    no_shedding: NoShedding = False,
    all_infeeds: AllInfeeds = False,
    no_losses: NoLosses = False,
    model: Model = "uniform",
    repair: Annotated[
        bool, Option("--repair", help="Find the cheapest change that makes it secure.")
    ] = False,
    strict_limits: Annotated[
        bool, Option("--strict-limits", help="Exit 3 if a period is not secure, after any repair.")
    ] = False,
    out: Out = RESULTS / "assess",
) -> None:
    """Check each period of another tool's schedule. With no limit given, no outage may shed load."""
    from dynsr.report import terminal
    from dynsr.report.operating import assessment

    options = {"no_shedding": no_shedding, "losses": not no_losses, "model": model, **limits.keywords()}
    options["all_infeeds"] = all_infeeds
    with working(out):
        result = dynsr.assess(source.load(), schedule, repair, **options)
        result.save(out)
    terminal.say(*assessment.assessment_answer(result))
    terminal.show_table(assessment.hours_table(result, worst_first=True), "hours.csv", limit=8)
    if result.changes is not None and len(result.changes):
        terminal.show_table(assessment.changes_table(result.changes), "changes.csv", limit=8)
    finish(result.notes, out / "report.html")
    if strict_limits:
        result.require_secure()
