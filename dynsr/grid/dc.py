"""The DC power flow, on one sparse factorisation.

Each area's slack is its load centre: whatever its injections do not balance, the losses above all, is drawn
at its loads in proportion. So no result depends on the choice of a reference bus.
"""

from collections.abc import Collection
from copy import copy
from functools import cached_property

import numpy as np

from dynsr.model import Fault, InputError, System
from dynsr.model.fields import Array, Indices
from dynsr.model.topology import areas, branch_labels, link_flows_mw, link_infeeds_mw
from dynsr.runtime.workers import one_blas_thread


class DcNetwork:
    """Injections and flows are in MW. With two axes, each column is a case."""

    def __init__(self, system: System, opened: Collection[int] = ()) -> None:
        """The branches at the places `opened` carry nothing."""
        from scipy import sparse  # slow to import, and `check` seldom needs it
        from scipy.sparse.linalg import splu

        buses, branches = len(system.buses), system.branches
        self.system, self.areas = system, areas(system, opened)
        self.unit_bus = np.array([system.bus_index[unit.bus] for unit in system.units], dtype=int)
        self.demand_mw = np.array([bus.load_mw + bus.shunt_mw - bus.injection_mw for bus in system.buses])
        self.inside = (self.areas.of_bus == np.arange(len(self.areas))[:, None]).astype(float)
        """[area, bus]"""
        self.load_mw = np.array([max(bus.load_mw, 0.0) for bus in system.buses])
        weight = np.where((self.inside @ self.load_mw)[self.areas.of_bus] > 0, self.load_mw, 1.0)
        self.centre = weight / (self.inside @ weight)[self.areas.of_bus]
        """Each bus's share of its area's slack."""
        self.rating_mw = np.array([branch.rating_mw or np.inf for branch in branches])
        self.emergency_mw = np.array([b.emergency_rating_mw or b.rating_mw or np.inf for b in branches])
        self.loss_per_mw2 = np.array([max(branch.r_pu, 0.0) for branch in branches]) / system.base_mva
        self.lossy = bool(self.loss_per_mw2.any())
        units = len(self.unit_bus)
        self.placing = sparse.csr_array((np.ones(units), (self.unit_bus, np.arange(units))), (buses, units))

        ends = [[system.bus_index[b.from_bus], system.bus_index[b.to_bus]] for b in branches]
        self.ends = np.array(ends, int).reshape(-1, 2)
        self.branch_area = self.areas.of_bus[self.ends[:, 0]]
        self._incidence = incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], len(branches)), (np.arange(len(branches)).repeat(2), self.ends.ravel())),
            (len(branches), buses),
        )
        susceptance = np.array([1 / (branch.x_pu * (branch.tap or 1.0)) for branch in branches])
        susceptance[list(opened)] = 0.0
        self._free = np.setdiff1d(np.arange(buses), self.inside.argmax(axis=1))
        """Every bus but the first of each area, whose angle is 0."""
        self._flow_per_angle = sparse.csr_array(sparse.diags_array(susceptance) @ incidence)[:, self._free]
        self.shifted_mw = np.zeros(len(branches))
        """What phase shifters drive with nothing injected."""
        if len(self._free):
            try:
                self._factors = splu(sparse.csc_array(incidence[:, self._free].T @ self._flow_per_angle))
            except RuntimeError:
                problem = "the network's equations have no solution: reactances cancel"
                raise InputError(Fault(problem, "Check the negative x_pu values", "branches.csv")) from None
            pushed_mw = -susceptance * np.radians([b.shift_deg for b in branches]) * system.base_mva
            self.shifted_mw = pushed_mw - self.flow_change_mw(incidence.T @ pushed_mw)

    def with_centre(self, centre: Array) -> "DcNetwork":
        """The same network with these shares of the slack."""
        other = copy(self)
        other.centre = centre
        return other

    @cached_property
    def labels(self) -> list[str]:
        return branch_labels(self.system.branches)

    def _solved(self, right: Array, trans: str = "N") -> Array:
        if right.ndim == 1:
            return self._factors.solve(right, trans)
        # The blocks are tiny, and on a busy machine more threads take 20 times as long.
        with one_blas_thread():
            return self._factors.solve(right, trans)

    def at_buses(self, p_mw: Array) -> Array:
        return self.placing @ p_mw

    def injections_mw(self, p_mw: Array, link_mw: Array | None = None) -> Array:
        """At the units' outputs. A system with links needs their flows, which are the same in every case."""
        links = self.system.links
        infeeds_mw = (
            link_infeeds_mw(self.system, np.zeros(0) if link_mw is None else link_mw) if links else 0.0
        )
        return (self.at_buses(p_mw).T - self.demand_mw + infeeds_mw).T

    def balancing_links_mw(self, p_mw: Array) -> Array:
        """The links' flows that go with these outputs. Each area bears the losses of its own branches."""
        link_mw = link_flows_mw(self.system, p_mw)
        for _ in range(3 if self.lossy and self.system.links else 0):
            losses_mw = self.area_losses_mw(self.flows_mw(p_mw, link_mw))
            link_mw = link_flows_mw(self.system, p_mw, losses_mw + 1e-12)
        return link_mw

    def flow_change_mw(self, injection_mw: Array) -> Array:
        if not len(self._free):
            return np.zeros((len(self.ends), *injection_mw.shape[1:]))
        balanced = injection_mw - (self.inside * self.centre).T @ (self.inside @ injection_mw)
        return self._flow_per_angle @ self._solved(balanced[self._free])

    def flows_at(self, injection_mw: Array) -> Array:
        return (self.flow_change_mw(injection_mw).T + self.shifted_mw).T

    def flows_mw(self, p_mw: Array, link_mw: Array | None = None) -> Array:
        return self.flows_at(self.injections_mw(p_mw, link_mw))

    def losses_mw(self, flows_mw: Array) -> Array:
        return self.loss_per_mw2 @ flows_mw**2

    def area_losses_mw(self, flows_mw: Array) -> Array:
        return (self.loss_per_mw2 * (self.branch_area == np.arange(len(self.areas))[:, None])) @ flows_mw**2

    def sensitivity(self, weights: Array) -> Array:
        """∂(weights · flows)/∂injection at each bus, with its area's load centre as the sink."""
        result = np.zeros((len(self.centre), *weights.shape[1:]))
        if len(self._free):
            result[self._free] = self._solved(self._flow_per_angle.T @ weights, "T")
        return result - ((self.inside * self.centre) @ result)[self.areas.of_bus]

    def shift_factors(self, branches: Indices) -> Array:
        """[bus, branch]: the share of an injection that each of these branches carries."""
        weights = np.zeros((len(self.ends), len(branches)))
        weights[branches, np.arange(len(branches))] = 1.0
        return self.sensitivity(weights)

    def outage_factors(self, opened: Indices) -> Array:
        """[branch, opened]: the share of its flow that each branch takes, if it alone opens. Not a bridge."""
        moved, own = (
            self.flow_change_mw(self._incidence[opened].T.toarray()),
            (opened, np.arange(len(opened))),
        )
        factors = moved / (1 - moved[own])
        factors[own] = -1.0
        return factors

    def rerouting(self, opened: list[int]) -> Array:
        """The same, if they all open. Where that splits an area, each part must be in balance."""
        moved = self.flow_change_mw(self._incidence[opened].T.toarray())
        left, sizes, right = np.linalg.svd(np.eye(len(opened)) - moved[opened])
        loops = sizes > 1e-9
        factors = moved @ (right[loops].T / sizes[loops]) @ left[:, loops].T
        factors[opened] = -np.eye(len(opened))
        return factors

    def marginal_losses(self, flows_mw: Array) -> Array:
        return self.sensitivity(2 * self.loss_per_mw2 * flows_mw)

    def node_factors(self, p_mw: Array, link_mw: Array | None = None) -> Array:
        return 1 - self.marginal_losses(self.flows_mw(p_mw, link_mw))[self.unit_bus]
