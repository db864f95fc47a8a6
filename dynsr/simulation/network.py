"""The network model at one operating point: runs outages and events, and tabulates what they do."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynsr.dynamics.batch import sample_times_s
from dynsr.dynamics.fleet import Fleet
from dynsr.dynamics.network import kernel, switches
from dynsr.dynamics.network.case import Case, Settings
from dynsr.dynamics.network.circuit import Circuit
from dynsr.dynamics.network.elimination import Elimination, eliminate
from dynsr.dynamics.network.outcome import Outcome, steepest_mean
from dynsr.dynamics.network.runner import Runner
from dynsr.dynamics.network.stages import Stages
from dynsr.dynamics.runner import swing_of
from dynsr.grid.islands import bus_list
from dynsr.model import Event, Fault, InputError, OperatingPoint, System
from dynsr.model.checks import name_remedy
from dynsr.model.topology import branch_index, connected_parts
from dynsr.simulation.outages import Outages
from dynsr.simulation.simulator import fixed_loss_mw

INSTABILITIES = {
    kernel.STABLE: "",
    kernel.FREQUENCY_COLLAPSE: "frequency collapse",
    kernel.LOST_SYNCHRONISM: "loss of synchronism",
    kernel.VOLTAGE_COLLAPSE: "voltage collapse",
    kernel.SPLIT: "split grid",
}


class NetworkSimulator:
    """What does not change with the operating point."""

    def __init__(self, system: System, horizon_s: float = 30.0, rocof_window_s: float | None = None) -> None:
        self.system, self.fleet, self.outages = system, Fleet(system), Outages(system)
        self.network = Circuit(system)
        self.time_s, self.rocof_window_s = sample_times_s(horizon_s), rocof_window_s

    @cached_property
    def elimination(self) -> Elimination:
        symmetric = not any(branch.shift_deg for branch in self.system.branches)
        return eliminate(self.network.size, self.network.near, self.network.far, symmetric)

    def at(self, point: OperatingPoint, settings: Settings | None = None) -> "NetworkPoint":
        """Solves the point's AC power flow, or raises ConvergenceError with a bus.

        `settings` has the load model, the conventions, and factors on inertia, load damping and response.
        """
        return NetworkPoint(self, point, settings or Settings())

    def events_of(self, outage: int) -> list[Event]:
        name = self.outages.names[outage]
        return self.outages.rows.get(name) or [Event(name)]


class NetworkPoint:
    def __init__(self, simulator: NetworkSimulator, point: OperatingPoint, settings: Settings) -> None:
        self.simulator, self.point, self.system = simulator, point, simulator.system
        self.case = Case(simulator.fleet, simulator.network, point, settings)
        self.relays = switches.relays(self.case)
        self.machines = [self.system.unit_names[unit] for unit in np.flatnonzero(self.case.forming)]

    @cached_property
    def runner(self) -> Runner:
        time_s = self.simulator.time_s
        return Runner(Stages(self.case, self.simulator.elimination, time_s[1]), self.relays, len(time_s))

    def run(
        self, runs: Sequence[Sequence[Event]], details: bool = False, integrator: str = "kernel"
    ) -> list[Outcome]:
        """Each run is the events that happen in it. `details` keeps every machine's and bus's trace."""
        own = [[switches.of_event(self.case, event) for event in events] for events in runs]
        if integrator == "kernel":
            return self.runner.run(own, details)
        from dynsr.dynamics.network import reference  # SciPy's integrators are slow to import

        return [reference.run(self.case, self.relays, one, self.simulator.time_s, details) for one in own]

    def outages(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """The table of these units' and contingencies' outages; by default, of all that are possible."""
        known = self.simulator.outages
        possible = {known.names[k]: k for k in np.flatnonzero(known.possible(self.point.online)).tolist()}
        names = list(possible) if names is None else names
        if strangers := [name for name in names if name not in possible]:
            problem = "there is no such outage at this operating point"
            raise InputError(
                Fault(problem, name_remedy(name, possible, "units"), value=name) for name in strangers
            )
        return self.run_outages([possible[name] for name in names])[0]

    def run_outages(
        self, chosen: Sequence[int], details: bool = False, integrator: str = "kernel"
    ) -> tuple[pd.DataFrame, list[Outcome]]:
        known, runs = self.simulator.outages, [self.simulator.events_of(outage) for outage in chosen]
        outcomes, weights = self.run(runs, details, integrator), known.weights(self.point.online)
        rows = [
            self.row(known.names[outage], events, outcome)
            | {"probability": weights[outage], "credible": known.credible[outage]}
            for outage, events, outcome in zip(chosen, runs, outcomes, strict=True)
        ]
        return pd.DataFrame(rows), outcomes

    def happened_s(self, outcome: Outcome) -> list[float]:
        """When each of the run's own events took place; inf if it did not."""
        acted_s = outcome.acted_s[len(self.relays) :]
        return np.where(acted_s <= outcome.ended_s + 1e-3, acted_s, np.inf).tolist()

    def tripped_s(self, events: Sequence[Event], outcome: Outcome) -> tuple[dict[str, float], list[str]]:
        """When each unit went off, and those that their own relays took off."""
        timed, by_relays = zip(events, self.happened_s(outcome), strict=True), []
        times_s = {e.unit: at_s + e.ramp_s for e, at_s in timed if e.unit and e.share_pct is None}
        for k in np.flatnonzero(outcome.acted_s[: len(self.relays)] <= outcome.ended_s):
            if (unit := self.relays[k].unit) and outcome.acted_s[k] < times_s.get(unit, np.inf):
                times_s[unit] = outcome.acted_s[k]
                by_relays.append(unit)
        return times_s, list(dict.fromkeys(by_relays))

    def too_high(self, outcome: Outcome) -> bool:
        return outcome.verdict == kernel.FREQUENCY_COLLAPSE and outcome.final >= self.case.collapse_pu[1]

    def row(self, name: str, events: Sequence[Event], outcome: Outcome) -> dict[str, Any]:
        """Any instability counts as a collapse: all load is lost, at a collapse frequency."""
        system, hz, stable = self.system, self.system.nominal_hz, outcome.verdict == kernel.STABLE
        happened = [e for e, time_s in zip(events, self.happened_s(outcome), strict=True) if time_s < np.inf]
        too_high = self.too_high(outcome)
        sank, rocof = not (stable or too_high), outcome.rocof_per_s
        if window_s := self.simulator.rocof_window_s:
            rocof = steepest_mean(outcome.centre, self.simulator.time_s[-1], window_s) or rocof
        ended_hz = system.collapse_high_threshold_hz if too_high else system.collapse_threshold_hz
        shedding = [self.relays[k] for k in np.flatnonzero(np.isfinite(outcome.acted_s[: len(self.relays)]))]
        deepest, steepest = outcome.lowest_speed.argmin(), abs(outcome.steepest_per_s).argmax()
        weakest, lowest_pu = outcome.lowest_pu.argmin(), outcome.lowest_pu.min()
        if outcome.verdict == kernel.VOLTAGE_COLLAPSE and lowest_pu >= kernel.SAG_PU:
            # The network lost its solution at once, so the last voltages solved are sound ones.
            weakest, lowest_pu = np.nan_to_num(abs(outcome.last_voltage)).argmin(), 0.0
        swing, trough = swing_of(outcome.centre, outcome.acted_s, outcome.ended_s) if stable else (0.0, 0.0)
        final = trough if swing else outcome.final
        return {
            "outage": name,
            "loss_mw": float(sum(map(self._lost_mw, happened))),
            "nadir_hz": ended_hz if sank else system.hz(outcome.nadir),
            "nadir_time_s": outcome.ended_s if sank else outcome.nadir_s,
            "rocof_hz_s": hz * rocof,
            "final_hz": system.hz(final) if stable else ended_hz,
            "shed_mw": float(sum(relay.shed_mw for relay in shedding)) if stable else system.load_mw,
            "peak_hz": ended_hz if too_high else system.hz(outcome.peak),
            "stages_shed": len({relay.stage for relay in shedding if relay.shed_mw}),
            "collapsed": not stable,
            "loss_change_mw": self._loss_change_mw(happened, outcome) if stable else np.nan,
            "swing_hz": hz * swing,
            "peak_time_s": outcome.ended_s if too_high else outcome.peak_s,
            "knock_on_mw": float(sum(self._lost_mw(event) for event in happened if event.conditional)),
            "probability": 0.0,
            "credible": False,
            "local_nadir_hz": ended_hz
            if sank
            else system.hz(min(outcome.lowest_speed[deepest], outcome.nadir)),
            "local_nadir_unit": self.machines[deepest],
            "local_rocof_hz_s": hz * outcome.steepest_per_s[steepest],
            "local_rocof_unit": self.machines[steepest],
            "min_voltage_pu": lowest_pu,
            "min_voltage_bus": self.case.network.names[weakest],
            "stable": stable,
            "instability": INSTABILITIES[outcome.verdict],
            "instability_at": self._place(happened, outcome),
        }

    def _lost_mw(self, event: Event) -> float:
        if event.unit is None:
            return fixed_loss_mw(self.system, event)
        return self.case.flow.p_mw[self.system.unit_index[event.unit]] * (event.share_pct or 100) / 100

    def _closed(self, happened: Sequence[Event]) -> list[bool]:
        branches = self.system.branches
        opened = {branch_index(branches, event.branch) for event in happened if event.branch}
        return [place not in opened for place in range(len(branches))]

    def _loss_change_mw(self, happened: Sequence[Event], outcome: Outcome) -> float:
        """In the branches, by the end of the run."""
        net, voltage = self.case.network.grid, outcome.last_voltage
        ends_mw = (
            voltage[net.near] * (net.own * voltage[net.near] + net.mutual * voltage[net.far]).conj()
        ).real
        after_mw = ends_mw.reshape(2, -1).sum(axis=0) @ self._closed(happened)
        return float(after_mw - self.case.flow.state.end_mva.real.sum())

    def _place(self, happened: Sequence[Event], outcome: Outcome) -> str:
        system = self.system
        if outcome.verdict == kernel.LOST_SYNCHRONISM:
            return f"unit {system.unit_names[np.nan_to_num(abs(outcome.last_angle_rad)).argmax()]}"
        if outcome.verdict == kernel.VOLTAGE_COLLAPSE:
            return f"bus {self.case.network.names[np.nan_to_num(abs(outcome.last_voltage)).argmin()]}"
        if outcome.verdict == kernel.SPLIT:
            closed = zip(system.branches, self._closed(happened), strict=True)
            parts = connected_parts(system.bus_index, [(b.from_bus, b.to_bus) for b, on in closed if on])
            return bus_list([bus for part in sorted(parts, key=len)[:-1] for bus in part])
        return ""
