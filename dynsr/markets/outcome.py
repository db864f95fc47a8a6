"""Clears a whole book: stage after stage, and period by period where nothing links them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from dynsr.markets.book import ZERO_MW, Book, Lot
from dynsr.markets.formulation import COUPLINGS, spans_of
from dynsr.markets.network import balance
from dynsr.markets.network.staging import stages, traced_caps
from dynsr.markets.network.successive import AcProblem
from dynsr.markets.problem import Answer, Problem
from dynsr.markets.refusals import Unclearable
from dynsr.markets.zonal_results import ZonalResults
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.notes import warning
from dynsr.model.progress import counting


@dataclass
class Decisions:
    """What a clearing decided, before any money is counted."""

    mw: Array
    """For each step of the book; NaN until it is cleared."""
    dual: dict[Lot, float] = field(default_factory=dict)
    shortfall_mw: dict[Lot, float] = field(default_factory=dict)
    surplus_mw: dict[Lot, float] = field(default_factory=dict)
    gap: float = 0.0
    proven: bool | None = True
    """None for external awards, which were not searched for."""
    solver_s: float = 0.0
    zonal: ZonalResults = field(default_factory=ZonalResults)
    earned_elsewhere: dict[int, float] = field(default_factory=dict)
    """By step: what one more MW of it lets its player earn in other periods or services, in $/h."""


def clear(book: Book) -> Decisions:
    if book.rules.network and (lacks := balance.unsupplied(book)):
        raise Unclearable(lacks)
    return _clear_staged(book) if book.rules.staged else _clear(book)


def _clear_staged(book: Book) -> Decisions:
    """Each stage clears one more service, within the caps traced from the stages before it."""
    caps: dict[tuple[str, str, str], float] = {}
    notes, solver_s = [], 0.0
    for state, services in stages(book):
        stage = book.only(book.periods, services).standing_alone(caps=caps)
        try:
            decisions = _clear(stage)
        except Unclearable:
            if not caps:
                raise
            caps = {}
            decisions = _clear(replace(stage, caps=caps))
            notes.append(
                warning(
                    "traced_caps_dropped",
                    f"{state} could not clear within the traced caps, so they were dropped.",
                    [state],
                )
            )
        caps = caps | traced_caps(stage, decisions.mw, decisions.zonal, state)
        solver_s += decisions.solver_s
    decisions.solver_s = solver_s
    decisions.zonal.notes += notes
    return decisions


def _clear(book: Book) -> Decisions:
    decisions = Decisions(np.full(len(book.offers), np.nan))
    if book.rules.objective == "payment" and (buys := book.sign < 0).any():
        # Left free, the rational buyer would turn buyers away to lower the price.
        decisions.mw[buys] = clear(replace(book, rules=book.rules.replace(objective="bid-cost"))).mw[buys]
    for services in _turns(book):
        _clear_turn(book, services, decisions)
    decisions.mw = _tidy(decisions.mw)
    return decisions


def _turns(book: Book) -> list[list[str]]:
    """The services that each turn of a sequential clearing sees. Earlier awards and prices stand."""
    if book.rules.sequential and ENERGY in book.services and len(book.services) > 1:
        return [[ENERGY], book.services]
    return [book.services]


def _clear_turn(book: Book, services: Collection[str], decisions: Decisions) -> None:
    refusals: list[Unclearable] = []
    spans = spans_of(book)
    for periods in counting(spans, _clearing) if len(book.periods) > 1 else spans:
        span = book.only(periods, services)
        # Python's collector would walk the growing model again and again.
        with PauseGC():
            try:
                _record(*_solve(span, decisions), decisions)
            except Unclearable as refusal:
                refusals.append(refusal)
    if refusals:
        raise Unclearable({text: mw for refusal in refusals for text, mw in refusal.lacks.items()})


def _clearing(periods: Sequence[str]) -> str:
    return f"Clearing period {periods[0]}" + (f" to {periods[-1]}" if len(periods) > 1 else "")


def _solve(book: Book, decisions: Decisions) -> tuple[Problem, Answer]:
    held_mw, ac = decisions.mw[book.ids], book.rules.network == "ac"
    problem = AcProblem(book, held_mw, decisions.zonal.flows) if ac else Problem(book, held_mw)
    return problem, problem.solve()


def _record(problem: Problem, answer: Answer, decisions: Decisions) -> None:
    book, model = problem.book, problem.model
    decisions.mw[book.ids] = answer.awarded.values(model.awards)
    _record_couplings(problem, answer, decisions)
    decisions.zonal.record(book, model, answer)
    for lot in book.demands:
        dual = _dual(problem, answer, lot) + decisions.zonal.at_draw.get(lot, 0.0)
        decisions.dual.setdefault(lot, round(dual, 9) + 0.0)
        slacks_mw = _tidy(answer.awarded.values([model.shortfall[lot], model.surplus[lot]]))
        decisions.shortfall_mw[lot], decisions.surplus_mw[lot] = slacks_mw.tolist()
    decisions.zonal.notes += problem.notes
    decisions.gap, decisions.proven = max(decisions.gap, answer.gap), decisions.proven and answer.proven
    decisions.solver_s += problem.solver.run_time_s


def _record_couplings(problem: Problem, answer: Answer, decisions: Decisions) -> None:
    book, model = problem.book, problem.model
    if rows := [row for rule in COUPLINGS for row in getattr(model, rule.__name__, {}).values()]:
        worth = answer.priced.worth(model.awards, rows).tolist()
        for step, offer, earned in zip(book.ids.tolist(), book.offers, worth, strict=True):
            if (offer.period, offer.service) not in decisions.dual:
                decisions.earned_elsewhere[step] = earned


def _dual(problem: Problem, answer: Answer, lot: Lot) -> float:
    book, model = problem.book, problem.model
    if lot[1] != ENERGY:
        return answer.priced.dual(model.reserve_requirement[lot])
    if lot[0] not in problem.dual_ceiling or book.rules.network:
        return answer.priced.dual(model.energy_balance[lot])
    steps = book.steps[lot]
    sold = book.sign[steps] * _tidy(answer.awarded.values([model.awards[step] for step in steps])) > 0
    return min(problem.dual_ceiling[lot[0]], float(max(book.bid[steps][sold], default=0.0)))


def _tidy(mw: Array) -> Array:
    return np.where(mw > 10 * ZERO_MW, mw, 0.0).round(9)
