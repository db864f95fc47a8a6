"""One day and its look-ahead as a unit commitment, with every period simulated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np
import pandas as pd

from dynsr.allocation.commitment.links import Budget, Links
from dynsr.allocation.commitment.problem import PRICING, Commitment, is_large
from dynsr.allocation.period import Allocation
from dynsr.allocation.reserve import SHORTFALL_COST
from dynsr.model import InfeasibleError, OperatingPoint, System
from dynsr.model.fields import Array
from dynsr.model.notes import Note, warning
from dynsr.model.progress import progress
from dynsr.model.stores import first_charges_mwh
from dynsr.scheduling.infeasibility import explained
from dynsr.scheduling.jobs import MIP_GAP, Job
from dynsr.security.limits import LIMITS, Criteria, Violation
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.evaluator import Evaluation
from dynsr.simulation.risk import SEARCH, Draws, Risk
from dynsr.solver import Solution, relative_gap

PERIODS_ON_NETWORK = 3
MOST_NODES = 200
"""A limit on work rather than on time, so that every run gives the same answer."""


@dataclass(frozen=True, eq=False)
class DayPlan:
    """A priced schedule of the day, and what its outages do."""

    solution: Solution
    allocations: list[Allocation]
    evaluations: list[Evaluation]
    criteria: Sequence[Criteria]
    broken: dict[int, list[Violation]]
    stored_mwh: Array
    gap: float | None
    notes: tuple[Note, ...] = ()

    @property
    def points(self) -> list[OperatingPoint]:
        return [allocation.point for allocation in self.allocations]


class Window:
    def __init__(self, job: Job, count: int) -> None:
        assert job.system.series is not None
        self.job, self.kept, self.times = job, job.periods, job.system.series.times[:count]
        filled = with_full_stores(job.system)
        self.hours = [Snapshot(filled.at(time), job.options) for time in self.times]
        for snapshot in self.hours:
            snapshot.offers.price_energy(stores_followed=True)
            self._network, snapshot.evaluate.settings = snapshot.evaluate.settings, None

    def put_on_network(self, plan: DayPlan) -> bool:
        """Have the network judge the periods with the least margin, of those that it does not yet."""
        rest = (
            [t for t in range(self.kept) if self.hours[t].evaluate.settings is None] if self._network else []
        )

        def lowest(column: str, t: int) -> float:
            return (
                plan.evaluations[t].worst[column].to_numpy()[plan.evaluations[t].credible].min(initial=np.inf)
            )

        columns = {"nadir_hz", *(LIMITS[name][1] for name in plan.criteria[0].limits if name in LIMITS)}
        chosen = {
            t for column in columns for t in sorted(rest, key=partial(lowest, column))[:PERIODS_ON_NETWORK]
        }
        for t in sorted(chosen):
            self.say(f"checking {self.clock(t)} on the network")
            self.hours[t].evaluate.settings = self._network
        return bool(rest)

    @cached_property
    def budgets(self) -> list[Budget]:
        """A day that the window holds in part gets that part of its budget."""
        budgets, step = [], pd.Timedelta(hours=self.job.step_h)
        for date, group in groupby(range(len(self.times)), key=lambda t: self.times[t].date()):
            periods = list(group)
            just_before, end = self.times[periods[0]] - step, self.times[periods[-1]] + step
            whole = just_before.date() != date != end.date()
            share = 1.0 if whole else min(len(periods) * self.job.step_h / 24, 1.0)
            budgets.append(Budget(range(periods[0], periods[-1] + 1), share))
        return budgets

    @cached_property
    def large(self) -> bool:
        return is_large(
            np.any([snapshot.offers.needs_decision for snapshot in self.hours], axis=0).sum(), self.kept
        )

    def commitment(self) -> Commitment:
        job = self.job
        periods = [snapshot.period(job.step_h) for snapshot in self.hours]
        links = Links(job.system, periods, self.budgets, (job.before, job.after), job.settings.cyclic)
        problem = Commitment(links, self.kept, job.options.min_power)
        problem.mip_gap, problem.time_limit_s = max(job.settings.gap_aim, MIP_GAP), job.options.time_limit_s
        problem.node_limit, problem.only_dives = MOST_NODES, problem.large
        if job.settings.max_nodes:
            problem.mip_gap, problem.node_limit = job.settings.gap_aim, job.settings.max_nodes
        return problem

    @property
    def further_gaps(self) -> list[float]:
        """Aims for searches with no limit on work. A lower aim passes through those above it."""
        settings = self.job.settings
        if settings.max_nodes or (settings.mip_gap is None and self.job.options.min_power != "exact"):
            return []
        return [*(gap for gap in (MIP_GAP, MIP_GAP / 10) if gap > settings.gap_aim), settings.gap_aim]

    def say(self, doing: str) -> None:
        progress(f"{self.times[0]:%Y-%m-%d}: {doing}")

    def clock(self, period: int) -> str:
        return self.job.clock(period)

    def commit(self, problem: Commitment) -> Solution:
        """Choose which units run. Raises InfeasibleError, saying what is short and when."""
        self.say("solving the unit commitment")
        if solution := problem.attempt(PRICING):
            return solution
        if self.job.settings.allow_shortfall and problem.shortfalls:
            problem.shortfall_cost = SHORTFALL_COST
            for variable in problem.shortfalls:
                variable.setub(None)
            if solution := problem.attempt(PRICING):
                return solution
        if self.job.after is not None or len(self.hours) > self.kept:
            raise InfeasibleError("This window has no feasible schedule.")  # a plainer one is tried next
        clocks = [self.clock(t) for t in range(len(self.hours))]
        raise explained(problem.least_shortages(), self.hours, clocks)

    def outcome(self, problem: Commitment, solution: Solution, criteria: Sequence[Criteria]) -> DayPlan:
        allocations = [period.allocation(solution) for period in problem.periods[: self.kept]]
        evaluations = [self.hours[t].evaluate(allocation.point) for t, allocation in enumerate(allocations)]
        broken = {
            t: found for t, one in enumerate(evaluations) if (found := criteria[t].confirmed_violations(one))
        }
        gap = max(relative_gap(solution, problem.bound), 0.0) if np.isfinite(problem.bound) else 0.0
        notes = tuple(_not_refilled(problem, solution))
        return DayPlan(
            solution,
            allocations,
            evaluations,
            tuple(criteria),
            broken,
            problem.stored_mwh(solution),
            gap,
            notes,
        )

    def operating_cost(self, plan: DayPlan) -> float:
        """Of the day, with its starts."""
        points = plan.points
        per_h = sum(self.hours[t].unit_costs(point).sum() for t, point in enumerate(points))
        starts = self.job.start_costs(np.array([point.online for point in points]))
        return float(per_h * self.job.step_h + starts.sum())

    def total_cost(self, plan: DayPlan, draws: Draws = SEARCH) -> float:
        """With the interruptions as simulated."""
        shed_mw = sum(Risk.of(one, draws).expected_shed_mw for one in plan.evaluations)
        return (
            self.operating_cost(plan) + shed_mw * self.job.system.interruption_cost_per_mw * self.job.step_h
        )


def _not_refilled(problem: Commitment, solution: Solution) -> Iterator[Note]:
    links = problem.links
    for unit, variable in problem.block.not_refilled.items():
        if (short_mwh := solution.value(variable)) > 1e-4:
            yield (
                warning(
                    "not_refilled",
                    f"{links.system.units[unit].unit} cannot be refilled to {links.refill_mwh(unit):,.6g} "
                    f"MWh, by {short_mwh:,.4g} MWh. A penalty of {links.refill_cost:,.0f} $/MWh for that "
                    "can set the prices; it is in no cost.",
                )
            )


def with_full_stores(system: System) -> System:
    """A period on its own sees full stores; the links between periods hold what is really in them."""
    stores = first_charges_mwh(system)
    return system.replace(
        units=tuple(
            replace(unit, stored_mwh=unit.energy_mwh) if index in stores else unit
            for index, unit in enumerate(system.units)
        )
    )
