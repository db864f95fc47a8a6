"""Solves one book: search the whole numbers, price the LP that is left, break ties, and add parts' cuts."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyomo.core as pyo

from dynsr.markets import payment
from dynsr.markets.book import ZERO_MW, Book
from dynsr.markets.formulation import parts_of
from dynsr.markets.refusals import OutOfTime, Unclearable
from dynsr.model import ConvergenceError, InfeasibleError
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.notes import Note
from dynsr.model.words import listed
from dynsr.solver import Solution, add_constraint, held, relative_gap, weighted_sum
from dynsr.solver.diving import DivingSolver

MOST_ROUNDS = 100
GAP, LARGE_GAP, MANY_INTEGERS = 1e-6, 5e-3, 500
"""Where the rules name no gap: the second is for a network with more whole numbers than the third."""
RELIEF_MW = 1e-5
TIE_PRICES = (1e-5, 5e-7)
"""Tried in turn as the worth of one place in the queue, until one leaves the cost as it is."""


class Answer(NamedTuple):
    awarded: Solution
    priced: Solution
    """Read duals from this one, and quantities from the other."""
    gap: float
    proven: bool
    flows: Mapping[Any, Any] = MappingProxyType({})
    """On an AC network, the power flows that confirm it."""


class Problem:
    """`held_mw` fixes some steps' awards; it is NaN for the others."""

    def __init__(self, book: Book, held_mw: Array | None = None) -> None:
        self.book, self.parts = book, parts_of(book)
        self.model = model = pyo.ConcreteModel()
        for part in self.parts:
            part.declare(model, book)
        for part in self.parts:
            for constraint in part.constraints:
                add_constraint(model, constraint, book)
        if held_mw is not None:
            for step in np.flatnonzero(~np.isnan(held_mw)).tolist():
                model.award[step].bounds = (float(held_mw[step]),) * 2
        model.objective = pyo.Objective(expr=0)
        self.notes: list[Note] = []
        self.dual_ceiling: dict[str, float] = {}
        """For a period whose energy cannot fall, so that any lower dual fits: the cost of the next MW."""
        self.solver = DivingSolver(model)
        if book.units and len(book.periods) == 1:
            self.solver.prefer_branching()
        large = book.rules.network is not None and len(self._integers()) > MANY_INTEGERS
        self.gap = (LARGE_GAP if large else GAP) if book.rules.gap is None else book.rules.gap

    def solve(self) -> Answer:
        """Raises InfeasibleError, saying what is short."""
        if self.book.rules.network and self._integers():
            self._refine_relaxation()
        for _ in range(MOST_ROUNDS):
            answer = self._attempt() or self._refuse()
            if not self._refine(answer.awarded):
                return answer
        raise ConvergenceError(f"The market did not converge in {MOST_ROUNDS} rounds.")

    def _refine_relaxation(self) -> None:
        """Find most of the cuts by LPs, so that few searches are needed."""
        self.model.objective.set_value(self._cost(self.book.sign * self.book.bid))
        for _ in range(MOST_ROUNDS):
            if (relaxed := self.solver.solve(relax=True)) is None or not self._refine(relaxed):
                return

    def _refine(self, solution: Solution) -> bool:
        refined = [part.refine(self.model, self.book, solution) for part in self.parts]
        return any(refined)

    def _attempt(self) -> Answer | None:
        bid_cost = self._cost(self.book.sign * self.book.bid)
        by_payment = payment.applies(self.book)
        goal = payment.uniform_payment(self.model, self.book) + self._parts_cost() if by_payment else bid_cost
        if (found := self._search(goal)) is None:
            return None
        chosen = found
        if by_payment:
            # Many awards pay the same, as any offer under the price will do: take the cheapest of them.
            with self._at_most(goal, found.objective + 1e-9 * max(abs(found.objective), 1e3)):
                chosen = self._search(bid_cost, start=found) or found
        with self._whole_numbers_held(chosen):
            best = self._minimise(goal) if by_payment or found.row_duals is None else found
            priced = self._price(best)
            if by_payment:
                with self._at_most(goal, best.objective):
                    awarded = self._break_ties(self._search(bid_cost) or best)
            else:
                awarded = self._break_ties(best)
        return Answer(awarded, priced, max(relative_gap(found, found.bound), 0.0), found.proven)

    def _parts_cost(self) -> Any:
        return sum(part.cost(self.model, self.book) for part in self.parts)

    def _cost(self, prices: Array) -> Any:
        return weighted_sum(prices.tolist(), self.model.awards) + self._parts_cost()

    def _search(self, objective: Any, start: Solution | None = None) -> Solution | None:
        self.model.objective.set_value(objective)
        rules = self.book.rules
        with self._timed():
            if rules.network and self.gap > GAP:
                return self.solver.search(self.gap, rules.time_limit_s, start)
            return self.solver.solve(gap=self.gap, time_limit_s=rules.time_limit_s, start=start)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        """Tell a search that used up its time from one that failed."""
        limit_s, start_s = self.book.rules.time_limit_s, self.solver.run_time_s
        try:
            yield
        except ConvergenceError:
            if self.solver.run_time_s - start_s >= limit_s:
                raise OutOfTime(limit_s) from None
            raise

    def _minimise(self, objective: Any) -> Solution:
        if solution := self._search(objective):
            return solution
        raise ConvergenceError(
            "HiGHS gave an integer solution that is infeasible once rounded. Rescale the input."
        )

    def _price(self, best: Solution) -> Solution:
        """Where a requirement ends just at the end of a step, many duals fit. Take that of the last MW.

        What is penalised is held, so that the duals are those of the offers and not of the penalties.
        Under scarcity pricing a shortfall is left free, and so sets the price.
        """
        model = self.model
        reliefs = [*model.energy_relief.values(), model.reserve_relief]
        slacks = [slack for slack in self._penalised() if best.value(slack) > 10 * ZERO_MW]
        variables, relief_mw = [*reliefs, *slacks], np.full(len(reliefs), RELIEF_MW)
        self.dual_ceiling = {}
        for eased_mw in (RELIEF_MW, 0.0) if slacks else (0.0,):
            held_mw = np.append(relief_mw, best.values(slacks) + eased_mw)
            if priced := self.solver.probe(variables, held_mw):
                return priced
        return self._price_by_period(best, variables, held_mw)

    def _price_by_period(self, best: Solution, variables: list[Any], mw: Array) -> Solution:
        """Some period's energy cannot fall, so ease the others alone. The periods' reliefs come first."""
        model, periods = self.model, list(self.model.energy_relief)
        mw[: len(periods)] = 0.0
        priced = self.solver.probe(variables, mw) or best
        for place, period in enumerate(periods):
            mw[place] = RELIEF_MW
            if relieved := self.solver.probe(variables, mw):
                priced = relieved
                continue
            mw[place] = -RELIEF_MW
            more = self.solver.probe(variables, mw)
            self.dual_ceiling[period] = more.dual(model.energy_balance[period, ENERGY]) if more else np.inf
            mw[place] = 0.0
        return priced

    def _penalised(self) -> list[Any]:
        """Every surplus of reserve, and every shortfall that may not set a price: by bus on a network."""
        model, book = self.model, self.book
        surpluses = [model.surplus[lot] for lot in book.demands if lot[1] != ENERGY]
        shortfalls = [
            model.shortfall[lot] for lot in book.demands if lot[1] != ENERGY or not book.rules.network
        ]
        if book.regional:
            surpluses += model.region_surplus.values()
            shortfalls += model.region_shortfall.values()
        if book.rules.network:
            shortfalls += model.unserved.values()
        return surpluses if book.rules.prices_scarcity else shortfalls + surpluses

    def _break_ties(self, best: Solution) -> Solution:
        """Of equally cheap answers, take the one that buys least, and from the first names."""
        model, places = self.model, queue_places(self.book)
        last_resorts = [*model.cascaded.values(), *model.shortfall.values(), *model.surplus.values()]
        last = float(abs(places).max(initial=0)) + 1
        for worth in TIE_PRICES:
            shunned = weighted_sum([worth * last] * len(last_resorts), last_resorts)
            tilted = self._search(self._cost(self.book.sign * self.book.bid + worth * places) + shunned)
            if tilted is not None:
                tilt = places @ tilted.values(model.awards) + last * tilted.values(last_resorts).sum()
                if tilted.objective - worth * tilt <= best.objective + 1e-11 * max(abs(best.objective), 1e3):
                    return tilted
        return best

    def _integers(self) -> list[Any]:
        families = [
            family for family in self.model.component_objects(pyo.Var) if family is not self.model.award
        ]
        return [variable for family in families for variable in family.values() if variable.is_integer()]

    def _whole_numbers_held(self, solution: Solution) -> AbstractContextManager[None]:
        integers = self._integers()
        return held(integers, solution.values(integers).round())

    @contextmanager
    def _at_most(self, expression: Any, limit: float) -> Iterator[None]:
        # The variable, which is 0, keeps the row a row even if the expression has no terms.
        self.model.best_payment = pyo.Constraint(expr=expression + self.model.reserve_relief <= limit)
        try:
            yield
        finally:
            self.model.del_component("best_payment")

    def _refuse(self) -> NoReturn:
        """Raise InfeasibleError with the least that must give."""
        try:
            lacks = self._lacks()
        except OutOfTime:
            reason = "The market cannot clear. To learn what is short, allow more time with --time-limit."
            raise InfeasibleError(reason) from None
        raise Unclearable({text: amount for text, amount in lacks.items() if amount > ZERO_MW})

    def _lacks(self) -> dict[str, float]:
        """Open every slack, and use as little of them as can be."""
        if payment.applies(self.book):
            self.model.payment_bounds.deactivate()
        for _ in range(MOST_ROUNDS):
            slacks = [slack for part in self.parts for slack in part.slacks(self.model, self.book)]
            variables = [variable for _, variable, _ in slacks]
            for variable in variables:
                variable.setub(None)
            solution = self._search(weighted_sum([weight for _, _, weight in slacks], variables))
            if solution is None or not self._refine(solution):
                break
        if solution is not None:
            return {text: solution.value(variable) for text, variable, _ in slacks}
        spanning = [contract.player for contract in self.book.contracts if not contract.service]
        what = f"a contract over all services ({listed(spanning)})"
        return {f"{what} cannot be kept with the awards that are already fixed": len(spanning)}


def queue_places(book: Book) -> Array:
    """Each step's place among those of its lot with the same bid. Buyers' are negative: a tie trades."""
    seen: Counter[tuple[Any, ...]] = Counter()
    places = []
    for offer, bid in zip(book.offers, book.bid.tolist(), strict=True):
        key = (offer.period, offer.service, offer.side, bid)
        seen[key] += 1
        places.append(seen[key])
    queue = np.where(book.sign > 0, places, np.array(places) - 2.0 * max(places, default=0) - 1)
    if book.rules.network:
        # Energy and reserve can swap behind a full branch at no cost. The cheaper energy then goes first.
        sold = np.flatnonzero((book.sign > 0) & [offer.service == ENERGY for offer in book.offers])
        rank = np.unique(book.bid[sold], return_inverse=True)[1]
        queue[sold] += rank / max(rank.max(initial=0), 1)
    return queue
