"""The AC power flow of one island, by sparse Newton steps, and its sensitivities.

The slack is shared among the buses by weights, so one bus or many can take it. The unknowns are every angle,
every magnitude and the slack. A bus's second equation holds a voltage, its reactive power, or its share of
the reactive power with which several buses hold one voltage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from dynsr.model import Branch, Bus, ConvergenceError
from dynsr.model.fields import Array, Flags, Indices

Phasors = npt.NDArray[np.complex128]
MOST_STEPS = 25
TOLERANCE_MVA = 1e-8
LONGEST_STEP = 0.5
"""In radians or per unit. A longer Newton step is shortened."""


class Regulation(NamedTuple):
    bus: Indices
    """For each bus, the one at which its set point is held."""
    share: Array
    """Buses that hold one voltage supply Mvar in proportion to this. The first one's set point counts."""


class Schedule(NamedTuple):
    """What is given at each bus. Injections are net of load."""

    p_mw: Array
    q_mvar: Array
    """Where the voltage is held, this leaves out what holds it."""
    v_pu: Array
    """NaN where the voltage is free. At least one bus holds its voltage."""
    slack_share: Array
    regulation: Regulation | None = None
    """None if each bus holds its own voltage."""


class Diverged(ConvergenceError):
    """The power flow has no solution near its start."""


class AcNetwork:
    """Branch ends are numbered with every from end first, and then every to end."""

    def __init__(self, buses: Sequence[Bus], branches: Sequence[Branch], base_mva: float) -> None:
        self.names, self.size = [bus.bus for bus in buses], len(buses)
        index = {name: place for place, name in enumerate(self.names)}
        first = np.array([index[branch.from_bus] for branch in branches], dtype=int)
        second = np.array([index[branch.to_bus] for branch in branches], dtype=int)
        self.near, self.far = np.concatenate([first, second]), np.concatenate([second, first])
        series = np.array([base_mva / complex(b.r_pu, b.x_pu) for b in branches], dtype=complex)
        own = series + 0.5j * base_mva * np.array([branch.b_pu for branch in branches])
        ratio = np.array([(b.tap or 1.0) * np.exp(1j * np.radians(b.shift_deg)) for b in branches], complex)
        # Admittances are in MVA at 1 pu, so that powers come out in MW and Mvar.
        self.own = np.concatenate([own / abs(ratio) ** 2, own])
        self.mutual = np.concatenate([-series / ratio.conj(), -series / ratio])
        self.shunt = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in buses])
        self._shift_rad = np.angle(ratio)
        self.stiffness_mva = np.bincount(self.near, abs(self.own), self.size)
        """About the Mvar that would move a bus by 1 pu against its neighbours."""
        self._tolerance_mva = max(TOLERANCE_MVA, 1e-14 * self.stiffness_mva.max())

    @cached_property
    def no_load_rad(self) -> Array:
        """The angles that the phase shifts alone give. A vector group's 150° is too far for Newton steps."""
        angle_rad, shift_rad = np.zeros(self.size), self._shift_rad
        if not shift_rad.any():
            return angle_rad
        # Along a tree first, which settles the whole turns.
        ends = zip(self.near.tolist(), self.far.tolist(), strict=True)
        falls_rad = dict(zip(ends, [*shift_rad, *-shift_rad], strict=True))
        links = sparse.csr_array((abs(self.mutual), (self.near, self.far)), (self.size, self.size))
        order, parents = breadth_first_order(links, 0)
        for bus in order[1:]:
            angle_rad[bus] = angle_rad[parents[bus]] - falls_rad[parents[bus], bus]
        left_rad = self._across_rad(angle_rad)
        pushed = np.bincount(self.near, abs(self.mutual) * np.append(left_rad, -left_rad), self.size)
        if len(rest := order[1:]):
            matrix = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
            angle_rad[rest] -= splu(sparse.csc_array(matrix[rest][:, rest])).solve(pushed[rest])
        return angle_rad

    def _across_rad(self, angle_rad: Array) -> Array:
        """Over each branch's impedance, within half a turn."""
        first, second = angle_rad[self.near].reshape(2, -1)
        return np.angle(np.exp(1j * (first - second - self._shift_rad)))

    def with_shifts(self, angle_rad: Array) -> Array:
        """A file's angles as a start. Flat ones lack the phase shifts, and so do some programs' results."""
        weights = abs(self.mutual[: len(self._shift_rad)])
        tried = angle_rad, angle_rad + self.no_load_rad
        return min(tried, key=lambda angles: weights @ self._across_rad(angles) ** 2)

    def solve(self, schedule: Schedule, start: "AcState | None" = None) -> "AcState":
        """Raises Diverged, naming the bus that is furthest from balance."""
        held, size = ~np.isnan(schedule.v_pu), self.size
        own = held & (_regulated(schedule) == np.arange(size))
        v_pu = np.where(own, schedule.v_pu, 1.0 if start is None else start.v_pu)
        state = AcState(
            self, schedule, v_pu, self.no_load_rad.copy() if start is None else start.angle_rad, 0.0
        )
        closest = state
        for _ in range(MOST_STEPS):
            error = state.mismatch
            if abs(error).max() < self._tolerance_mva:
                return state
            closest = min(closest, state, key=lambda tried: abs(tried.mismatch).max())
            try:
                step = state.factors.solve(np.append(-error, 0.0))
            except RuntimeError:
                break
            step *= LONGEST_STEP / max(abs(step[:-1]).max(), LONGEST_STEP)
            v_pu, angle_rad = state.v_pu + step[size:-1], state.angle_rad + step[:size]
            if not v_pu.min() > 0.05:
                break
            state = AcState(self, schedule, v_pu, angle_rad, state.slack_mw + step[-1])
        error, weakest = abs(closest.mismatch), int(closest.v_pu.argmin())
        raise Diverged(
            f"The AC power flow does not converge: at best it is {error.max():.4g} MVA out at bus "
            f"{self.names[error.argmax() % size]}, with the lowest voltage at bus {self.names[weakest]} "
            f"({closest.v_pu[weakest]:.2f} pu). The network may be unable to carry this load: check the "
            "impedances and base_mva, or add reactive supply."
        )

    def solve_within(
        self, schedule: Schedule, limits_mvar: tuple[Array, Array], start: "AcState | None" = None
    ) -> "AcState":
        """A bus whose support passes a limit stays on it and lets its voltage go, unless it is the last."""
        low, high = limits_mvar
        side = np.zeros(self.size)
        releases = np.zeros(self.size, dtype=int)
        while True:
            at_limit = np.where(side > 0, high, np.where(side < 0, low, 0.0))
            v_pu = np.where(side == 0, schedule.v_pu, np.nan)
            start = state = self.solve(schedule._replace(q_mvar=schedule.q_mvar + at_limit, v_pu=v_pu), start)
            support = state.support_mvar
            excess = np.where(state.held, np.maximum(support - high, low - support), 0.0)
            over = excess > max(1e-6, 0.5 * excess.max())
            if over.sum() == state.held.sum():
                over[np.where(over, excess, np.inf).argmin()] = False
            # A bus at its most whose voltage is above its set point can hold it again.
            above_pu = state.v_pu[_regulated(schedule)] - schedule.v_pu
            back = (side * above_pu > 1e-8) & (releases < 3) & (low < high)
            if over.any():
                side[over] = np.where(support > high, 1, -1)[over]
            elif back.any():
                side[back], releases[back] = 0, releases[back] + 1
            else:
                return replace(state, limited_mvar=at_limit)


def _regulated(schedule: Schedule) -> Indices:
    return np.arange(len(schedule.v_pu)) if schedule.regulation is None else schedule.regulation.bus


@dataclass(frozen=True, eq=False)
class AcState:
    """Gradients are rows over the unknowns. `sensitivity` turns them into rows over the schedule."""

    network: AcNetwork
    schedule: Schedule
    v_pu: Array
    angle_rad: Array
    slack_mw: float
    """Drawn by the slack; below 0 if it has to supply."""
    limited_mvar: Array | float = 0.0

    @cached_property
    def held(self) -> Flags:
        return ~np.isnan(self.schedule.v_pu)

    @cached_property
    def _terms(self) -> tuple[Phasors, Phasors]:
        net, voltage = self.network, self.v_pu * np.exp(1j * self.angle_rad)
        across = voltage[net.near] * (net.mutual * voltage[net.far]).conj()
        return self.v_pu[net.near] ** 2 * net.own.conj(), across

    @cached_property
    def end_mva(self) -> Phasors:
        """The power that enters each branch end."""
        return self._terms[0] + self._terms[1]

    @cached_property
    def bus_mva(self) -> Phasors:
        net, ends = self.network, self.end_mva
        leaving = np.bincount(net.near, ends.real, net.size) + 1j * np.bincount(net.near, ends.imag, net.size)
        return leaving + self.v_pu**2 * net.shunt.conj()

    @property
    def losses_mw(self) -> float:
        """In branches and shunts."""
        return float(self.bus_mva.real.sum())

    def losses_in(self, ends: Flags, buses: Flags) -> float:
        """The MW that enter these branch ends, and the shunts at these buses."""
        return float(self.end_mva.real @ ends + (self.v_pu**2 * self.network.shunt.real) @ buses)

    @property
    def support_mvar(self) -> Array:
        """What each bus supplies, beyond its schedule, for the sake of its voltage."""
        return np.where(self.held, self.bus_mva.imag - self.schedule.q_mvar, self.limited_mvar)

    @cached_property
    def mismatch(self) -> Array:
        given = self.schedule
        active = self.bus_mva.real + given.slack_share * self.slack_mw - given.p_mw
        reactive = self.bus_mva.imag - given.q_mvar
        if given.regulation is None:
            return np.concatenate([active, np.where(self.held, 0.0, reactive)])
        leaders, sharing = self._sharing
        second = sharing @ reactive
        second[leaders] = self.v_pu[given.regulation.bus[leaders]] - given.v_pu[leaders]
        return np.concatenate([active, second])

    @cached_property
    def _sharing(self) -> tuple[Indices, Any]:
        """The first bus to hold each voltage; and the others' second equations, as rows over the Mvar."""
        assert self.schedule.regulation is not None
        (bus, share), held, size = self.schedule.regulation, np.flatnonzero(self.held), self.network.size
        _, first, group = np.unique(bus[held], return_index=True, return_inverse=True)
        leader = held[first][group]
        followed = sparse.csr_array((share[held] / share[leader], (held, leader)), (size, size))
        return held[first], sparse.eye_array(size, format="csr") - followed

    @cached_property
    def _end_slopes(self) -> tuple[Indices, Phasors]:
        """[4, end]: the unknowns that each end's power depends on, and its slopes."""
        net, (own, across) = self.network, self._terms
        columns = np.array([net.near, net.far, net.size + net.near, net.size + net.far])
        by_near, by_far = (2 * own + across) / self.v_pu[net.near], across / self.v_pu[net.far]
        return columns, np.array([1j * across, -1j * across, by_near, by_far])

    @cached_property
    def _bus_slopes(self) -> tuple[Indices, Indices, Phasors]:
        net, (columns, slopes) = self.network, self._end_slopes
        buses = np.arange(net.size)
        return (
            np.concatenate([np.tile(net.near, 4), buses]),
            np.concatenate([columns.ravel(), net.size + buses]),
            np.concatenate([slopes.ravel(), 2 * self.v_pu * net.shunt.conj()]),
        )

    @cached_property
    def factors(self) -> Any:
        size, (rows, columns, slopes) = self.network.size, self._bus_slopes
        last = 2 * size
        if self.schedule.regulation is None:
            free, held = ~self.held[rows], np.flatnonzero(self.held)
            q_slopes, q_rows, q_columns = slopes.imag[free], rows[free], columns[free]
        else:
            held, mixing = self._sharing
            mixed = (mixing @ sparse.csr_array((slopes.imag, (rows, columns)), (size, last))).tocoo()
            q_slopes, q_rows, q_columns = mixed.data, mixed.row, mixed.col
        sharing = np.flatnonzero(self.schedule.slack_share)
        shares = self.schedule.slack_share[sharing]
        values = np.concatenate([slopes.real, q_slopes, np.ones(len(held)), shares, [1.0]])
        at_rows = np.concatenate([rows, size + q_rows, size + held, sharing, [last]])
        regulated = size + _regulated(self.schedule)[held]
        at_columns = np.concatenate([columns, q_columns, regulated, np.full(len(sharing), last), [0]])
        return splu(sparse.csc_array((values, (at_rows, at_columns)), (last + 1, last + 1)))

    def _gradient(self, columns: Any, slopes: Any) -> Array:
        return np.bincount(columns, slopes, 2 * self.network.size + 1).astype(float)

    def loss_gradient(self, ends: Flags | bool = True, buses: Flags | bool = True) -> Array:
        """Of `losses_in`; by default, of all the losses."""
        net, (columns, slopes) = self.network, self._end_slopes
        gradient = self._gradient(columns.ravel(), (slopes.real * ends).ravel())
        gradient[net.size : -1] += 2 * self.v_pu * net.shunt.real * buses
        return gradient

    def voltage_gradient(self, bus: int) -> Array:
        return self._gradient([self.network.size + bus], [1.0])

    def reactive_gradient(self, bus: int) -> Array:
        rows, columns, slopes = self._bus_slopes
        return self._gradient(columns[rows == bus], slopes.imag[rows == bus])

    def flow_gradient(self, end: int, direction: complex) -> Array:
        """Of the part of an end's power that lies along this unit phasor."""
        columns, slopes = self._end_slopes
        return self._gradient(columns[:, end], (slopes[:, end] / direction).real)

    def sensitivity(self, gradients: Array) -> Array:
        """[row, 3 · buses]: the change for one more of each bus's p_mw, q_mvar and v_pu."""
        size = self.network.size
        slopes = self.factors.solve(gradients.T, trans="T").T
        second = slopes[:, size:-1]
        return np.hstack([slopes[:, :size], second * ~self.held, second * self.held])
