"""A day and its look-ahead, as the search sees it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf

from dynsr.allocation.commitment.problem import PRICING, Commitment
from dynsr.allocation.reserve import SHORTFALL_COST
from dynsr.allocation.security import SECURITY, Leeway
from dynsr.model import ConvergenceError, InfeasibleError
from dynsr.model.notes import warning
from dynsr.model.words import counted, listed
from dynsr.scheduling.surfaces import surfaces_of
from dynsr.scheduling.window import DayPlan, Window
from dynsr.security.limits import Criteria
from dynsr.security.master import Master, Rules, Solved
from dynsr.security.refusal import Refusal
from dynsr.security.search import Search
from dynsr.security.surface import Surface
from dynsr.security.trial import Trial
from dynsr.simulation.margins import Level
from dynsr.simulation.risk import REPORT
from dynsr.solver import Solution

Adjust = Callable[[Solution], Solution]
"""A method's chance to change its own rules and solve again, with the commitment held."""


class DayMaster(Master[DayPlan]):
    """A `priced` one proposes without prices, as its plan is solved again before it is simulated."""

    def __init__(
        self, window: Window, problem: Commitment, adjust: Adjust | None = None, priced: bool = False
    ) -> None:
        self.window, self.problem, self._adjust, self._priced = window, problem, adjust, priced

    @cached_property
    def _surfaces(self) -> Callable[[Level], Surface]:
        return surfaces_of(self.window)

    def improve(self, rules: Rules, best: Solved[DayPlan]) -> Solved[DayPlan]:
        if not self.problem.branches:
            return self.propose(rules, None)
        with self.problem.starting_from(best.answer.solution):
            return self.propose(rules, None)

    def propose(self, rules: Rules, too_weak: Solved[DayPlan] | None) -> Solved[DayPlan]:
        self._apply(rules)
        if too_weak and self.problem.only_dives:
            # Adding units to the last commitment is much quicker than a fresh dive.
            with self.problem.keeping_on(too_weak.answer.solution):
                solution = self.problem.propose() if self._priced else self.problem.attempt(PRICING)
            if solution and not (solved := self._solved(solution, rules)).slack_mw:
                return solved
        solution = self.problem.propose() if self._priced else self.window.commit(self.problem)
        return self._solved(solution, rules)

    def solve(self, rules: Rules, commitment: Solved[DayPlan]) -> Solved[DayPlan]:
        self._apply(rules)
        with self.problem.holding(commitment.answer.solution):
            return self._solved(self.problem.attempt(PRICING), rules)

    def surface(self, level: Level) -> Surface:
        return self._surfaces(level)

    def _apply(self, rules: Rules) -> None:
        for period, rule in zip(self.problem.periods, rules, strict=False):
            period.keep_rule(SECURITY, rule)

    def _solved(self, solution: Solution | None, rules: Rules) -> Solved[DayPlan]:
        if solution is None:
            raise InfeasibleError("The day has no schedule with that commitment.")
        window, bound = self.window, self.problem.bound
        if self._adjust:
            with self.problem.holding(solution):
                solution = self._adjust(solution)
        plan = window.plan(self.problem, solution)
        leeways = [Leeway.of(period, solution) for period in self.problem.periods[: len(rules)]]
        bound = bound if bound > -inf else solution.objective  # with no choice of units to make
        costs = solution.objective, window.operating_cost(plan), bound
        return Solved(plan, tuple(window.hours), plan.points, leeways, *costs, window.job.step_h)


def secure_day(
    window: Window, problem: Commitment, adjust: Adjust | None = None, avoids_collapse: bool = False
) -> tuple[Solved[DayPlan], list[Criteria]]:
    """The schedule, and the criteria that it meets. Raises InfeasibleError with the nearest miss."""
    criteria = [Criteria.of(snapshot, avoids_collapse) for snapshot in window.hours]
    search = Search(DayMaster(window, problem, adjust), criteria, window.effort, window.date)
    stops = window.further_stops
    try:
        best = _run(search, window)
    except ConvergenceError:
        if not stops:
            raise
        with problem.stopping(stops[0]):  # the default's limit on nodes may be all that stopped it
            best = _run(search, window)
    gap = search.gap_of(best)

    def cost(trial: Trial[DayPlan]) -> float:
        """What the method is after. A day is not the cheaper for leaving its reserve short."""
        short_mw = sum(round(one.shortfall_mw, 6) for one in trial.solved.answer.allocations)
        shed_cost = window.job.system.interruption_cost_per_mw * avoids_collapse
        priced = Trial.of(trial.solved, trial.verdicts, shed_cost, REPORT)
        return priced.cost + SHORTFALL_COST * window.job.step_h * short_mw

    for stop in stops:
        if gap is not None and gap <= stop.gap:
            continue
        start = best.solved.answer.solution
        with suppress(ConvergenceError), problem.stopping(stop), problem.starting_from(start):
            other = search.attempt()
            if not other.violation and cost(other) <= cost(best) + 1e-9 * abs(cost(best)):
                best = other
            gap = search.gap_of(best) if search.gap_of(best) is not None else gap
    plan = replace(best.solved.answer, gap=gap)
    if edge := [window.clock(t) for t, one in enumerate(best.solved.leeways[: window.kept]) if one.slack_mw]:
        text = f"the limits hold with nothing to spare at {listed(edge)}, where a penalty sets the prices."
        plan = replace(plan, notes=(*plan.notes, warning("limits_strained", text)))
    return replace(best.solved, answer=plan), search.criteria


def _run(search: Search[DayPlan], window: Window) -> Trial[DayPlan]:
    """With the network model, the periods of least margin are judged on it, until those too are secure."""
    starts: Sequence[Solved[DayPlan]] = ()
    try:
        while window.put_on_network((best := search.run(starts)).solved.answer, search.criteria):
            starts = [replace(best.solved, snapshots=tuple(window.hours))]
            if not (checked := search.judge(starts[0])).violation:
                return checked
    except Refusal as refusal:
        broken = counted(refusal.broken, "period breaks", "periods break")
        when = f"{broken} a limit, the worst at {window.clock(refusal.period)}."
        raise InfeasibleError(f"{when} {refusal}", refusal.shortfalls_mw) from None
    return best
