"""The commands that size, place and price reserve."""

from typing import TYPE_CHECKING

import dynsr
from dynsr.cli.options import (
    RESULTS,
    DispatchFlags,
    Method,
    Out,
    RequirementMw,
    Scenario,
    Source,
    SourceOrExample,
)
from dynsr.cli.shell import finish, working

if TYPE_CHECKING:
    from dynsr.dispatching.results import Comparison


def study(
    source: SourceOrExample,
    settings: DispatchFlags,
    requirement: RequirementMw = None,
    scenario: Scenario = None,
    out: Out = RESULTS / "study",
) -> None:
    """Recommend a reserve and dispatch, with a report to open in a browser."""
    from dynsr.report import answers, terminal, writing

    with working(out):
        result = dynsr.study(
            source.load(), requirement, scenario=source.scenarios(scenario), **settings.keywords()
        )
        exported = writing.write_study(result, out)
    terminal.say(*answers.comparison_answer(result.comparison, result.requirement.frontier))
    best = result.comparison.dispatches[result.comparison.recommended]
    terminal.say(*answers.network_answer(best, result.uniform))
    _show_tables(result.comparison)
    finish((*exported, *result.notes), out / "report.html")


def factors(source: Source, settings: DispatchFlags, out: Out = RESULTS / "factors") -> None:
    """Each unit's capacity response and node factor."""
    from dynsr.report import tables, terminal, writing

    with working(out):
        result = dynsr.factors(source.load(), **settings.keywords())
        writing.write_factors(result, out)
    terminal.say(f"Capacity response is the share of a unit's reserve delivered over {result.window_s:g} s.")
    terminal.show_table(tables.factors_table(result.units), "factors.csv")
    finish(result.notes, out)


def requirement(source: Source, settings: DispatchFlags, out: Out = RESULTS / "requirement") -> None:
    """How much reserve to hold, and what more or less risk would cost."""
    from dynsr.report import answers, tables, terminal, writing

    with working(out):
        result = dynsr.requirement(source.load(), **settings.keywords())
        writing.write_requirement(result, out)
    terminal.say(answers.requirement_answer(result), answers.equal_share_answer(result))
    terminal.show_table(tables.frontier_table(result.frontier), "frontier.csv")
    finish(result.notes, out)


def dispatch(
    source: Source,
    settings: DispatchFlags,
    method: Method = "",
    requirement: RequirementMw = None,
    out: Out = RESULTS / "dispatch",
) -> None:
    """Energy, reserve and their prices by one method: by default dynamic, or own with --reserve-rule."""
    from dynsr.report import answers, tables, terminal, writing

    method = method or ("own" if settings.reserve_rule else "dynamic")
    with working(out):
        result = dynsr.dispatch(source.load(), method=method, requirement=requirement, **settings.keywords())
        exported = writing.write_dispatch(result, out)
    terminal.say(*answers.dispatch_answer(result))
    terminal.show_table(tables.units_table(result.units, "type"), "dispatch.csv")
    finish((*exported, *result.notes), out)


def compare(
    source: Source,
    settings: DispatchFlags,
    requirement: RequirementMw = None,
    scenario: Scenario = None,
    out: Out = RESULTS / "compare",
) -> None:
    """Every method side by side."""
    from dynsr.report import answers, terminal, writing

    with working(out):
        result = dynsr.compare(
            source.load(), requirement, scenario=source.scenarios(scenario), **settings.keywords()
        )
        exported = writing.write_comparison(result, out)
    terminal.say(*answers.comparison_answer(result))
    _show_tables(result)
    finish((*exported, *result.notes), out / "report.html")


def _show_tables(comparison: "Comparison") -> None:
    from dynsr.report import tables, terminal

    terminal.show_table(tables.methods_table(comparison.table), "comparison.csv")
    if comparison.scenarios:
        from dynsr.report.dispatch import scenarios

        for name, one in comparison.scenarios.items():
            terminal.say("", scenarios.scenario_answer(comparison, name))
            if (changes := scenarios.changes_table(one)).rows:
                terminal.show_table(changes, "changes.csv")
