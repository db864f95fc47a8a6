"""The method `verified` for a day: the least total cost among schedules that were really simulated."""

from collections.abc import Sequence
from dataclasses import replace

from dynsr.allocation.commitment.problem import PRICING, Commitment
from dynsr.allocation.security import SECURITY, OutageLevel, SheddingPenalty, excesses_mw, given_up, security
from dynsr.model import ConvergenceError, InfeasibleError
from dynsr.model.notes import warning
from dynsr.scheduling.limit_search import coarse_cuts, near_cuts
from dynsr.scheduling.methods import Planner
from dynsr.scheduling.window import DayPlan, Window
from dynsr.security.levels import shedding_levels
from dynsr.security.limits import Criteria
from dynsr.security.penalties import likely_cases, shedding_penalties
from dynsr.simulation.evaluator import Evaluation

PLANS, LEAST_ROUNDS, ROUNDS_TO_HOLD = 2, 3, 10
WORTH_ANOTHER_PLAN = 5e-3
LARGE_FLEET, STAGES_OF_A_LARGE_FLEET = 60, 1


def verified(planner: Planner) -> DayPlan:
    window = planner.window
    large = len(window.job.system.units) >= LARGE_FLEET
    starts, errors = list[DayPlan](), []
    for method in ("dynamic", "largest-unit"):
        if starts and large:
            break
        try:
            starts.append(planner.outcome(method))
        except (InfeasibleError, ConvergenceError) as error:
            errors.append(error)
    if not starts:
        raise errors[0]
    # Another start counts only if it is as secure as the first.
    criteria = starts[0].criteria
    secure = [plan for plan in starts if not any(map(Criteria.violations, criteria, plan.evaluations))]
    best = min(secure, key=window.total_cost)
    if window.job.system.interruption_cost_per_mw:
        # Beyond the day nothing is simulated, so the curve stands for the interruptions there.
        problem = planner.under([None] * window.kept + planner.curve_rules[window.kept :])
        search = _Search(window, problem, criteria, large)
        for _ in range(1 if large else PLANS):
            cost, best = (
                window.total_cost(best),
                min([best, *search.from_schedule(best)], key=window.total_cost),
            )
            if cost - window.total_cost(best) <= WORTH_ANOTHER_PLAN * abs(cost):
                break
    if any(allocation.shortfall_mw > 1e-6 for allocation in best.allocations):
        note = warning(
            "penalty_prices",
            "verified keeps a schedule of largest-unit that falls short, so a penalty sets some prices.",
        )
        best = replace(best, notes=(*best.notes, note))
    allocations = [replace(allocation, shortfall_mw=0.0) for allocation in best.allocations]
    return replace(best, allocations=allocations, gap=None)


class _Search:
    """A search picks the commitment and which outages may shed; LPs and simulations then make it so."""

    def __init__(
        self, window: Window, problem: Commitment, criteria: Sequence[Criteria], large: bool
    ) -> None:
        self.window, self.problem, self.criteria = window, problem, criteria
        problem.only_dives, problem.node_limit, problem.mip_gap = True, 1, window.job.settings.gap_aim
        self.least_rounds = 1 + window.hours[0].ranges.wide if large else LEAST_ROUNDS
        self._last: DayPlan | None = None
        stages = STAGES_OF_A_LARGE_FLEET if large else None
        self.cuts = [
            coarse_cuts(one.snapshot, [*shedding_levels(one.snapshot, one.floor_hz)[:stages], *one.levels])
            for one in criteria[: window.kept]
        ]

    def from_schedule(self, start: DayPlan) -> list[DayPlan]:
        """The schedules found that meet the limits, with prices that no penalty has set."""
        found = self._plan_from(start)
        if not found and (last := self._last) is not None:
            # That commitment proved a little short, so add to it.
            with self.problem.keeping_on(last.solution):
                found = self._plan_from(last)
        return found

    def _plan_from(self, start: DayPlan) -> list[DayPlan]:
        window, problem, found = self.window, self.problem, []
        window.say("weighing each outage's shed against its cost")
        for t, (cuts, evaluation) in enumerate(zip(self.cuts, start.evaluations, strict=True)):
            cuts.learn(evaluation)
            if start is not self._last or not start.broken:
                cuts.drop_back_off()
            problem.periods[t].set_rule(SECURITY, security(near_cuts(cuts), self._penalties(t, evaluation)))
        try:
            if (solution := problem.propose()) is None:
                return []
            plans = [given_up(period, solution) for period in problem.periods[: window.kept]]
            with problem.holding(solution):
                found += self._realise(plans, start.evaluations)
        except ConvergenceError:
            pass  # the start stands
        return found

    def _penalties(self, t: int, evaluation: Evaluation) -> dict[OutageLevel, SheddingPenalty]:
        return shedding_penalties(self.cuts[t], evaluation, self.window.job.system.interruption_cost_per_mw)

    def _realise(self, plans: list[frozenset[OutageLevel]], evaluations: list[Evaluation]) -> list[DayPlan]:
        problem, found, changed = self.problem, [], list(range(len(plans)))
        smooth = self.window.hours[0].ranges.wide
        for round_number in range(self.least_rounds + ROUNDS_TO_HOLD):
            for t in changed:
                cuts, penalties = self.cuts[t], self._penalties(t, evaluations[t])
                problem.periods[t].set_rule(
                    SECURITY, security(near_cuts(cuts, plans[t]), penalties, False, cuts.weakest())
                )
            if (solution := problem.attempt(PRICING)) is None:
                break
            outcome, changed, strained = self.window.outcome(problem, solution, self.criteria), [], set()
            evaluations, self._last = outcome.evaluations, outcome
            for t, cuts in enumerate(self.cuts):
                unplanned = likely_cases(cuts, evaluations[t]) - plans[t]
                excess_mw = excesses_mw(problem.periods[t], solution)
                strained |= {t} if excess_mw else set()
                if not (
                    (unplanned and not smooth)
                    or excess_mw
                    or t in outcome.broken
                    or round_number < self.least_rounds
                ):
                    continue
                changed.append(t)
                missed = (round_number + 2) * bool(unplanned or t in outcome.broken or not excess_mw)
                cuts.tighten(evaluations[t], missed, excess_mw, plans[t])
                if excess_mw and not smooth:
                    plans[t] |= unplanned  # out of this commitment's reach
            if not outcome.broken and not strained:
                found.append(outcome)
            if not changed or (
                outcome.broken and outcome.broken.keys() <= strained and round_number > self.least_rounds
            ):
                break
        return found
