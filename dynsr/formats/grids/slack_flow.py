"""The output of the slack units, from the power flow that the file's own program would run."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynsr.formats.grids.slack import Balance, Slack
from dynsr.grid.ac import AcNetwork, AcState, Diverged, Schedule
from dynsr.grid.voltage_control import set_points
from dynsr.model import System
from dynsr.model.fields import Array, Indices

MOST_STEPS = 20


def slack_outputs(system: System, slack: Slack) -> Balance | None:
    """None if there is no slack, or the case is solved already."""
    weights = _weights(system, slack)
    if not weights:
        return None
    flow = _PowerFlow(system, slack, weights)
    with np.errstate(all="ignore"):
        if flow.is_solved():
            return None
        try:
            start_rad, added_mw = flow.lossless()
        except RuntimeError:  # reactances cancel, which the system's own check reports
            return None
        try:
            added_mw, has_losses = flow.with_losses(start_rad, added_mw), True
        except (Diverged, RuntimeError):
            has_losses = False
    outputs_mw = {}
    for name, weight in weights.items():
        unit = system.units[system.unit_index[name]]
        bus = system.bus_index[unit.bus]
        outputs_mw[name] = round(float((unit.p_mw or 0.0) + added_mw[bus] * weight / flow.weight[bus]), 9)
    return Balance(outputs_mw, has_losses) if np.isfinite(list(outputs_mw.values())).all() else None


def _weights(system: System, slack: Slack) -> dict[str, float]:
    first_at = {unit.bus: unit.unit for unit in reversed(system.units)}
    named = slack.units | {first_at[bus]: 1.0 for bus in slack.buses if bus in first_at}
    weights = {name: weight for name, weight in named.items() if name in system.unit_index and weight > 0}
    if not weights and (slack.units or slack.buses):
        # As MATPOWER does where the reference bus has no unit in service.
        holding = [first_at[u.bus] for u in system.units if u.v_set_pu is not None]
        holding.sort(key=lambda name: system.bus_index[system.units[system.unit_index[name]].bus])
        return dict.fromkeys(holding[:1], 1.0)
    return weights


class _PowerFlow:
    def __init__(self, system: System, slack: Slack, weights: Mapping[str, float]) -> None:
        self.system, self.slack = system, slack
        self.network = AcNetwork(system.buses, system.branches, system.base_mva)
        self._unit_bus = np.array([system.bus_index[unit.bus] for unit in system.units])
        self.weight = self._at_buses(np.array([weights.get(name, 0.0) for name in system.unit_names]))
        references = np.flatnonzero(self.weight)
        self.references: Indices = references[:1] if slack.distributed else references
        given_deg = [slack.angles_deg.get(bus.bus, bus.angle_deg or 0.0) for bus in system.buses]
        self.angles_rad = np.radians(given_deg)[self.references]
        share = self.weight if slack.distributed else np.arange(len(system.buses)) == references[0]

        self._holds = ~np.isnan(system.column("v_set_pu"))
        v_pu, regulation = set_points(system, self._holds)
        v_pu = np.where(np.isnan(v_pu), [slack.held_pu.get(bus.bus, np.nan) for bus in system.buses], v_pu)
        v_pu[self.references] = np.nan_to_num(v_pu[self.references], nan=1.0)
        p_mw = self._at_buses(system.column("p_mw", 0.0)) + [b.injection_mw - b.load_mw for b in system.buses]
        q_mvar = self._at_buses(system.column("q_mvar", 0.0) * ~self._holds)
        self.schedule = Schedule(
            p_mw, q_mvar - [b.load_mvar for b in system.buses], v_pu, share / share.sum(), regulation
        )

    def _at_buses(self, values: Array) -> Array:
        return np.bincount(self._unit_bus, values, len(self.system.buses)).astype(float)

    def is_solved(self) -> bool:
        buses = self.system.buses
        if any(bus.v_pu is None or bus.angle_deg is None for bus in buses):
            return False
        v_pu, angle_deg = np.array([(bus.v_pu, bus.angle_deg) for bus in buses]).T
        taken_mw = AcState(self.network, self.schedule, v_pu, np.radians(angle_deg), 0.0).bus_mva.real
        short_mw = taken_mw - self.schedule.p_mw
        # Flat voltages have no losses, so the total alone would pass outputs that leave them out.
        worst_mw = max(abs(short_mw.sum()), *abs(short_mw[self.references]))
        return bool(worst_mw <= self.slack.tolerance * self.system.load_mw)

    def lossless(self) -> tuple[Array, Array]:
        """The angles, and the MW that the slack adds at each bus."""
        system, size, branches = self.system, self.network.size, self.system.branches
        count = len(branches)
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), self.network.near)), (count, size)
        )
        mw_per_rad = np.array([system.base_mva / (b.x_pu * (b.tap or 1.0)) for b in branches])
        matrix = sparse.csr_array(incidence.T @ (incidence * mw_per_rad[:, None]))
        p_mw = self.schedule.p_mw - self.network.shunt.real
        added_mw = -p_mw.sum() * self.schedule.slack_share
        p_mw = p_mw + added_mw + incidence.T @ (mw_per_rad * np.radians([b.shift_deg for b in branches]))
        angle_rad, free = np.zeros(size), np.setdiff1d(np.arange(size), self.references)
        angle_rad[self.references] = self.angles_rad
        if len(free):
            factors = splu(sparse.csc_array(matrix[free][:, free]))
            angle_rad[free] = factors.solve((p_mw - matrix @ angle_rad)[free])
        added_mw[self.references] += (matrix @ angle_rad - p_mw)[self.references]
        return angle_rad, added_mw

    def with_losses(self, start_rad: Array, added_mw: Array) -> Array:
        """Newton steps on what each further reference supplies, until it has its angle."""
        first, others, size = self.references[0], self.references[1:], self.network.size
        v_pu = np.array([bus.v_pu or 1.0 for bus in self.system.buses])
        state, added_mw = AcState(self.network, self.schedule, v_pu, start_rad, 0.0), added_mw.copy()
        for _ in range(MOST_STEPS):
            state = self._solved(self.schedule._replace(p_mw=self.schedule.p_mw + added_mw), state)
            off_rad = (
                state.angle_rad[others] - state.angle_rad[first] - self.angles_rad[1:] + self.angles_rad[0]
            )
            if abs(off_rad).max(initial=0.0) < 1e-9:
                return added_mw - state.slack_mw * self.schedule.slack_share
            pushes = np.zeros((2 * size + 1, len(others)))
            pushes[others, np.arange(len(others))] = 1.0
            moves_rad = state.factors.solve(pushes)
            added_mw[others] -= np.linalg.lstsq(moves_rad[others] - moves_rad[first], off_rad)[0]
        raise Diverged("The references do not reach their angles.")

    def _solved(self, schedule: Schedule, start: AcState) -> AcState:
        if not self.slack.within_q_limits:
            return self.network.solve(schedule, start)
        low, high = (
            self._at_buses(np.where(self._holds, self.system.column(column, blank), 0.0))
            for column, blank in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
        )
        free = [
            *self.references,
            *(self.system.bus_index.get(b, self.references[0]) for b in self.slack.held_pu),
        ]
        low[free], high[free] = -np.inf, np.inf
        return self.network.solve_within(schedule, (low, high), start)
