"""Frequency limits in every period: commit, simulate, add cuts where one breaks, and solve again."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import log

import numpy as np

from dynsr.allocation.commitment.problem import PRICING, Commitment
from dynsr.allocation.reserve import SHORTFALL_COST
from dynsr.allocation.security import SECURITY, Cut, OutageLevel, excesses_mw, security
from dynsr.model import ConvergenceError, InfeasibleError, OperatingPoint
from dynsr.model.notes import warning
from dynsr.model.words import counted, listed
from dynsr.scheduling.window import DayPlan, Window
from dynsr.security.cuts import SecurityCuts
from dynsr.security.levels import Level
from dynsr.security.limits import Criteria, miss_of
from dynsr.security.response import making_room
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.evaluator import Evaluation
from dynsr.simulation.risk import REPORT
from dynsr.solver import Solution, relative_gap

MOST_SEARCHES, MOST_ROUNDS = 6, 12
LINE_TOLERANCE = 0.08
FEW_UNITS = 6
"""Among so few, one outage's cuts say little about another's."""
NEAR = 0.4
FAR_HZ = 0.15
SAME_COST = 1e-4
"""Of the cost: as much as later cuts for the losses may add to a bound."""
SEARCHES_AGAIN, LEAST_DRIFT = 2, 3e-3
WIDE_GAP = 0.1
"""Beyond this, a second dive is worth its time even by default."""
ROUNDS_BEFORE_THE_SEARCH, LIKE_INERTIA = 2, 1.25

Adjust = Callable[[Solution, set[int]], bool]
"""A method's chance to change its rules, given the periods that are short. It says if it did."""


def coarse_cuts(snapshot: Snapshot, levels: list[Level]) -> SecurityCuts:
    """Few rows a period: the cuts are still exact where they were learnt."""
    cuts = SecurityCuts(snapshot, levels)
    if len(snapshot.system.units) > FEW_UNITS:
        cuts.small, cuts.line_tolerance = False, LINE_TOLERANCE
    return cuts


def near_cuts(cuts: SecurityCuts, but: Collection[OutageLevel] = ()) -> list[Cut]:
    """Those of the outages that could come near a level. Simulation still sees the others."""
    outages = cuts.snapshot.outages
    most_mw = outages.total(np.maximum(cuts.snapshot.offers.capacity_mw, 0.0)) + outages.fixed_mw
    near = [case for case in cuts.cases if most_mw[case.outage] > NEAR * cuts.secure_loss_mw[case]]
    return cuts.active([case for case in near if case not in but])


def _kind(snapshot: Snapshot, point: OperatingPoint) -> tuple[int, bytes]:
    outages, fleet = snapshot.outages, snapshot.simulator.fleet
    loss_mw = (outages.total(point.p_mw) + outages.fixed_mw)[outages.credible].max(initial=1e-3)
    inertia_s = max((fleet.inertia_mws + fleet.synthetic_mws) @ point.online / loss_mw, 1e-3)
    able = (snapshot.offers.most_reserve_mw > 0).tobytes()
    return round(log(inertia_s, LIKE_INERTIA)), able


def _with_all_reserve(snapshot: Snapshot, point: OperatingPoint) -> OperatingPoint:
    reserve_mw = snapshot.offers.most_reserve_mw * point.online
    p_mw = np.where(reserve_mw > 0, making_room(snapshot.offers, point.p_mw, reserve_mw), point.p_mw)
    return OperatingPoint(p_mw, reserve_mw, point.online)


def _breaking(outcome: DayPlan) -> str:
    return f"{counted(len(outcome.broken), 'period breaks', 'periods break')} a limit"


class WindowLimitSearch:
    """Holds the limits through a window. Unlike `LimitSearch`, it holds the commitment while it learns."""

    def __init__(
        self, window: Window, problem: Commitment, adjust: Adjust | None = None, avoids_collapse: bool = False
    ) -> None:
        self.window, self.problem = window, problem
        self._cost = partial(window.total_cost, draws=REPORT) if avoids_collapse else window.operating_cost
        """What the method is after."""
        self.criteria = [Criteria.of(snapshot, avoids_collapse) for snapshot in window.hours]
        self.adjust = adjust or (lambda solution, strained: False)
        self.cuts: dict[int, SecurityCuts] = {}
        self.misses = Counter[int]()
        """How often each period broke a limit that the LP expected to hold."""

    def schedule(self) -> DayPlan:
        """A schedule that meets its criteria in simulation, each period's giving way as far as it must.

        Raises InfeasibleError with the nearest miss.
        """
        if self.criteria[0].limits:
            (self._learn_from_like_periods if self.problem.large else self._learn_from_relaxation)()
        gaps = self.window.further_gaps
        try:
            plan = self._secure_plan()
        except ConvergenceError:
            if not gaps:
                raise
            self.problem.search_on(None, gaps[0])  # the default's limit on work may be all that stopped it
            plan = self._secure_plan()
        # The first dive chose under rough cuts, and units were then added to it. A second knows better.
        if self.problem.only_dives and self.cuts and (plan.gap or 0.0) > min([WIDE_GAP, *gaps[:1]]):
            plan = self._improved(plan)
        for _ in range(0 if self.problem.only_dives else SEARCHES_AGAIN):
            # Cuts that were learnt after the search can make its choice cost far more than it promised.
            if relative_gap(plan.solution, self.problem.promised) <= max(self.problem.mip_gap, LEAST_DRIFT):
                break
            plan, before = self._improved(plan), plan
            if plan.solution is before.solution:
                break
        for gap in gaps:
            if plan.gap is None or plan.gap > gap:
                self.problem.search_on(plan.solution, gap)
                plan = self._improved(plan)
        return plan

    def _improved(self, plan: DayPlan) -> DayPlan:
        """Search again. That plan stands unless the day itself then costs no more, and is as secure."""
        with suppress(InfeasibleError, ConvergenceError):
            other = self._secure_plan()
            secure = not any(map(Criteria.violations, plan.criteria, other.evaluations))
            if secure and self._penalised(other) <= (cost := self._penalised(plan)) + 1e-9 * abs(cost):
                return other
        # A bound above the plan's own cost is that of tighter cuts or of a penalty, and proves nothing of it.
        proven = relative_gap(plan.solution, self.problem.bound)
        return (
            plan if proven < -SAME_COST else replace(plan, gap=plan.gap and min(max(proven, 0.0), plan.gap))
        )

    def _penalised(self, plan: DayPlan) -> float:
        """A day is not the cheaper for leaving its reserve short."""
        short_mw = sum(one.shortfall_mw for one in plan.allocations if one.shortfall_mw > 1e-6)
        return self._cost(plan) + SHORTFALL_COST * self.window.job.step_h * short_mw

    def _secure_plan(self) -> DayPlan:
        while True:
            outcome, excess_mw = self._search()
            if not outcome.broken:
                outcome = self._unstrained(outcome, excess_mw)
                if not self.window.put_on_network(outcome):
                    return outcome
                checked = self.window.outcome(self.problem, outcome.solution, self.criteria)
                if not checked.broken:
                    return replace(checked, gap=outcome.gap, notes=outcome.notes)
                for t in checked.broken:
                    self._learn(t, checked.evaluations[t])
                continue
            # A period that the LP still expects to hold may do so once the others ask less.
            for t in outcome.broken.keys() & excess_mw or outcome.broken:
                if (relaxed := self.criteria[t].relaxed(outcome.broken[t])) is None:
                    worst = max(
                        outcome.broken,
                        key=lambda t: (
                            not self.criteria[t].relaxed(outcome.broken[t]),
                            miss_of(outcome.broken[t]),
                        ),
                    )
                    error = self.criteria[worst].refusal(outcome.broken[worst], excess_mw.get(worst, 0.0))
                    when = f"{_breaking(outcome)}, the worst at {self.window.clock(worst)}."
                    raise InfeasibleError(f"{when} {error}", error.shortfalls_mw)
                self.criteria[t], self.misses[t] = relaxed, 0
                self.cuts.pop(t, None)
                self._learn(t, outcome.evaluations[t])

    def _search(self) -> tuple[DayPlan, dict[int, float]]:
        """The nearest schedule, and by how much the LP expected its periods to miss."""
        problem = self.problem
        nearest: tuple[float, DayPlan, dict[int, float]] | None = None
        outcome: DayPlan | None = None
        for search in range(MOST_SEARCHES):
            solution = self._commit(outcome)
            strained_at_best = bool(self._excess_mw(solution))
            with problem.holding(solution):
                outcome, excess_mw = self._settle(solution)
            if not outcome.broken and (not excess_mw or strained_at_best or search == MOST_SEARCHES - 1):
                return outcome, excess_mw
            miss = sum(map(miss_of, outcome.broken.values()))
            if nearest is None or miss < nearest[0]:
                nearest = miss, outcome, excess_mw
            if search >= 2 and strained_at_best and miss >= 0.9 * nearest[0]:
                break
        assert nearest is not None
        return nearest[1:]

    def _commit(self, last: DayPlan | None) -> Solution:
        """Adding units to the last commitment is much quicker than a fresh search of a large fleet."""
        problem = self.problem
        if last is not None and problem.only_dives:
            with problem.keeping_on(last.solution):
                solution = problem.attempt(PRICING)
            if solution is not None and not self._excess_mw(solution):
                return solution
        solution = self.window.commit(problem)
        # A limit that tomorrow cannot meet must not set today's commitment and prices by its penalty.
        while hopeless := self._excess_mw(solution, ahead=True):
            for t in hopeless:
                del self.cuts[t]
                problem.periods[t].set_rule(SECURITY, None)
            solution = self.window.commit(problem)
        return solution

    def _learn_from_relaxation(self) -> None:
        """LPs are cheap beside a search. If the relaxation breaks a limit, the search learns of it first."""
        hours, periods = self.window.hours, list(range(len(self.window.hours)))
        for _ in range(2):
            if (solution := self.problem.relaxation()) is None:
                return
            self.window.say("learning the frequency limits")
            found = {t: hours[t].evaluate(self.problem.rounded_point(solution, t)) for t in periods}
            misses = {t: miss_of(self.criteria[t].violations(found[t])) for t in periods}
            if not any(misses.values()):
                return
            for t in periods:
                self._learn(t, found[t])
            # Cuts that were learnt far from a limit say little about what happens at it.
            if not (periods := [t for t in periods if misses[t] > FAR_HZ]):
                return

    def _learn_from_like_periods(self) -> None:
        """How soon the nadir comes decides what each unit is worth, and that follows inertia over loss. So
        periods alike in that share their cuts, until the commitment is chosen.
        """
        hours, problem = self.window.hours, self.problem
        for round_number in range(ROUNDS_BEFORE_THE_SEARCH):
            if (solution := problem.relaxation()) is None:
                return
            self.window.say("learning the frequency limits")
            points = [problem.rounded_point(solution, t) for t in range(len(hours))]
            alike = defaultdict(list)
            for t, point in enumerate(points):
                alike[_kind(hours[t], point)].append(t)
            leaders = {periods[len(periods) // 2]: periods for periods in alike.values()}
            found = {t: hours[t].evaluate(points[t]) for t in leaders}
            misses = {t: miss_of(self.criteria[t].violations(found[t])) for t in leaders}
            if not any(misses.values()) and not round_number:
                return
            for leader, periods in leaders.items():
                if not round_number and misses[leader] > FAR_HZ:
                    found[leader] = hours[leader].evaluate(_with_all_reserve(hours[leader], points[leader]))
                self._cuts(leader).learn(found[leader])
                for t in periods:
                    self._cuts(t).adopt(self.cuts[leader])
                    problem.periods[t].set_rule(SECURITY, security(near_cuts(self.cuts[t])))

    def _cuts(self, t: int) -> SecurityCuts:
        if t not in self.cuts:
            self.cuts[t] = coarse_cuts(self.window.hours[t], self.criteria[t].levels)
        return self.cuts[t]

    def _learn(self, t: int, evaluation: Evaluation, misses: int = 0) -> None:
        cuts = self._cuts(t)
        cuts.tighten(evaluation, misses + 1, {})
        self.problem.periods[t].set_rule(SECURITY, security(near_cuts(cuts)))

    def _excess_mw(self, solution: Solution, ahead: bool = False) -> dict[int, float]:
        """For the periods of the day, or of the look-ahead, in which the LP expects to break a limit."""
        periods = {t: self.problem.periods[t] for t in self.cuts if (t >= self.window.kept) == ahead}
        found = {t: sum(excesses_mw(period, solution).values()) for t, period in periods.items()}
        return {t: excess_mw for t, excess_mw in found.items() if excess_mw}

    def _settle(self, solution: Solution) -> tuple[DayPlan, dict[int, float]]:
        """With the commitment held, until the limits hold or it proves unable to meet them."""
        strained_before: set[int] = set()
        for round_number in range(MOST_ROUNDS):
            outcome, excess_mw = (
                self.window.outcome(self.problem, solution, self.criteria),
                self._excess_mw(solution),
            )
            strained = set(excess_mw)
            self.window.say(f"simulated every outage; {_breaking(outcome)}")
            if round_number == MOST_ROUNDS - 1:
                break
            adjusted = self.adjust(solution, strained)
            if not adjusted and (strained & strained_before or not (outcome.broken or strained)):
                break
            for t in sorted({*outcome.broken, *strained}):
                missed = t not in strained
                self.misses[t] += missed
                self._learn(t, outcome.evaluations[t], self.misses[t] + 1 if missed else 0)
            if strained and not adjusted and self.problem.only_dives:
                break
            if (following := self.problem.attempt(PRICING)) is None:
                break
            solution, strained_before = following, strained
        return outcome, excess_mw

    def _unstrained(self, outcome: DayPlan, excess_mw: dict[int, float]) -> DayPlan:
        """Where a limit holds by less than the clearance, ask for less, or a penalty sets the prices."""
        if not excess_mw:
            return outcome
        for t, short_mw in excess_mw.items():
            self.cuts[t].ease(dict.fromkeys(range(len(self.cuts[t].levels)), short_mw))
            self.problem.periods[t].set_rule(SECURITY, security(near_cuts(self.cuts[t])))
        with self.problem.holding(outcome.solution):
            solution = self.problem.attempt(PRICING)
        eased = solution and self.window.outcome(self.problem, solution, self.criteria)
        if eased and not eased.broken and not self._excess_mw(eased.solution):
            return eased
        times = listed(map(self.window.clock, sorted(excess_mw)))
        note = warning(
            "limits_strained",
            f"the limits hold with nothing to spare at {times}, and a penalty sets the prices there.",
        )
        return replace(outcome, gap=None, notes=(*outcome.notes, note))
