"""What a result's `repr` and `.save()` do. A module that loads Matplotlib is imported where it is needed."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from dynsr.model import Note, System
from dynsr.model.progress import log
from dynsr.model.words import counted
from dynsr.report import answers, tables
from dynsr.report.briefs import Brief
from dynsr.report.limits import dangers_answer
from dynsr.report.notes import merged, shortened, split_notes
from dynsr.report.output import staged, with_workbook
from dynsr.report.provenance import system_size

if TYPE_CHECKING:
    from dynsr.dispatching.results import Comparison, Dispatch
    from dynsr.forecasting.results import Forecast, WeightForecast
    from dynsr.markets.results import Clearing, Sweep
    from dynsr.planning.results import Factors, Requirement, Study
    from dynsr.scheduling.results import Schedules
    from dynsr.simulation.results import Simulation


def save_result(write: Callable[[Path], Iterable[Note] | None], folder: str | Path, excel: bool) -> None:
    """The result's own notes cannot hold a warning that arises in writing it, so that is logged."""
    with with_workbook(excel):
        arisen = write(Path(folder).expanduser()) or ()
    for warning in split_notes(map(shortened, merged(arisen)))[0]:
        log.warning(warning)


def system_brief(system: System) -> Brief:
    answer = [f"{system_size(system)}."]
    if system.series is not None:
        first, last = (f"{time:%Y-%m-%d %H:%M}" for time in system.series.times[[0, -1]])
        answer.append(f"Its series has {counted(len(system.series.times), 'period')}, {first} to {last}.")
    fleet = tables.fleet_table(system)
    return Brief(f"System {system.name}", answer, fleet, "", system.notes, len(fleet.rows))


def simulation_brief(result: "Simulation") -> Brief:
    outages, system = result.outages, result.system
    answer = [
        answers.simulation_answer(outages, system, result.rocof_window_s) + dangers_answer(result.notes)
    ]
    if "stable" in outages:
        from dynsr.report.simulation.network import local_answer

        answer.append(local_answer(outages))
    table = tables.outages_table(outages, system)
    return Brief(f"Simulation of {system.name}", answer, table, ".outages", result.notes)


def dispatch_brief(result: "Dispatch") -> Brief:
    title, table = f"Dispatch of {result.system.name}", tables.units_table(result.units, "type")
    return Brief(title, answers.dispatch_answer(result), table, ".units", result.notes)


def comparison_brief(result: "Comparison") -> Brief:
    title, table = f"Methods compared on {result.system.name}", tables.methods_table(result.table)
    answer = [*answers.comparison_answer(result), *_scenario_answers(result)]
    return Brief(title, answer, table, ".table", result.notes)


def study_brief(result: "Study") -> Brief:
    comparison = result.comparison
    answer = answers.comparison_answer(comparison, result.requirement.frontier)
    answer += answers.network_answer(comparison.dispatches[comparison.recommended], result.uniform)
    answer += _scenario_answers(comparison)
    table = tables.methods_table(comparison.table)
    return Brief(f"Study of {result.system.name}", answer, table, ".comparison.table", result.notes)


def _scenario_answers(comparison: "Comparison") -> Iterator[str]:
    for name in comparison.scenarios:
        from dynsr.report.dispatch.scenarios import scenario_answer  # it loads Matplotlib

        yield scenario_answer(comparison, name)


def factors_brief(result: "Factors") -> Brief:
    answer = f"Capacity response is the share of a unit's reserve delivered over {result.window_s:g} s."
    table = tables.factors_table(result.units)
    return Brief(f"Factors of {result.system.name}", [answer], table, ".units", result.notes)


def requirement_brief(result: "Requirement") -> Brief:
    title, table = f"Reserve requirement of {result.system.name}", tables.frontier_table(result.frontier)
    # Every row, since the recommended one may be the last.
    return Brief(title, [answers.requirement_answer(result)], table, "", result.notes, len(table.rows))


def schedules_brief(result: "Schedules", whole_days: str) -> Brief:
    from dynsr.report.schedule.tables import answer, cases_table, days_table

    first, *others = result.cases.values()
    title = f"{'Schedules' if others else 'Schedule'} of {first.system.name}"
    table, whole = (cases_table(result.table), ".table") if others else (days_table(first.days), whole_days)
    return Brief(title, list(answer(result)), table, whole, result.notes)


def clearing_brief(result: "Clearing") -> Brief:
    from dynsr.report.market.tables import clearing_answer, market_table

    table = market_table(result.prices, "payment")
    return Brief(f"Clearing of {result.market.name}", clearing_answer(result), table, ".prices", result.notes)


def weight_sweep_brief(result: "Sweep") -> Brief:
    from dynsr.report.market.tables import market_table, sweep_answer

    return Brief(
        "Best energy weight", [sweep_answer(result)], market_table(result.best), ".best", result.notes
    )


def write_weight_sweep(result: "Sweep", folder: str | Path) -> None:
    """The files that --sweep adds to those of `dynsr market`."""
    with staged(folder, "market --sweep") as draft:
        draft.table("sweep.csv", result.table)
        draft.table("best_x.csv", result.best)
        draft.figure("figures/sweep.png", result.plot())
        draft.notes(result.notes)


def forecast_brief(result: "Forecast") -> Brief:
    from dynsr.report.forecast.writing import forecast_answer, scores_table

    return Brief(
        "Reserve forecast", forecast_answer(result), scores_table(result.scores), ".scores", result.notes
    )


def weight_forecast_brief(result: "WeightForecast") -> Brief:
    from dynsr.report.forecast.writing import scores_table, weight_answer

    table = scores_table(result.scores)
    return Brief("Energy weight forecast", weight_answer(result), table, ".scores", result.notes)
