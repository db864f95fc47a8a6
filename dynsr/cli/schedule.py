"""The command that schedules days."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import dynsr
from dynsr.cli.options import RESULTS, DispatchFlags, MaxNodes, MipGap, Out, RequirementMw, Scenario, Source
from dynsr.cli.shell import finish, working

if TYPE_CHECKING:
    from dynsr.model import System

SAVED_DAYS = ".days"
SWEPT = {
    "min-nadir": "min_nadir_hz",
    "max-rocof": "max_rocof_hz_s",
    "min-settled": "min_settled_hz",
    "max-peak": "max_peak_hz",
    "requirement": "requirement",
    "look-ahead": "look_ahead_h",
}


@dataclass(frozen=True)
class Span:
    """Which days, and how they are solved."""

    start: Annotated[
        str | None, Option(metavar="DATE", help="The first day. Default: the series' first.")
    ] = None
    days: Annotated[int, Option(metavar="N", help="How many days.")] = 1
    initial: Annotated[
        Path | None, Option(metavar="CSV", help="The units' initial state, as in final_state.csv.")
    ] = None
    mip_gap: MipGap = None
    max_nodes: MaxNodes = None
    cyclic: Annotated[
        bool,
        Option("--cyclic", help="One day that repeats: stores end with the charge that they choose first."),
    ] = False
    look_ahead: Annotated[float, Option(metavar="H", help="Hours that each day sees of the next.")] = 8.0
    solve_hours: Annotated[float, Option(metavar="H", help="Hours solved as one problem.")] = 24.0
    stretch: Annotated[
        int | None, Option(metavar="DAYS", help="Days per parallel block. Default: half the span, at most 7.")
    ] = None
    workers: Annotated[int | None, Option(metavar="N", help="Local processes. Default: one a core.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None

    def keywords(self) -> dict[str, Any]:
        same = ("start", "days", "initial", "mip_gap", "max_nodes", "cyclic", "workers", "scheduler")
        return {name: getattr(self, name) for name in same} | {
            "look_ahead_h": self.look_ahead,
            "solve_hours": self.solve_hours,
            "stretch_days": self.stretch,
        }


@dataclass(frozen=True)
class Cases:
    """What to set side by side."""

    method: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="As for dispatch; default dynamic. Repeat it, or give all, to compare methods.",
        ),
    ] = None
    scenario: Scenario = None
    sweep: Annotated[
        list[str] | None, Option(metavar="OPTION=A,B,...", help=f"Run each value of {', '.join(SWEPT)}.")
    ] = None

    def methods(self) -> list[str]:
        from dynsr.dispatching.registry import BUILT_IN

        return [one for name in self.method or ["dynamic"] for one in (BUILT_IN if name == "all" else [name])]

    def systems(self, source: Source) -> "System | dict[str, System]":
        if source.time is not None:
            raise _refusal("--time", source.time, "it chooses a single period", "Use --start and --days")
        return {"base": source.load(), **source.scenarios(self.scenario)} if self.scenario else source.load()

    def swept(self) -> dict[str, list[float]]:
        found: dict[str, list[float]] = defaultdict(list)
        for text in self.sweep or ():
            name, _, values = text.partition("=")
            try:
                found[SWEPT[name]] += [float(value) for value in values.split(",")]
            except (KeyError, ValueError):
                remedy = f"Write it as min-nadir=59.2,59.3, for any of {', '.join(SWEPT)}"
                raise _refusal("--sweep", text, "this is not a sweep", remedy) from None
        return found


def _refusal(option: str, value: str, problem: str, remedy: str) -> Exception:
    from dynsr.model import Fault, InputError

    return InputError(Fault(problem, remedy, subject=option, value=value))


def schedule(
    source: Source,
    span: Span,
    cases: Cases,
    settings: DispatchFlags,
    requirement: RequirementMw = None,
    out: Out = RESULTS / "schedule",
) -> None:
    """Frequency-secure unit commitment over days. Run it again to resume."""
    from dynsr.report import terminal
    from dynsr.report.schedule import tables as schedule_tables

    with working(out):
        result = dynsr.compare_schedules(
            cases.systems(source),
            methods=cases.methods(),
            sweep=cases.swept(),
            store=out / SAVED_DAYS,
            requirement=requirement,
            **span.keywords(),
            **settings.keywords(),
        )
        result.save(out)
    terminal.say(*schedule_tables.answer(result))
    first, *others = result.cases.values()
    if others:
        terminal.show_table(schedule_tables.cases_table(result.table), "comparison.csv")
    else:
        terminal.show_table(schedule_tables.days_table(first.days), "days.csv")
    finish(schedule_tables.notes_of(result), out / "report.html")
    if all(case.summary["infeasible_days"] for case in result.cases.values()):
        raise dynsr.InfeasibleError("Some days have no schedule; days.csv says why. The others are written.")
