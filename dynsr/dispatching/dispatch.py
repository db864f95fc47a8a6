"""`dispatch` and `compare`: one hour's energy and reserve, by one method or by all."""

from contextlib import suppress
from functools import cached_property, partial
from math import inf
from numbers import Real
from typing import Unpack

import pandas as pd

from dynsr.dispatching import methods
from dynsr.dispatching.curve import Curve
from dynsr.dispatching.equal_shares import equal, equal_or_more
from dynsr.dispatching.evaluation import evaluate
from dynsr.dispatching.frontier import frontier
from dynsr.dispatching.limit_search import LimitSearch
from dynsr.dispatching.plan_search import PlanSearch
from dynsr.dispatching.registry import METHODS, check_methods
from dynsr.dispatching.results import Comparison, Dispatch
from dynsr.dispatching.scenarios import Scenarios, scenario_snapshots, with_scenarios
from dynsr.dispatching.verified import answer_of, search_from
from dynsr.model import Fault, InfeasibleError, InputError, System
from dynsr.model.notes import warning
from dynsr.model.options import spelt_out
from dynsr.model.progress import counting, progress
from dynsr.security.limits import Criteria
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Keywords, Options

RECOMMENDED = "verified"


@spelt_out(Options)
def dispatch(
    system: System, method: str = "dynamic", requirement: float | None = None, **options: Unpack[Keywords]
) -> Dispatch:
    """Dispatch energy and reserve of `system` for one hour, price them, and simulate every outage.

    `method` is equal, economic, largest-unit, dynamic or verified.
    `requirement` is the MW total that `equal` and `economic` hold; by default the system's
    `reserve_requirement_mw`, or else what `dynamic` finds.
    """
    check_methods([method], requirement)
    return Dispatcher(
        Snapshot.checked(system, **options), requirement, allow_shortfall=method != "largest-unit"
    ).result(method)


@spelt_out(Options)
def compare(
    system: System,
    requirement: float | None = None,
    *,
    scenario: Scenarios | None = None,
    **options: Unpack[Keywords],
) -> Comparison:
    """Every method on `system`, side by side. `requirement` is as for `dispatch`.

    `scenario` is an overlay's path or a changed System, a list of them, or a mapping from names to them.
    The result's `scenarios` then show what each changes, unit by unit.
    """
    dispatcher = Dispatcher(Snapshot.checked(system, **options), requirement)
    others = scenario_snapshots(system, scenario, **options)
    return with_scenarios(
        dispatcher.comparison(), others, lambda one: Dispatcher(one, requirement).comparison()
    )


class Dispatcher:
    """Runs methods on one hour. They share its curve, and each is solved once."""

    def __init__(
        self, snapshot: Snapshot, requirement_mw: float | None = None, allow_shortfall: bool = True
    ) -> None:
        if requirement_mw is not None and not (
            isinstance(requirement_mw, Real) and 0 <= requirement_mw < inf
        ):
            problem, remedy = "this is not a reserve total", "Give 0 MW or more"
            raise InputError(Fault(problem, remedy, subject="option requirement", value=requirement_mw))
        requirement_mw = snapshot.system.reserve_requirement_mw if requirement_mw is None else requirement_mw
        self.snapshot, self._requirement_mw = snapshot, requirement_mw
        self._allow_shortfall = allow_shortfall
        self._searches: dict[str, LimitSearch] = {}
        self._second_tries: dict[str, methods.Answer] = {}

    @cached_property
    def curve(self) -> Curve:
        return Curve.of(self.snapshot)

    @cached_property
    def requirement_mw(self) -> float:
        """What `equal` and `economic` hold: not the reserve that `dynamic` takes only because it is free."""
        if self._requirement_mw is not None:
            return float(self._requirement_mw)
        if self.snapshot.offers.has_free_reserve or not self._search("dynamic").holds:
            found = methods.dynamic(self.snapshot.problem(), self.curve, safer=False)
        else:
            found = self._search("dynamic").nearest
        return float(found.allocation.point.reserve_mw.sum())

    def result(self, method: str) -> Dispatch:
        return evaluate(self.snapshot, method, self._answer(method))

    def _answer(self, method: str) -> methods.Answer:
        if method == "verified":
            return answer_of(self._verified)
        search = self._search(method)
        return (
            search.answer() if search.holds and method not in self._second_tries else self._second_try(method)
        )

    def _criteria(self, method: str) -> Criteria:
        return Criteria.of(self.snapshot, METHODS[method].avoids_collapse)

    def _search(self, method: str) -> LimitSearch:
        """The method's own try at its criteria. Raises InfeasibleError if it has no answer at all."""
        if method not in self._searches:
            total_mw = self.requirement_mw if METHODS[method].takes_requirement else 0.0
            problem, rule, first = self.snapshot.problem(), METHODS[method].rule, None
            if method == "dynamic":
                solve = partial(methods.dynamic, problem, self.curve)
            elif rule is None:
                solve, first = partial(equal_or_more, problem, total_mw), equal(problem, total_mw)
            elif method == "largest-unit":
                cover = rule(self.snapshot, total_mw)
                solve = partial(methods.largest_unit, problem, cover, self.snapshot, self._allow_shortfall)
            else:
                solve = partial(methods.by_rule, problem, rule(self.snapshot, total_mw))
            progress(f"Dispatching by {method}")
            self._searches[method] = LimitSearch(self._criteria(method), problem, solve, first or solve())
        return self._searches[method]

    @cached_property
    def _first_search(self) -> PlanSearch:
        # First dynamic: if it has no answer at all, none has.
        others = [method for method in METHODS if method not in ("dynamic", "verified")]
        for method in counting(["dynamic", *others, "verified"], "Running the methods"):
            if method == "dynamic":
                self._search(method)
            elif method == "verified":
                search = self._search_from_all()
            else:
                with suppress(InfeasibleError):
                    self._search(method)
        return search

    def _search_from_all(self) -> PlanSearch:
        searches = {method: self._searches[method] for method in METHODS if method in self._searches}
        try:
            return search_from(self._criteria("verified"), {m: one.nearest for m, one in searches.items()})
        except InfeasibleError:
            # Each search is local, so a method's own may yet hold the limits at the stated values.
            for method, search in searches.items():
                with suppress(InfeasibleError):
                    self._second_tries[method] = search.answer()
            if not self._second_tries:
                raise
            return search_from(self._criteria("verified"), self._second_tries)

    @cached_property
    def _verified(self) -> PlanSearch:
        search = self._first_search
        for method in [m for m in METHODS if m in self._searches and not self._searches[m].holds]:
            with suppress(InfeasibleError):
                search.consider(method, self._second_try(method))
        return search

    def _second_try(self, method: str) -> methods.Answer:
        """The search of `verified` shows what can be held, and where."""
        if method not in self._second_tries:
            search = self._first_search
            self._second_tries[method] = self._search(method).answer(
                search.criteria, search.ranked()[0].point
            )
        return self._second_tries[method]

    def frontier(self) -> pd.DataFrame:
        """Ask for it before the result of `verified`, which it may improve."""
        return frontier(self._verified)

    def comparison(self) -> Comparison:
        self._answer("verified")  # it has an answer if any method has
        rows, dispatches, notes = [], {}, []
        for method in counting(METHODS, "Evaluating each method's outages"):
            try:
                result = dispatches[method] = self.result(method)
            except InfeasibleError as error:
                rows.append(
                    {
                        "method": method,
                        "shortfall_mw": sum(error.shortfalls_mw.values()),
                        "status": str(error),
                    }
                )
                notes.append(warning("no_answer", f"{method} has no answer. {error}", [method]).set_aside())
                continue
            rows.append({"method": method, **result.summary})
            notes += [
                note.in_case(f"with {method}").set_aside(method != RECOMMENDED)
                for note in result.notes
                if note not in self.snapshot.notes
            ]
        keys = dict.fromkeys(
            key for result in dispatches.values() for key in result.summary if key != "status"
        )
        table = pd.DataFrame(rows, columns=["method", *keys, "status"])
        return Comparison(
            self.snapshot.system, table, dispatches, RECOMMENDED, (*notes, *self.snapshot.notes)
        )
