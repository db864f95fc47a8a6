"""Solves a book on an AC network by successive LP.

Each LP is tangent to the power flows at the last answer, and may move only so far from it. The network's rows
can be broken at a price, so every LP has an answer. Whole numbers are searched on the tangents, then held
while the LPs settle; that is repeated while a search finds a better choice.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from dynsr.markets import payment
from dynsr.markets.book import Book
from dynsr.markets.network.flow import Overload
from dynsr.markets.network.move_limits import MoveLimits
from dynsr.markets.problem import TIE_PRICES, Answer, Problem, queue_places
from dynsr.markets.refusals import Unclearable, with_amount
from dynsr.model import ConvergenceError
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.notes import warning
from dynsr.model.progress import progress
from dynsr.solver import Solution, relative_gap, weighted_sum

MOST_LPS = 150
MOST_SEARCHES = 5
MOST_DIVERGENCES = 12
BROKEN_MW = 1e-7
LAST_RESORT = 4.0
"""The tolerances by which a limit may be passed where the LPs can do no better."""
EARLY_LPS = 4
PATIENT_LPS = 40
"""After these, every move limit shrinks, so that the LPs come to rest."""
CREEPING_LPS = 90
"""After these they shrink faster than any can grow, and the answer carries a warning."""
MOST_REOPENINGS, REOPENED_SHARE = 3, 0.01
LEAST_GAP = 1e-4
"""Tangents are not exact enough for a closer search to mean anything."""
AT_REST = 2e-7
"""The share by which the cost may still change, for each period that is solved with the others."""
STUCK = 1e-4
"""The same, for giving up on rows that stay broken."""
PENALTY_FACTORS = (10.0, 1000.0)
"""The price of breaking a network row, as a multiple of the highest price in the market."""


class Settled(NamedTuple):
    solution: Solution
    breaches: list[Overload]


def _at_rest(costs: list[float], count: int, share: float) -> bool:
    last = costs[-count:]
    return len(last) == count and bool(abs(np.diff(last)).max() <= share * max(abs(last[-1]), 1.0))


class AcProblem(Problem):
    """`earlier` has the power flows of an earlier stage. Its energy is fixed, and so are its settings."""

    def __init__(self, book: Book, held_mw: Array, earlier: Mapping[Any, Any]) -> None:
        super().__init__(book, held_mw)
        for flow in self.model.flows:
            if found := earlier.get((flow.case.period, ENERGY, flow.case.island)):
                flow.start_from(found[0])

    def solve(self) -> Answer:
        self._limits, self._penalty = MoveLimits(self.model.flows), PENALTY_FACTORS[0]
        self._lps = 0
        self._set_goal()
        whole = self._integers()
        settled = self._settle(roughly=bool(whole))
        if not whole:
            settled = self._settle_again(settled)
            return self._answer(settled) or self._give_up(settled)
        best: Answer | None = None
        tried: list[Array] = []
        for _ in range(MOST_SEARCHES):
            found = self._search_whole_numbers(best)
            if found is None or any(np.array_equal(found.values(whole).round(), old) for old in tried):
                break
            tried.append(found.values(whole).round())
            with self._whole_numbers_held(found):
                settled = self._settle_again(self._settle())
                if best is not None and settled.solution.objective >= best.awarded.objective:
                    break
                if answer := self._answer(settled):
                    gap = max(relative_gap(found, found.bound), 0.0)
                    best = answer._replace(gap=gap, proven=found.proven)
                    foreseen = abs(settled.solution.objective / (found.objective or 1.0) - 1)
                    if foreseen <= 0.1 * max(self.gap, LEAST_GAP):
                        break  # the tangents were right, so another search would see nothing new
        return best or self._give_up(settled)

    def _set_goal(self) -> None:
        """The cost with a slight tilt that breaks ties, and the price of what is broken."""
        book, model = self.book, self.model
        asked = [*book.demands.values(), *book.regional.values()]
        prices = [*(d.shortfall_price or 0 for d in asked), *(d.surplus_price or 0 for d in asked)]
        typical = max(float(abs(book.bid).max(initial=0)), 1.0)
        highest = max(typical, *prices, *(offer.curtailment_price or 0 for offer in book.offers))
        # The balance gives way last, so that a full branch is not blamed on the losses.
        weights = [10.0 if kind in ("loss_tangent", "spill") else 1.0 for _, kind in model.excess]
        broken = weighted_sum(
            np.minimum(self._penalty * highest * np.array(weights), 1e10), model.excess.values()
        )
        moved = weighted_sum([1e-6 * typical] * len(model.control_change), model.control_change.values())
        bids, tilt = book.sign * book.bid, TIE_PRICES[0] * queue_places(book)
        if payment.applies(book):
            broken += payment.uniform_payment(model, book)
            bids = 1e-4 * bids
        self._plain, self._goal = self._cost(bids) + broken, self._cost(bids + tilt) + broken + moved

    def _solve(self, **options: Any) -> Solution:
        self.model.objective.set_value(self._goal)
        return self.solver.solve(**options) or self._refuse()

    def _search_whole_numbers(self, best: Answer | None) -> Solution | None:
        """None if the best choice so far is as good as any on today's tangents."""
        self._limits.open()
        gap, start = max(self.gap, LEAST_GAP), None
        if best is not None:
            with self._whole_numbers_held(best.awarded):
                start = self._solve()
        self.model.objective.set_value(self._goal)
        with self._timed():
            found = self.solver.search(gap, self.book.rules.time_limit_s, start)
        if found is None:
            self._refuse()
        return None if start and found.objective > start.objective - gap * abs(start.objective) else found

    def _settle(self, roughly: bool = False) -> Settled:
        """With `roughly`, only until the tangents are good enough to search on."""
        flows, costs, divergences = self.model.flows, list[float](), 0
        rest, allowed = (1e-3, 500.0) if roughly else (AT_REST * len(self.book.periods), 1.0)
        for _ in range(MOST_LPS):
            solution = self._next_lp()
            breaches = [breach for flow in flows for breach in flow.follow(solution)]
            costs.append(solution.objective)
            within = all(breach.tolerances <= allowed for breach in breaches)
            if failure := next((flow.failure for flow in flows if flow.failure), None):
                if (divergences := divergences + 1) > MOST_DIVERGENCES:
                    raise failure
                self._limits.retreat(solution)
            elif _at_rest(costs, 2 if roughly else 3, rest) and within:
                return Settled(solution, breaches)
            elif breaches and _at_rest(costs, 5, max(rest, STUCK)) and self._broken_mw(solution) > BROKEN_MW:
                if roughly or self._penalty == PENALTY_FACTORS[-1]:
                    return Settled(solution, self._to_blame(solution, breaches))
                self._penalty, costs = PENALTY_FACTORS[-1], []
                self._set_goal()
                self._limits.open()
            else:
                self._limits.follow(solution, early=self._lps <= EARLY_LPS)
                self._hasten(len(costs))
            for flow in flows:
                flow.linearise()
        worst = [with_amount(breach.text, breach.amount) for breach in breaches[:5]]
        raise ConvergenceError("\n- ".join([f"The AC clearing did not converge in {MOST_LPS} LPs.", *worst]))

    def _hasten(self, lps: int) -> None:
        if lps > CREEPING_LPS:
            self._limits.shrink(0.35)
            self.notes = [
                warning(
                    "ac_stopped_early",
                    f"from period {self.book.periods[0]}, the AC clearing was still gaining slowly when "
                    "it was stopped: it may not be the cheapest.",
                )
            ]
        elif lps > PATIENT_LPS:
            self._limits.shrink(0.7)

    def _settle_again(self, settled: Settled) -> Settled:
        """Move limits can close before the optimum. A single period is quick enough to try wider ones."""
        if len(self.book.periods) > 1 or settled.breaches:
            return settled
        for _ in range(MOST_REOPENINGS):
            before = settled.solution.objective
            self._limits.resize(self._limits.widths, REOPENED_SHARE * self.book.topology.size_mw)
            for flow in self.model.flows:
                flow.linearise()
            settled = self._settle()
            if abs(before - settled.solution.objective) <= 0.1 * LEAST_GAP * abs(before):
                break
        return settled

    def _next_lp(self) -> Solution:
        if len(self.book.periods) > 1 and self._lps % 5 == 0:
            progress(f"Settling the AC network: LP {self._lps + 1}")
        self._lps += 1
        solution, widths = self._solve(relax=True), self._limits.widths
        if (broken_mw := self._broken_mw(solution)) <= BROKEN_MW:
            return solution
        # A row may be broken only because the box is too small to mend it.
        for factor in (10.0, 300.0):
            self._limits.resize(widths, factor * broken_mw)
            if np.array_equal(self._limits.widths, widths):
                continue
            if self._broken_mw(wider := self._solve(relax=True)) < 0.2 * broken_mw:
                return wider
            self._limits.resize(widths)
        return solution

    def _to_blame(self, solution: Solution, breaches: list[Overload]) -> list[Overload]:
        """Other cases may only be unsettled when one is found to be hopeless."""
        broken = {
            number for (number, _), excess in self.model.excess.items() if solution.value(excess) > BROKEN_MW
        }
        return [b for b in breaches if b.flow in broken and b.tolerances > LAST_RESORT] or breaches

    def _broken_mw(self, solution: Solution) -> float:
        return float(solution.values(self.model.excess.values()).sum())

    def _answer(self, settled: Settled) -> Answer | None:
        if any(breach.tolerances > LAST_RESORT for breach in settled.breaches):
            return None
        solution = settled.solution
        flows = {flow.case[:3]: (flow.state, flow.support.limits_at(solution)) for flow in self.model.flows}
        self._limits.loosen()
        priced = self._price(self._minimise(self._plain))
        return Answer(solution, priced, 0.0, True, flows)

    def _give_up(self, settled: Settled) -> NoReturn:
        raise Unclearable({breach.text: breach.amount for breach in settled.breaches})
