"""The method `verified`: the least operating plus interruption cost, among dispatches really simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from dynsr.dispatching.hour import PricedHour
from dynsr.dispatching.methods import Answer
from dynsr.model.notes import assumption, warning
from dynsr.security.effort import Effort
from dynsr.security.limits import Criteria
from dynsr.security.master import Solved
from dynsr.security.search import Search
from dynsr.security.trial import Trial
from dynsr.simulation.risk import REPORT

DRAWS_ERROR = 0.1
"""Of the interruption cost: more than the search's draws can be off by."""
EQUAL_COST = 1e-4
TIME_LIMIT = warning(
    "time_limit", "the search reached its time limit. A longer one may find a cheaper dispatch."
)


class Verified:
    """`starts` are the other methods' answers."""

    def __init__(self, criteria: Criteria, starts: Mapping[str, Solved[Answer]], deadline_s: float) -> None:
        snapshot = self.snapshot = criteria.snapshot
        self.effort = Effort.for_hour(snapshot.system, snapshot.options, priced=True)
        self.deadline_s = deadline_s
        self._methods = {solved.answer: method for method, solved in reversed(list(starts.items()))}
        master = PricedHour(snapshot, snapshot.problem(), self.effort, deadline_s)
        shed_cost = snapshot.system.interruption_cost_per_mw
        self.search = Search(master, [criteria], self.effort, "verified", shed_cost, deadline_s)
        self.search.run(list(starts.values()))
        self._finished = not self.search.out_of_time

    @cached_property
    def chosen(self) -> Trial[Answer]:
        """The search's best, unless another method's answer is cheaper on the draws that are reported."""
        best = best_of(self.search.trials)
        reach = best.cost + DRAWS_ERROR * (best.cost - best.solved.operating_cost) + 1e-3
        rivals = [
            one for one in self.search.trials if one.is_a_start and not one.violation and one.cost <= reach
        ]
        return best_of([self.as_reported(one) for one in (best, *rivals)])

    def as_reported(self, trial: Trial[Answer]) -> Trial[Answer]:
        trial.verdicts[0].evaluation.complete()
        return self.search.trial_of(trial.solved, REPORT, trial.is_a_start)

    @property
    def answer(self) -> Answer:
        best, notes = self.chosen.solved, [] if self._finished else [TIME_LIMIT]
        if method := self._methods.get(best.answer):
            text = f"The search found nothing cheaper than {method}, and keeps its dispatch and prices."
            notes.append(assumption("start_kept", text))
        if best.slack_mw or best.answer.allocation.shortfall_mw:
            text = "the dispatch is at the edge of what the units can do; a penalty set its prices."
            notes.append(warning("penalty_prices", text))
        allocation = replace(best.answer.allocation, shortfall_mw=0.0)
        summary = {"dispatches_simulated": self.search.simulated}
        return Answer(allocation, None, self._finished, summary=summary, notes=tuple(notes))


def best_of(trials: Sequence[Trial[Answer]]) -> Trial[Answer]:
    """Of those that cost the same as the best, the one with the highest nadir."""
    best = min(trials, key=lambda one: one.rank)

    def safety(one: Trial[Answer]) -> tuple[float, ...]:
        evaluation = one.verdicts[0].evaluation
        nadirs_hz = evaluation.worst["nadir_hz"].to_numpy()[evaluation.credible]
        return one.solved.slack_mw, -round(nadirs_hz.min(initial=1e3), 4), one.is_a_start, one.cost

    return min(
        (one for one in trials if one.rank[:3] == best.rank[:3] and one.cost < best.cost + EQUAL_COST),
        key=safety,
    )
