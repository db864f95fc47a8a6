"""The reference integrator: SciPy's solve_ivp, one run at a time, with relays as events."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.ndimage import maximum_filter1d

from dynsr.dynamics.batch import NO_UNIT, TIMED, UNDER, Batch, Outcome
from dynsr.dynamics.continuous import Continuous
from dynsr.dynamics.fleet import Fleet
from dynsr.dynamics.runner import swing_of
from dynsr.model import ConvergenceError
from dynsr.model.fields import Array

RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-6, 1e-8
LONGEST_STEP_S = 0.2
"""solve_ivp sees an event only if its sign differs at the two ends of a step."""
FINE_SAMPLES = 10
RUNAWAY_PU_S = 1e3


def run(fleet: Fleet, batch: Batch, traces: bool = False) -> Outcome:
    outcome, nominal_hz = Outcome.blank(batch, traces), fleet.system.nominal_hz
    for index in range(len(batch)):
        one = _Run(fleet, batch, index)
        one.integrate()
        time_s, speed = np.concatenate(one.times_s), np.concatenate(one.speeds)
        outcome.nadir_hz[index] = nominal_hz * (1 + speed.min())
        outcome.nadir_time_s[index] = time_s[speed.argmin()]
        outcome.peak_hz[index] = nominal_hz * (1 + speed.max())
        to_horizon = np.interp(one.grid_s[one.grid_s <= batch.horizon_s + 1e-9], time_s, speed)
        swing, final = swing_of(to_horizon, one.acts_s, batch.horizon_s, batch.collapse_pu)
        outcome.final_hz[index], outcome.swing_hz[index] = nominal_hz * (1 + final), nominal_hz * swing
        outcome.rocof_hz_s[index] = nominal_hz * one.rocof
        outcome.collapsed[index], outcome.acted_s[index] = one.collapsed, one.acts_s
        width, grid_s = (
            round(batch.dwell_s[index] / one.grid_s[1]) + 1,
            one.grid_s[one.grid_s <= max(one.now_s, batch.horizon_s) + 1e-9],
        )
        held = maximum_filter1d(np.interp(grid_s, time_s, speed), width, mode="constant")
        outcome.sustained_hz[index] = nominal_hz * (1 + held.min())
        if traces:
            outcome.frequency_hz[index] = nominal_hz * (1 + np.interp(batch.time_s, time_s, speed))
    return outcome


class _Run:
    def __init__(self, fleet: Fleet, batch: Batch, index: int) -> None:
        point = batch.point[index]
        self.fleet, self.batch = fleet, batch
        self.switches = batch.switches.of_runs(np.array(index))
        self.p_mw, self.online = batch.p_mw[point], batch.online[point].copy()
        self.inertia_factor, self.damping_factor, self.delivery = batch.factors[index]
        self.takeover_mw, self.dwell_s = batch.takeover_mw[index], batch.dwell_s[index]
        self.room_down_mw, self.room_up_mw = self.delivery * np.array(
            fleet.room_mw(self.p_mw, batch.reserve_mw[point])
        )
        self.governors = [
            Continuous(group, self.p_mw, batch.reserve_mw[point])
            for group in fleet.running_groups(self.online)
        ]
        self.stiff = any(governor.stiff for governor in self.governors)
        for governor in self.governors:
            governor.stiff = self.stiff
        self.ends = np.cumsum([1, *(len(governor.start) for governor in self.governors)])
        self.states = np.concatenate([[0.0], *(governor.start for governor in self.governors)])

        self.is_relay = (self.switches.side != TIMED) & np.isfinite(self.switches.after_s)
        self.acts_s = np.where(self.switches.side == TIMED, self.switches.after_s, np.inf)
        self.timer_ends_s = np.full(len(self.acts_s), np.inf)
        self.done = np.zeros(len(self.acts_s), bool)
        self.balance_mw, self.load_mw = 0.0, fleet.system.load_mw
        self.now_s, self.rocof, self.collapsed = 0.0, 0.0, False
        fine_s, self.late = batch.time_s[1] / FINE_SAMPLES, False
        self.grid_s = fine_s * np.arange(round(batch.longest_s / fine_s) + 1)
        self.times_s, self.speeds = [np.zeros(1)], [np.zeros(1)]
        self._total()

    def _total(self) -> None:
        fleet = self.fleet
        self.inertia = 2 * self.inertia_factor * fleet.inertia_mws @ self.online
        self.synthetic = np.flatnonzero(fleet.synthetic_mws * self.online)
        self.damping_mw = (
            self.damping_factor * fleet.system.load_damping * self.load_mw + fleet.damping_mw @ self.online
        )

    def rates(self, time_s: float, states: Array) -> Array:
        rates, change_mw = np.empty(len(states)), np.zeros(len(self.online))
        for governor, first, end in zip(self.governors, self.ends, self.ends[1:], strict=False):
            change_mw[governor.group.units] = self.delivery * governor.change_mw(
                states[0], states[first:end], rates[first:end]
            )
        net_mw = change_mw @ self.online + self.balance_mw - self.damping_mw * states[0]
        if self.late:
            since_s, ramp_s = time_s - self.batch.horizon_s, self.batch.takeover_s
            net_mw += self.takeover_mw * (min(since_s / ramp_s, 1.0) if ramp_s else 1.0)
        if len(self.synthetic):
            rates[0] = self._slope_with_converters(net_mw, change_mw[self.synthetic])
        else:
            rates[0] = net_mw / max(self.inertia, 1e-6)
        return rates

    def _slope_with_converters(self, net_mw: float, used_mw: Array) -> float:
        inertia = 2 * self.delivery * self.inertia_factor * self.fleet.synthetic_mws[self.synthetic]
        up_mw = np.maximum(self.room_up_mw[self.synthetic] - used_mw, 0)
        down_mw = np.maximum(self.room_down_mw[self.synthetic] + used_mw, 0)

        # The power that a slope takes is a rising broken line, with a corner where each converter stops.
        slopes = np.sort([-RUNAWAY_PU_S, *(-up_mw / inertia), *(down_mw / inertia), RUNAWAY_PU_S])
        converters_mw = np.minimum(np.maximum(np.outer(slopes, inertia), -up_mw), down_mw).sum(axis=1)
        return float(np.interp(net_mw, self.inertia * slopes + converters_mw, slopes))

    def integrate(self) -> None:
        self._switch()
        self._run_to(self.batch.horizon_s)
        self.late, fell_s = self.takeover_mw > 0, self.now_s
        while self.late and self.now_s < self.batch.longest_s and not self.collapsed:
            falling = self.rates(self.now_s, self.states)[0] < 0
            fell_s = self.now_s if falling else fell_s
            if not falling and self.now_s >= fell_s + self.dwell_s and np.isinf(self.timer_ends_s).all():
                break
            self._run_to(self.now_s + LONGEST_STEP_S)
        if self.collapsed:
            self.times_s.append(np.array([self.now_s + 1e-9]))
            self.speeds.append(np.array([self.batch.collapse_pu]))

    def _run_to(self, end_s: float) -> None:
        while self.now_s < end_s and not self.collapsed:
            self._advance(np.concatenate([self.timer_ends_s, self.acts_s[~self.done], [end_s]]).min())
            if not self.collapsed:
                self._switch()

    def _advance(self, until_s: float) -> None:
        """Integrate until that time, or until speed crosses a threshold that a relay is watching."""
        switches = self.switches
        watching = self.is_relay & np.isinf(self.acts_s)
        falling = (switches.side == UNDER) == np.isinf(self.timer_ends_s)
        low = switches.threshold_pu[watching & falling].max(initial=self.batch.collapse_pu)
        high = switches.threshold_pu[watching & ~falling].min(initial=1e9)
        solution = solve_ivp(
            self.rates,
            (self.now_s, until_s),
            self.states,
            method="BDF" if self.stiff else "RK45",
            rtol=RELATIVE_TOLERANCE,
            atol=ABSOLUTE_TOLERANCE,
            max_step=LONGEST_STEP_S if watching.any() else np.inf,
            events=[_crossing(low, -1), _crossing(high, 1)],
            dense_output=True,
        )
        if not solution.success:
            raise ConvergenceError(
                f"The simulation stopped at {solution.t[-1]:.3f} s ({solution.message}) "
                "Check the governors' time constants and the units' inertia."
            )
        self._record(solution)
        self.now_s, self.states = solution.t[-1], solution.y[:, -1]
        if solution.status == 1:
            fell = len(solution.t_events[0]) > 0
            self.collapsed = fell and low == self.batch.collapse_pu
            crossed = watching & (switches.threshold_pu == (low if fell else high))
            beyond = (switches.side == UNDER) == fell
            self.timer_ends_s[crossed] = np.where(beyond, self.now_s + switches.delay_s, np.inf)[crossed]

    def _record(self, solution: Any) -> None:
        inside = self.grid_s[(self.grid_s > self.now_s) & (self.grid_s < solution.t[-1])]
        for part in np.array_split(inside, len(inside) // 1000 + 1):
            if len(part):
                self.times_s.append(part)
                self.speeds.append(solution.sol(part)[0].copy())
        self.times_s.append(solution.t[-1:])
        self.speeds.append(solution.y[0, -1:])

    def _switch(self) -> None:
        picked_up = self.timer_ends_s <= self.now_s
        self.acts_s[picked_up] = (self.timer_ends_s + self.switches.after_s)[picked_up]
        self.timer_ends_s[picked_up] = np.inf
        due = np.flatnonzero((self.acts_s <= self.now_s) & ~self.done)
        for switch in due.tolist():
            self._act(switch)
        self._total()
        slope = self.rates(self.now_s, self.states)[0]
        forms = self.fleet.forms_grid
        if slope <= -RUNAWAY_PU_S or (len(due) and forms.any() and not forms[self.online].any()):
            self.collapsed, slope = True, -np.inf
        disturbances = (self.switches.owner[due] == NO_UNIT) & ~self.switches.sheds[due]
        if disturbances.any() and abs(slope) > abs(self.rocof):
            self.rocof = slope

    def _act(self, switch: int) -> None:
        switches, unit = self.switches, self.switches.unit[switch]
        if np.isinf(self.acts_s[switch]):
            return
        self.done[switch] = True
        if unit != NO_UNIT:
            if not self.online[unit]:
                return
            self.online[unit] = False
            owned = switches.owner == unit
            self.balance_mw -= self.p_mw[unit] + switches.power_mw[owned & self.done].sum()
            self.is_relay[owned] = False
            self.acts_s[owned & ~self.done] = self.timer_ends_s[owned & ~self.done] = np.inf
        self.balance_mw += switches.power_mw[switch]
        self.load_mw -= switches.load_mw[switch]


def _crossing(level: float, direction: int) -> Callable[[float, Array], float]:
    def event(time_s: float, states: Array) -> float:
        return states[0] - level

    vars(event).update(terminal=True, direction=direction)
    return event
