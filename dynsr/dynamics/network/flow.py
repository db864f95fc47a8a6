"""The AC power flow from which a simulation starts."""

from dataclasses import dataclass, replace
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np

from dynsr.dynamics.fleet import Fleet
from dynsr.dynamics.network.conventions import Conventions
from dynsr.grid.ac import AcNetwork, AcState, Diverged, Phasors, Schedule
from dynsr.grid.islands import shares
from dynsr.grid.voltage_control import set_points
from dynsr.model import Fault, InputError, OperatingPoint, System
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.topology import areas, link_infeeds_mw

SOLVED_WITHIN_PU = 2e-3
UNSEEN_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Flow:
    state: AcState
    voltage: Phasors
    p_mw: Array
    """Of each unit, with its part of the slack."""
    q_mvar: Array
    beyond_q_limits: Flags
    """By bus."""
    as_filed: bool
    """It is the solution that the case came with."""


def is_own_point(system: System, point: OperatingPoint) -> bool:
    return bool(np.array_equal(point.p_mw, system.column("p_mw")))


def solved_flow(
    fleet: Fleet,
    network: AcNetwork,
    point: OperatingPoint,
    running: Flags,
    forming: Flags,
    conventions: Conventions,
) -> Flow:
    """Each synchronous area is solved apart, with a slack of its own."""
    system, parts = fleet.system, areas(fleet.system)
    if unformed := sorted(set(range(len(parts))) - set(parts.of_unit[forming])):
        remedy = "Put a machine with inertia, or a grid-forming inverter, on line"
        whose = (
            "the network's voltage" if len(parts) == 1 else f"the voltage of area {parts.names[unformed[0]]}"
        )
        raise InputError(Fault(f"nothing on line sets {whose}", remedy, column="p_mw"))
    whole = PowerFlow(fleet, network, point, running, forming)
    if len(parts) == 1:
        return whole.solve(conventions)
    flows, links_mw = [], link_infeeds_mw(system, point.link_mw)
    for area in range(len(parts)):
        buses, units = np.flatnonzero(parts.of_bus == area), parts.of_unit == area
        own = system.replace(
            buses=tuple(
                replace(system.buses[k], injection_mw=system.buses[k].injection_mw + links_mw[k])
                for k in buses
            ),
            units=tuple(compress(system.units, units)),
            branches=tuple(b for b in system.branches if parts.of_bus[system.bus_index[b.from_bus]] == area),
            links=(),
            fuel=(),
        )
        at = OperatingPoint(point.p_mw[units], point.reserve_mw[units], point.online[units])
        grid = AcNetwork(own.buses, own.branches, own.base_mva)
        flows.append(PowerFlow(Fleet(own), grid, at, running[units], forming[units]).solve(conventions))

    def gathered(name: str, of_item: Indices) -> Any:
        values = np.concatenate([attrgetter(name)(flow) for flow in flows])
        return values[np.argsort(np.argsort(of_item, kind="stable"))]

    v_pu, angle_rad, voltage, beyond = (
        gathered(name, parts.of_bus)
        for name in ("state.v_pu", "state.angle_rad", "voltage", "beyond_q_limits")
    )
    state = AcState(network, whole.schedule, v_pu, angle_rad, sum(flow.state.slack_mw for flow in flows))
    p_mw, q_mvar = (gathered(name, parts.of_unit) for name in ("p_mw", "q_mvar"))
    return Flow(state, voltage, p_mw, q_mvar, beyond, all(flow.as_filed for flow in flows))


class PowerFlow:
    """Of one area. `running` units are on the network; of those, `forming` ones set their own voltage."""

    def __init__(
        self, fleet: Fleet, network: AcNetwork, point: OperatingPoint, running: Flags, forming: Flags
    ) -> None:
        self.fleet, self.network, self.point, self.running, self.forming = (
            fleet,
            network,
            point,
            running,
            forming,
        )
        self.system = system = fleet.system
        self.at = np.array([system.bus_index[unit.bus] for unit in system.units])
        self.own, set_pu = is_own_point(system, point), system.column("v_set_pu")
        self.holds = running & (forming | ~np.isnan(set_pu))
        self.q_mvar = system.column("q_mvar", 0.0) * running * (self.own | ~self.holds)
        self.low, self.high = system.column("q_min_mvar", -np.inf), system.column("q_max_mvar", np.inf)
        v_pu, regulation = set_points(system, self.holds)
        p_mw = self._summed(point.p_mw, running) + [bus.injection_mw - bus.load_mw for bus in system.buses]
        p_mw += link_infeeds_mw(system, point.link_mw)
        q_mvar = self._summed(self.q_mvar, ~self.holds) - [bus.load_mvar for bus in system.buses]
        self.schedule = Schedule(p_mw, q_mvar, v_pu, np.zeros(network.size), regulation)

    def _summed(self, values: Array, units: Flags) -> Array:
        return np.bincount(self.at[units], values[units], self.network.size).astype(float)

    def solve(self, conventions: Conventions) -> Flow:
        """Raises Diverged, naming a bus."""
        system, p_mw, fleet = self.system, self.point.p_mw, self.fleet
        at_slack = np.array([bus.slack for bus in system.buses])[self.at] & self.running & self.own
        taking = shares(p_mw * at_slack, 1.0 * at_slack, p_mw * self.forming, fleet.mva * self.forming)
        state = self._state(taking, conventions)
        if abs(state.slack_mw) > UNSEEN_MW and not at_slack.any():
            # First on units with room beside their reserve, so that none is pushed past a limit.
            spare_mw = fleet.capacity_mw - p_mw if state.slack_mw < 0 else p_mw - system.column("p_min_mw")
            held_mw = np.nan_to_num(self.point.reserve_mw, posinf=0.0) * (state.slack_mw < 0)
            for room_mw in (spare_mw - held_mw, spare_mw):
                if (room_mw := np.maximum(room_mw, 0.0) * self.forming).sum() >= abs(state.slack_mw):
                    taking = shares(room_mw)
                    state = self._state(taking, conventions)
                    break
        low, high = self._limits()
        beyond = (state.support_mvar > high + 0.1) | (state.support_mvar < low - 0.1)
        voltage = state.v_pu * np.exp(1j * state.angle_rad)
        as_filed = bool(abs(state.v_pu - [bus.v_pu or 0.0 for bus in system.buses]).max() <= SOLVED_WITHIN_PU)
        p_mw = (p_mw - taking * state.slack_mw) * self.running
        return Flow(state, voltage, p_mw, self._shared(state), beyond, as_filed and self.own)

    def _limits(self) -> tuple[Array, Array]:
        return self._summed(self.low, self.holds), self._summed(self.high, self.holds)

    def _state(self, taking: Array, conventions: Conventions) -> AcState:
        schedule, buses = (
            self.schedule._replace(slack_share=self._summed(taking, self.running)),
            self.system.buses,
        )
        case_pu = np.array([bus.v_pu or 1.0 for bus in buses])
        angle_rad = np.radians([bus.angle_deg or 0.0 for bus in buses])
        start = AcState(self.network, schedule, case_pu, self.network.with_shifts(angle_rad), 0.0)
        if conventions.starts_from_case and self.own and angle_rad.any():
            try:
                filed = schedule._replace(v_pu=schedule.v_pu * 0 + case_pu, regulation=None)
                state = self.network.solve(filed, start)
                if abs(state.v_pu - case_pu).max() <= SOLVED_WITHIN_PU:
                    return state
            except Diverged:
                pass
        try:
            state = self.network.solve(schedule, start)
        except Diverged:
            state = self.network.solve(schedule)
        if not conventions.starts_from_case:
            return state
        low, high = self._limits()
        free = np.array([bus.slack for bus in buses])
        return self.network.solve_within(
            schedule, (np.where(free, -np.inf, low), np.where(free, np.inf, high)), state
        )

    def _shared(self, state: AcState) -> Array:
        """Each unit keeps the case's reactive output, and takes a part of the rest by its size.

        None passes a limit while another at its bus has room.
        """
        size = np.where(self.high > self.low, 1.0, 1e-9) * self.fleet.mva * self.holds

        def balanced(q_mvar: Array, weights: Array) -> Array:
            left_mvar = state.support_mvar - self._summed(q_mvar, self.holds)
            total = np.maximum(self._summed(weights, self.holds), 1e-300)
            return q_mvar + left_mvar[self.at] * (weights / total[self.at])

        q_mvar = balanced(self.q_mvar, size)
        for _ in range(np.bincount(self.at).max()):
            q_mvar = np.where(self.holds, np.clip(q_mvar, self.low, self.high), q_mvar)
            rising = (state.support_mvar > self._summed(q_mvar, self.holds))[self.at]
            q_mvar = balanced(q_mvar, size * np.where(rising, q_mvar < self.high, q_mvar > self.low))
        return balanced(q_mvar, size)
