"""The network model's reference integrator: SciPy's adaptive steps, stopped at each threshold and switch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import BDF, RK45
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dynsr.dynamics.batch import TIMED
from dynsr.dynamics.network import kernel
from dynsr.dynamics.network.areas import WHOLE, Lane
from dynsr.dynamics.network.case import Case
from dynsr.dynamics.network.derivatives import Derivatives, NoVoltage
from dynsr.dynamics.network.outcome import DETAILS, Outcome, growing_swings, local_extremes, recorded_items
from dynsr.dynamics.network.switches import OFF, Switch, changed_nodes
from dynsr.model.fields import Array

TOLERANCE, LONGEST_STEP_S, JUST_AFTER_S = 1e-7, 0.05, 1e-7


class _Ended(Exception):
    def __init__(self, verdict: int) -> None:
        self.verdict = verdict


class _Run:
    def __init__(
        self, case: Case, switches: Sequence[Switch], first_own: int, time_s: Array, home: int = WHOLE
    ) -> None:
        self.case, self.switches, self.first_own, self.time_s = case, switches, first_own, time_s
        self.model, self.now_s = Derivatives(case), 0.0
        self.side, self.bus, self.threshold, self.delay_s, self.after_s = (
            np.array([getattr(switch, name) for switch in switches], kind)
            for name, kind in (
                ("side", int),
                ("bus", int),
                ("threshold_pu", float),
                ("delay_s", float),
                ("after_s", float),
            )
        )
        self.status = np.where(self.side == TIMED, kernel.PICKED_UP, kernel.IDLE)
        self.due_s = np.where(self.side == TIMED, self.after_s, np.inf)
        self.steepness = np.array([switch.rocof_pu_s for switch in switches], float)
        self.ramps: dict[int, float] = {}
        """For each loss that is growing, how much of it has been applied."""
        self.past_s, self.past_speeds = [0.0], [np.zeros(len(switches))]
        """What each switch watches, at the samples."""
        self.lowest_pu: Array = self.model.signals["voltage"].copy()
        self.sound_s = self.last_centre = 0.0
        self.nadir, self.peak, self.rocof = (0.0, 0.0), (0.0, 0.0), 0.0
        self.home, self.dropped_s = home, np.full(len(case.load), np.inf)
        self.samples: list[dict[str, Array]] = []

    def _watched(self) -> Array:
        # The centre of inertia comes last, where a bus of -1 finds it.
        return np.append(self.model.signals["frequency"], self.model.centre)[self.bus]

    def _past(self, time_s: float) -> Array:
        """Above 0 for a relay whose conditions are all met."""
        speed, window_s = self._watched(), self.case.system.rocof_window_s
        past = (speed - self.threshold) * self.side
        for k in np.flatnonzero(self.steepness):
            history = [*(speeds[k] for speeds in self.past_speeds), speed[k]]
            then = np.interp(time_s - window_s, [*self.past_s, time_s], history)
            past[k] = min(past[k], abs(speed[k] - then) / window_s - self.steepness[k])
        return past

    def _alive(self) -> float:
        low, high = self.case.collapse_pu
        return min(self.model.centre - low, high - self.model.centre)

    def _margin(self, time_s: float) -> float:
        """Below 0 once any relay's frequency has crossed its threshold, or the frequency has collapsed."""
        past = self._past(time_s)
        gaps = np.where(self.status == kernel.IDLE, -past, past)[self.status <= kernel.TIMING]
        return float(gaps.min(initial=self._alive()))

    def _apply(self, switch: int, grown: float, last: bool = False) -> None:
        signals = self.model.signals
        for name, item, amount in self.switches[switch].changes:
            if amount != OFF:
                signals[name][item] += amount * (grown - self.ramps[switch])
            elif last:
                signals[name][item] = 0.0
        self.ramps[switch] = grown

    def _rates(self, time_s: float, states: Array) -> Array:
        for k in self.ramps:
            self._apply(k, (time_s - self.due_s[k]) / self.switches[k].ramp_s)
        if self.ramps:
            self.model.factor()
        return self.model(time_s, states)

    def _ramps_end_s(self) -> dict[int, float]:
        return {k: self.due_s[k] + self.switches[k].ramp_s for k in self.ramps}

    def _note_rocof(self, states: Array) -> None:
        rates, before = self._rates(self.now_s, states), self.model.centre
        self.model(self.now_s, states + rates * JUST_AFTER_S)
        self.rocof = max(self.rocof, (self.model.centre - before) / JUST_AFTER_S, key=abs)

    def moved_rad(self) -> Array:
        signals, case = self.model.signals, self.case
        moved, weights = signals["angle"] - case.start["angle"], case.weight_mws * signals["on"]
        return (moved - moved @ weights / max(weights.sum(), 1e-300)) * (weights > 0)

    def _look(self, time_s: float, states: Array) -> None:
        model = self.model
        self._rates(time_s, states)
        self.nadir, self.peak = (
            min(self.nadir, (model.centre, time_s)),
            max(self.peak, (model.centre, time_s)),
        )
        self.last_centre = model.centre
        self.lowest_pu = np.minimum(self.lowest_pu, model.signals["voltage"])
        if model.signals["voltage"][model.signals["live"] > 0].min() >= kernel.SAG_PU:
            self.sound_s = time_s

    def _sample(self, until_s: float, states_at: Callable[[float], Array]) -> None:
        for time_s in self.time_s[len(self.samples) : np.searchsorted(self.time_s, until_s + 1e-9)]:
            self._look(time_s, states_at(time_s))
            sample = {name: self.model.signals[name][recorded_items(self.case, name)] for name in DETAILS}
            self.samples.append(sample | {"centre": np.array(self.model.centre)})
            self.past_s.append(time_s)
            self.past_speeds.append(self._watched())

    def _separate(self) -> bool:
        """Drop the nodes that no closed branch joins to the run's own. Says if there are any more of them."""
        if self.home == WHOLE:
            return False
        network, signals = self.case.network, self.model.signals
        ends = network.near.reshape(2, -1)[:, signals["closed"] > 0]
        group = connected_components(coo_array((np.ones(ends.shape[1]), tuple(ends)), (network.size,) * 2))[1]
        dropped = (group != group[self.home]) & (signals["live"] > 0)
        self.dropped_s[dropped], signals["live"][dropped] = self.now_s, 0.0
        signals["on"][dropped[self.case.bus]] = 0.0
        for k in np.flatnonzero(self.status != kernel.DONE).tolist():
            if (nodes := changed_nodes(self.case, self.switches[k])) and not signals["live"][nodes].any():
                self.status[k], self.due_s[k] = kernel.DONE, np.inf
        return bool(dropped.any())

    def _switch(self, states: Array) -> Array:
        model, past, now_s = self.model, self._past(self.now_s), self.now_s
        starts, stops = (self.status == kernel.IDLE) & (past > 0), (self.status == kernel.TIMING) & (past < 0)
        self.status[starts], self.due_s[starts] = kernel.TIMING, now_s + self.delay_s[starts]
        self.status[stops], self.due_s[stops] = kernel.IDLE, np.inf
        picks_up = (self.status == kernel.TIMING) & (self.due_s <= now_s + 1e-9)
        self.status[picks_up], self.due_s[picks_up] = kernel.PICKED_UP, now_s + self.after_s[picks_up]
        acting = np.flatnonzero((self.status == kernel.PICKED_UP) & (self.due_s <= now_s + 1e-9))
        self.status[acting] = kernel.DONE
        self.ramps |= dict.fromkeys(acting.tolist(), 0.0)
        if not (grown := [k for k, end_s in self._ramps_end_s().items() if end_s <= now_s + 1e-9]):
            return states
        for k in grown:
            self._apply(k, 1.0, last=True)
            del self.ramps[k]
        split = self._separate()
        if not (self.case.weight_mws * model.signals["on"]).any():
            raise _Ended(kernel.CUT_OFF if split else kernel.FREQUENCY_COLLAPSE)
        states = model.switched(states)
        if max(grown) >= self.first_own:
            self._note_rocof(states)
        self._look(now_s, states)
        return states

    def _until_next_change(self, states: Array) -> Array:
        waiting = (self.status == kernel.TIMING) | (self.status == kernel.PICKED_UP)
        end_s = min([self.due_s[waiting].min(initial=self.time_s[-1]), *self._ramps_end_s().values()])
        method: Any = partial(BDF, jac=self.model.jacobian) if self.model.stiff else RK45
        solver = method(
            self._rates, self.now_s, states, end_s, max_step=LONGEST_STEP_S, rtol=TOLERANCE, atol=TOLERANCE
        )
        while solver.status == "running":
            solver.step()
            if solver.status == "failed":
                raise NoVoltage
            states_at = solver.dense_output()

            def margin(time_s: float, states_at: Callable[[float], Array] = states_at) -> float:
                self._rates(time_s, states_at(time_s))
                return self._margin(time_s)

            crosses, reached_s = margin(solver.t) < 0, solver.t
            if crosses and margin(self.now_s) > 0:
                reached_s = min(brentq(margin, self.now_s, solver.t, xtol=1e-9) + JUST_AFTER_S, solver.t)
            self._sample(reached_s, states_at)
            self.now_s, states = reached_s, states_at(reached_s)
            if self.ramps:
                self._note_rocof(states)
            self._look(reached_s, states)
            if reached_s - self.sound_s > kernel.LONGEST_SAG_S:
                raise NoVoltage
            if np.ptp(self.moved_rad()) > kernel.SLIP_RAD:
                raise _Ended(kernel.LOST_SYNCHRONISM)
            if self._alive() <= 0:
                raise _Ended(kernel.FREQUENCY_COLLAPSE)
            if crosses:
                break
        return states

    def verdict(self) -> int:
        states = self.model.start
        self._sample(0.0, lambda _: self.model.start)
        try:
            if self._separate():
                states = self.model.switched(states)
            while self.now_s < self.time_s[-1]:
                states = self._until_next_change(self._switch(states))
        except NoVoltage:
            return kernel.VOLTAGE_COLLAPSE
        except _Ended as ended:
            return ended.verdict
        return kernel.STABLE


def run(case: Case, relays: Sequence[Switch], lane: Lane, time_s: Array, details: bool) -> Outcome:
    going = _Run(case, [*relays, *lane.switches], len(relays), time_s, lane.home)
    with np.errstate(all="ignore"):
        verdict = going.verdict()
    traces = {}
    for name, first in going.samples[0].items():
        traces[name] = np.full((len(time_s), *first.shape), np.nan)
        traces[name][: len(going.samples)] = [sample[name] for sample in going.samples]
    centre = traces.pop("centre")
    lowest, steepest = local_extremes(traces["speed"][: len(going.samples)], time_s[1])
    return Outcome(
        verdict,
        going.now_s,
        *going.nadir,
        peak=going.peak[0],
        peak_s=going.peak[1],
        final=going.last_centre,
        rocof_per_s=going.rocof,
        acted_s=np.where(going.status >= kernel.PICKED_UP, going.due_s, np.inf),
        lowest_pu=going.lowest_pu,
        last_voltage=going.model.voltage,
        last_angle_rad=going.moved_rad(),
        centre=centre,
        details=traces if details else {},
        lowest_speed=lowest,
        steepest_per_s=steepest,
        dropped_s=going.dropped_s,
        growing=growing_swings(traces["speed"], centre[:, None])
        & (going.model.signals["on"] > 0)[case.forming],
    )
