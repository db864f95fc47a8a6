"""An area's losses, r · flow², as cuts.

Losses are convex in the injections, so every tangent is a valid lower bound. Keeping the old tangents is what
stops the iteration from cycling between two answers.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynsr.flows.injections import Injections
from dynsr.grid.dc import DcNetwork
from dynsr.model.fields import Array
from dynsr.solver import Solution, weighted_sum

BALANCE_TOLERANCE_MW = 1e-6
MOST_CUTS_A_SOLVE = 60
MOST_TANGENTS_A_SOLVE = 12
CUTS_KEPT = 40
STEADY_CLOSINGS = 4
MOST_NEW_BRANCHES = 200
FIRST_TANGENTS = np.linspace(0.0, 1.6, 33)
"""As shares of a branch's first flow. With so many, few searches must be repeated."""


class LossCuts:
    """Tangents to the whole area's losses, in `loss_cut` of a block that several may share, by `case`.

    With a `remainder`, that variable can make up what the cuts miss.
    """

    def __init__(
        self,
        block: Any,
        network: DcNetwork,
        injections: Injections,
        losses: Any,
        case: int = 0,
        area: int = 0,
        remainder: Any = None,
    ) -> None:
        self.block, self.network, self.injections = block, network, injections
        self.losses, self.remainder, self.case, self.area = losses, remainder, case, area
        if not hasattr(block, "loss_cut"):
            block.loss_cut = pyo.Constraint(pyo.Any)
        losses.bounds = (0, None)
        self._marginal: dict[tuple[int, int], Array] = {}
        self._cuts_made = self._cuts_this_solve = self._closings = 0
        self._open_mw = np.inf
        self._burns_power = False
        """Set once the LP overstates the losses to be rid of power. One tangent is then an equality."""

    def restart(self, last: Solution | None) -> None:
        """Before a new search: drop the remainder, and the old cuts that no longer bind."""
        self._cuts_this_solve = 0
        self._set_remainder(0.0, 0)
        for key in list(self._marginal)[:-CUTS_KEPT] if last else ():
            cut = self.block.loss_cut[key]
            if last and id(cut) in last.rows and last.dual(cut) == 0:
                self._drop_cut(key)

    def refine(self, solution: Solution, share: float, close: bool = False) -> bool:
        """Cut until the losses are right within that share, and say if anything changed.

        With `close`, the rest is then added to the demand until the balance is exact.
        """
        injections_mw = self.injections.values(solution)
        flows_mw = self.network.flows_at(injections_mw) * (self.network.branch_area == self.area)
        losses_mw = float(self.network.losses_mw(flows_mw))
        gap_mw = losses_mw - solution.value(self.losses)
        tolerance_mw = max(share * losses_mw, BALANCE_TOLERANCE_MW)
        if gap_mw < -max(tolerance_mw, 1e-4) and not self._burns_power:
            self._burns_power, self._cuts_this_solve = True, 0
        most = MOST_TANGENTS_A_SOLVE if self._burns_power else MOST_CUTS_A_SOLVE
        may_turn = self._cuts_this_solve < most
        open_mw = abs(gap_mw - solution.value(self.remainder)) if close else 0.0
        # Where the outputs swing with the remainder, two dispatches would take turns. A cut ends that.
        swings = open_mw > max(self._open_mw / 2, 100 * BALANCE_TOLERANCE_MW) and not self._burns_power
        is_off = abs(gap_mw) > tolerance_mw or (swings and self._closings > STEADY_CLOSINGS)
        if is_off and (may_turn or self.remainder is None):
            # An equality can cycle between two answers, so in the end it keeps its slope and is only shifted.
            keeps_slope = self._burns_power and not may_turn
            marginal = [*self._marginal.values()][-1] if keeps_slope else None
            self._cut(solution, injections_mw, flows_mw, marginal)
            return True
        if open_mw > BALANCE_TOLERANCE_MW:
            self._set_remainder(gap_mw, self._closings + 1)
            self._open_mw = open_mw
            return True
        return False

    def prices(self, solution: Solution) -> Array:
        """What the losses add to the price at each bus."""
        cuts, none = self.block.loss_cut, 0 * self.network.centre
        return sum((-solution.dual(cuts[key]) * marginal for key, marginal in self._marginal.items()), none)

    def _cut(self, solution: Solution, injections_mw: Array, flows_mw: Array, marginal: Array | None) -> None:
        for key in list(self._marginal) if self._burns_power else ():
            self._drop_cut(key)
        marginal = self.network.marginal_losses(flows_mw) if marginal is None else marginal
        moved_mw = injections_mw - self.injections.fixed_mw
        offset_mw = float(self.network.losses_mw(flows_mw) - marginal @ moved_mw)
        body = weighted_sum(
            [1.0, *-self.injections.slopes(marginal)], [self.losses, *self.injections.variables]
        )
        key = self.case, self._cuts_made
        self.block.loss_cut[key] = body == offset_mw if self._burns_power else body >= offset_mw
        self.losses.setlb(None if self._burns_power else 0)
        self._set_remainder(0.0, 0)
        self._marginal[key] = marginal
        self._cuts_made, self._cuts_this_solve = self._cuts_made + 1, self._cuts_this_solve + 1

    def _set_remainder(self, mw: float, closings: int) -> None:
        self._closings = closings
        if self.remainder is not None:
            self.remainder.bounds = (mw, mw)

    def _drop_cut(self, key: tuple[int, int]) -> None:
        self.block.loss_cut[key].deactivate()
        del self._marginal[key]


class BranchLossCuts(LossCuts):
    """Tangents to each branch's losses: more rows and fewer rounds, for when each round is a whole search."""

    def __init__(
        self, block: Any, network: DcNetwork, injections: Injections, losses: Any, case: int
    ) -> None:
        super().__init__(block, network, injections, losses, case)
        if not hasattr(block, "flow"):
            block.flow = pyo.Var(pyo.Any, dense=False)
            block.branch_losses = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
            block.branch_flow, block.loss_total = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
            block.branch_loss_cut = pyo.ConstraintList()
        self._lines = np.flatnonzero(network.loss_per_mw2).tolist()
        self._by_line = [block.branch_losses[case, line] for line in self._lines]
        block.loss_total[case] = losses - pyo.quicksum(self._by_line) == 0

    def _cut(self, solution: Solution, injections_mw: Array, flows_mw: Array, marginal: Array | None) -> None:
        gaps_mw = (self.network.loss_per_mw2 * flows_mw**2)[self._lines] - solution.values(self._by_line)
        self._burns_power |= gaps_mw.sum() < 0
        if self._burns_power:
            self.block.loss_total[self.case].deactivate()
            super()._cut(solution, injections_mw, flows_mw, marginal)
            return
        for place in np.argsort(-gaps_mw, kind="stable")[:MOST_NEW_BRANCHES].tolist():
            if gaps_mw[place] > 0.1 * gaps_mw.mean():
                self._add_tangents(self._lines[place], float(flows_mw[self._lines[place]]))

    def _add_tangents(self, line: int, flow_mw: float) -> None:
        block, key, shares = self.block, (self.case, line), np.array([0.99, 1.0, 1.01])
        if key not in block.branch_flow:
            factors, injections = self.network.shift_factors(np.array([line]))[:, 0], self.injections
            body = weighted_sum([1.0, *-injections.slopes(factors)], [block.flow[key], *injections.variables])
            idle_mw = self.network.shifted_mw[line] + factors @ injections.fixed_mw
            block.branch_flow[key], shares = body == float(idle_mw), FIRST_TANGENTS
        per_mw2 = float(self.network.loss_per_mw2[line])
        for at_mw in (shares * flow_mw).tolist():
            tangent = weighted_sum([1.0, -2 * per_mw2 * at_mw], [block.branch_losses[key], block.flow[key]])
            block.branch_loss_cut.add(tangent >= -per_mw2 * at_mw**2)
