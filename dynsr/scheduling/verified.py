"""The method `verified` for a day: the least total cost among schedules that were really simulated."""

from contextlib import suppress
from dataclasses import replace

from dynsr.model import ConvergenceError, InfeasibleError
from dynsr.model.notes import warning
from dynsr.scheduling.methods import Planner
from dynsr.scheduling.search import DayMaster, secure_day
from dynsr.scheduling.window import DayPlan
from dynsr.security.search import Search


def verified(planner: Planner) -> DayPlan:
    window, effort = planner.window, planner.window.priced_effort
    starts = []
    if not effort.large_day:
        with suppress(InfeasibleError, ConvergenceError):
            starts.append(secure_day(window, planner.under(planner.rules("largest-unit")))[0])
    # It comes last, so that it holds in every period that the network model judges.
    dynamic, criteria = secure_day(window, planner.under(planner.curve_rules), avoids_collapse=True)
    # Beyond the day nothing is simulated, so the curve stands for the interruptions there.
    problem = planner.under([None] * window.kept + planner.curve_rules[window.kept :], effort.stop)
    shed_cost = window.job.system.interruption_cost_per_mw
    effort = effort if shed_cost else replace(effort, starts=0)
    search = Search(
        DayMaster(window, problem, priced=True), criteria[: window.kept], effort, window.date, shed_cost
    )
    found = search.attempt([replace(one, snapshots=tuple(window.hours)) for one in (*starts, dynamic)])
    # A penalty may set the prices only where it already set those of the start.
    best = (
        dynamic if found.violation or (found.solved.slack_mw and not found.is_a_start) else found.solved
    ).answer
    if any(allocation.shortfall_mw > 1e-6 for allocation in best.allocations):
        note = warning(
            "penalty_prices",
            "verified keeps a schedule of largest-unit that falls short, so a penalty sets some prices.",
        )
        best = replace(best, notes=(*best.notes, note))
    allocations = [replace(allocation, shortfall_mw=0.0) for allocation in best.allocations]
    return replace(best, allocations=allocations, gap=None)
