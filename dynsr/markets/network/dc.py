"""The DC network in each state that is held: its limits, and the losses that are bought with the energy."""

from typing import Any

from dynsr.flows.injections import Injections
from dynsr.flows.limits import LineLimits
from dynsr.flows.losses import BranchLossCuts
from dynsr.markets.auction import Slacks
from dynsr.markets.book import Book
from dynsr.markets.network import balance
from dynsr.model.market import ENERGY
from dynsr.solver import Solution

LOSS_SHARE = 2e-4
"""How near the cuts must come to the true losses."""


def applies(book: Book) -> bool:
    return book.rules.network == "dc"


def declare(block: Any, book: Book) -> None:
    block.cases = balance.cases(book, balance.held_states(book))
    block.line_limits = [
        LineLimits(block, case.dc, Injections.by_bus(balance.injections(block, case)), number)
        for number, case in enumerate(block.cases)
    ]
    block.loss_cuts = []
    if book.rules.dc_losses and ENERGY in book.services:
        for number, case in enumerate(case for case in balance.cases(book, [ENERGY]) if case.island.dc.lossy):
            injections = Injections.by_bus(balance.injections(block, case))
            losses = block.island_losses[case.period, book.topology.islands.index(case.island)]
            block.loss_cuts.append(BranchLossCuts(block, case.dc, injections, losses, number))


def refine(block: Any, book: Book, solution: Solution) -> bool:
    changes = [limits.refine(solution) for limits in block.line_limits]
    return any([*changes, *(cuts.refine(solution, LOSS_SHARE) for cuts in block.loss_cuts)])


def slacks(block: Any, book: Book) -> Slacks:
    for case, limits in zip(block.cases, block.line_limits, strict=True):
        for (_, line, way), overload in limits.overloads.items():
            branch = case.island.branches[line]
            towards = branch.to_bus if way > 0 else branch.from_bus
            what = f"{case.label}: branch {case.island.branch_labels[line]}, towards bus {towards},"
            yield f"{what} is overloaded by {{}} MW", overload, 0.4
