"""What the outages of an operating point do. Dispatch, schedule and planning ask only here."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dynsr.allocation.loss import RISE
from dynsr.dynamics import runner
from dynsr.dynamics.batch import Batch, Outcome
from dynsr.grid.ac import Diverged
from dynsr.model import Fault, InputError, Note, OperatingPoint, System
from dynsr.model.fields import Array, Flags, Indices
from dynsr.simulation.assumptions import swing_warnings
from dynsr.simulation.loading import HorizonFlows, Loading, is_rated, overload_warnings
from dynsr.simulation.options import Options
from dynsr.simulation.outages import ContingencyBatch, Outages, happened_s
from dynsr.simulation.ranges import STATED, Ranges, Scenario
from dynsr.simulation.simulator import Simulator
from dynsr.simulation.unhandled import refuse_unhandled

if TYPE_CHECKING:
    from dynsr.dynamics.network.case import Settings
    from dynsr.simulation.network import NetworkSimulator

CLOSE_HZ = 2e-3
CLOSE_HALVINGS = 2
"""A run that comes within CLOSE_HZ of a limit or a relay is confirmed, from this step on."""
FINEST_DRAW_HALVINGS = 3
MOST_REMEMBERED = 64
SCREENED_AT_ONCE = 32
SAFE_SHARE = 0.8
"""An outage does no harm if it goes less than this share of the way to a relay or a limit."""


class Evaluator:
    """A `rough` one draws at twice the step, and simulates outages by size until the rest can do no harm."""

    def __init__(self, system: System, options: Options, rough: bool = False) -> None:
        refuse_unhandled(system)
        self.system, self.options, self.ranges = system, options, Ranges(system, options.uncertainty)
        self.simulator = Simulator(system, options.horizon_s, options.losses, options.rocof_window_s)
        self.outages = Outages(system, options.all_infeeds)
        self.may_rise = bool(options.max_peak_hz or (self.outages.credible & self.outages.goes[RISE]).any())
        """A high frequency is limited, or some credible outage can cause one."""
        self._known: dict[tuple[bool, bytes], Evaluation] = {}
        self.settings: Settings | None = None
        """Of the network model, while that is the judge."""
        self.rough = rough
        self.first_stage_hz = max([system.collapse_threshold_hz, *(row.threshold_hz for row in system.ufls)])
        self.harmless_hz = system.start_hz - SAFE_SHARE * (system.start_hz - self.first_stage_hz)
        self.harmless_peak_hz = system.start_hz + SAFE_SHARE * (
            system.collapse_high_threshold_hz - system.start_hz
        )
        self.watched: set[int] = set()
        """Outages that the network has found deep or unstable, and that it runs for every point."""
        if options.local_limits and options.model == "uniform":
            remedy = "Choose the network model (--model network), or leave it out"
            raise InputError(
                Fault("the uniform model has one frequency", remedy, subject="option local_limits")
            )
        if options.of_the_model != Options().of_the_model:
            from dynsr.simulation.network_options import network_settings  # slow to import, like all below

            self.settings = network_settings(**options.of_the_model)
            # A fuller response loads a weak tie harder, so the worst corner need not be the least stable.
            self.ranges.survived = tuple(dict.fromkeys((self.ranges.worst, STATED)))

    @cached_property
    def network(self) -> "NetworkSimulator":
        from dynsr.simulation.network import NetworkSimulator

        return NetworkSimulator(self.system, self.options.horizon_s, self.options.rocof_window_s)

    def __call__(self, point: OperatingPoint) -> "Evaluation":
        if self.settings is None:
            return self.uniform(point)
        from dynsr.simulation.network_evaluation import NetworkEvaluation

        return self._remembered(NetworkEvaluation, point)

    def flows_mw(self, point: OperatingPoint, outages: Indices) -> Array:
        """[branch, outage] at the horizon; NaN for one that is not possible, or not survived."""
        evaluation, flows_mw = self(point), np.full((len(self.system.branches), len(outages)), np.nan)
        if (known := np.isin(outages, evaluation.outage)).any():
            flows_mw[:, known] = evaluation.flows_mw(np.searchsorted(evaluation.outage, outages[known]))
        return flows_mw

    def unstable_outages(self, p_mw: Array) -> set[str] | None:
        """Those that lose synchronism or voltage with all headroom as reserve; None with no power flow."""
        try:
            table = self.network.at(
                OperatingPoint.of(self.system, p_mw, np.full(len(p_mw), np.inf)), self.settings
            ).outages()
        except (Diverged, InputError):
            return None
        return set(
            table["outage"][table["credible"] & ~table["instability"].isin(["", "frequency collapse"])]
        )

    def uniform(self, point: OperatingPoint) -> "Evaluation":
        return self._remembered(Evaluation, point)

    def _remembered(self, kind: "type[Evaluation]", point: OperatingPoint) -> "Evaluation":
        arrays = point.p_mw, point.reserve_mw, point.reserve_down_mw, point.online, point.link_mw
        key = kind is Evaluation, np.concatenate(arrays).tobytes()
        self._known[key] = self._known.pop(key) if key in self._known else kind(self, point)
        if len(self._known) > MOST_REMEMBERED:
            del self._known[next(iter(self._known))]
        return self._known[key]


class JudgedShed(NamedTuple):
    """An outage's mean shed over the ranges, and the chances that it sheds any and that it collapses."""

    shed_mw: float
    sheds: float
    collapses: float


class Evaluation:
    """Every possible outage of one point, a row each. Each is simulated when it is first asked about."""

    def __init__(self, evaluator: Evaluator, point: OperatingPoint) -> None:
        self.evaluator, self.point, self.ranges = evaluator, point, evaluator.ranges
        self._runs = ContingencyBatch(evaluator.simulator, evaluator.outages, point)
        self._batch = replace(self._runs.batch, takeover_s=self.ranges.takeover_s)
        self.outage = self._runs.outage
        self.probability = evaluator.outages.weights(point.online)[self.outage]
        self.credible = evaluator.outages.credible[self.outage]
        self._screens, self._estimated = evaluator.rough and evaluator.settings is None, False
        self._tables: dict[Scenario, pd.DataFrame] = {}
        self._reached: dict[Scenario, Flags] = {}
        self.risks: dict[object, object] = {}
        """What `Risk.of` has found."""
        self.failure = ""
        """Why the point cannot be simulated, if it cannot."""
        self.stable_below_mw: dict[int, float] = {}
        """For each outage that is unstable, an output at which it may not be."""

    def complete(self) -> bool:
        """Judge the outages that were only estimated so far. Says if there were any."""
        estimated, self._screens = self._estimated, False
        if estimated:
            self._estimated = False
            self._tables.clear()
            self.risks.clear()
        return estimated

    def where_limited(self, table: pd.DataFrame, column: str) -> Array:
        """That figure of each outage, at the places where the limits apply."""
        return table[column].to_numpy()

    def excursion_hz(self, table: pd.DataFrame) -> Array:
        """How far each outage takes the frequency from where it was, either way."""
        start_hz = self.evaluator.system.start_hz
        return np.maximum(start_hz - table["nadir_hz"].to_numpy(), table["peak_hz"].to_numpy() - start_hz)

    def limited(self, scenario: Scenario, column: str) -> Array:
        return self.where_limited(self.at(scenario), column)

    def chance_on_network(self, happens: Callable[[pd.DataFrame], Flags]) -> float | None:
        """That the hour has an outage in which it happens, over the ranges. None on the uniform model."""
        return None

    def loss_factors(self, scenario: Scenario, column: str | None) -> Array:
        """On each of the system's losses, for the uniform model to give that figure, or else that fall."""
        return np.ones(len(self.evaluator.outages.names))

    def judged_shed(self, final: bool) -> dict[int, JudgedShed]:
        """By row, where another model overrules the draws."""
        return {}

    def flows_mw(self, rows: Indices) -> Array:
        """[branch, row], at the stated values and at the horizon."""
        return self._horizon_flows(rows)

    @cached_property
    def _horizon_flows(self) -> HorizonFlows:
        simulator, outcome = self.evaluator.simulator, self._to_horizon
        runs = list(map(self.evaluator.outages.events_of, self.outage))
        return HorizonFlows(
            simulator, self.point, runs, happened_s(simulator, outcome, self._runs.events), outcome
        )

    @cached_property
    def loading(self) -> Loading:
        return Loading.of(self.evaluator.simulator.network, len(self.outage), self.flows_mw)

    @property
    def overloads(self) -> pd.DataFrame:
        """Where a credible outage leaves a branch above its emergency rating."""
        return self.loading.overloads_in(self.to_horizon, self.credible)

    @property
    def overload_notes(self) -> tuple[Note, ...]:
        remedy = "" if self.evaluator.options.deliverable else "Give --deliverable to prevent that."
        return tuple(overload_warnings(self.overloads, remedy))

    @property
    def notes(self) -> tuple[Note, ...]:
        if (stated := self.to_horizon[self.credible])["swing_hz"].any():
            return (*swing_warnings(stated), *self.overload_notes)
        at_corner = swing_warnings(self.worst[self.credible], " at the worst corner of the ranges")
        return (*at_corner, *self.overload_notes)

    @cached_property
    def to_horizon(self) -> pd.DataFrame:
        """What `simulate` gives: the stated values, up to the horizon."""
        return self.loading.added_to(self._runs.table(self._to_horizon))

    @cached_property
    def _to_horizon(self) -> Outcome:
        return self._confirmed(replace(self._runs.batch, keeps_response=is_rated(self.evaluator.system)))

    def at(self, scenario: Scenario) -> pd.DataFrame:
        """With the takeover. The table gains late_shed_mw, the part of shed_mw after the horizon."""
        if scenario not in self._tables:
            batch = self._batch.under(self.ranges.factors(scenario))
            outcome = (self._screened if self._screens else self._confirmed)(batch)
            self._reached[scenario] = self.reached(outcome)
            late_mw = (self._reached[scenario] & ~self.reached(outcome, by_horizon=True)) @ self.level_mw
            self._tables[scenario] = self._runs.table(outcome).assign(late_shed_mw=late_mw)
        return self._tables[scenario]

    def levels_reached(self, scenario: Scenario) -> Flags:
        self.at(scenario)
        return self._reached[scenario]

    @property
    def worst(self) -> pd.DataFrame:
        return self.at(self.ranges.worst)

    def _screened(self, batch: Batch) -> Outcome:
        """Until `complete`, the smaller outages are taken to go as the least that was simulated."""
        evaluator, outages, options = self.evaluator, self.evaluator.outages, self.evaluator.options
        loss_mw = (outages.total(self.point.p_mw) + outages.fixed_mw)[self.outage]
        size_mw = loss_mw + outages.response_lost(self.point.reserve_mw)[self.outage]
        size_mw[(loss_mw < 0) | ~outages.sudden[self.outage]] = np.inf  # no other outage stands for these
        order, outcome = np.argsort(-size_mw, kind="stable"), Outcome.blank(batch, False)
        start_hz, limit_hz = (
            evaluator.system.start_hz,
            max(options.min_nadir_hz or 0, options.min_settled_hz or 0),
        )
        harmless_hz = max(evaluator.harmless_hz, start_hz - SAFE_SHARE * (start_hz - limit_hz))
        harmless_peak_hz = start_hz + SAFE_SHARE * ((options.max_peak_hz or np.inf) - start_hz)
        for first in range(0, len(order), SCREENED_AT_ONCE):
            runs, rest = order[first : first + SCREENED_AT_ONCE], order[first + SCREENED_AT_ONCE :]
            outcome.put(runs, self._confirmed(batch.of_runs(runs), self.credible[runs]))
            last = runs[-SCREENED_AT_ONCE // 4 :]
            steep = abs(outcome.rocof_hz_s[last]).max() > SAFE_SHARE * (options.max_rocof_hz_s or np.inf)
            harmless = (
                outcome.nadir_hz[last].min() > harmless_hz and outcome.peak_hz[last].max() < harmless_peak_hz
            )
            if len(rest) and harmless and not steep and np.isfinite(size_mw[last]).all():
                outcome.put(rest, outcome.of_runs(runs[-1:].repeat(len(rest))))
                self._estimated = True
                break
        return outcome

    def _confirmed(self, batch: Batch, credible: Flags | None = None) -> Outcome:
        system, options, simulator = self.evaluator.system, self.evaluator.options, self.evaluator.simulator
        outcome = runner.run(simulator.fleet, batch)
        thresholds_hz = [*(stage.threshold_hz for stage in simulator.stages), system.collapse_threshold_hz]
        close = (~self.reached(outcome) & (outcome.nadir_hz[:, None] < np.add(thresholds_hz, CLOSE_HZ))).any(
            axis=1
        )
        close |= abs(outcome.nadir_hz - (options.min_nadir_hz or 0)) < CLOSE_HZ
        close |= abs(outcome.final_hz - (options.min_settled_hz or 0)) < CLOSE_HZ
        for hz in (options.max_peak_hz or 0, system.collapse_high_threshold_hz):
            close |= ~outcome.collapsed & (abs(outcome.peak_hz - hz) < CLOSE_HZ)
        if len(runs := np.flatnonzero(close & (self.credible if credible is None else credible))):
            outcome.put(runs, runner.run(simulator.fleet, batch.of_runs(runs), first=CLOSE_HALVINGS))
        return outcome

    @cached_property
    def level_mw(self) -> Array:
        """What each stage sheds, and then what a collapse sheds beyond them all."""
        shed_mw = [stage.shed_mw for stage in self.evaluator.simulator.stages]
        return np.array([*shed_mw, self.evaluator.system.load_mw - sum(shed_mw)])

    def reached(self, outcome: Outcome, by_horizon: bool = False) -> Flags:
        """[run, level]: each stage that acts, and the collapse, which takes all."""
        stages, end_s = self.evaluator.simulator.stages, self._batch.horizon_s if by_horizon else 1e300
        picked_up_s = outcome.acted_s[:, : len(stages)] - [stage.breaker_s for stage in stages]
        collapsed = outcome.collapsed & (outcome.ended_s <= end_s)
        return np.column_stack([(picked_up_s <= end_s) | collapsed[:, None], collapsed])

    def draw(self, rows: Indices, draws: Array, finer: int = 0) -> Outcome:
        """Those outages, each at its own point of the ranges, at a step that is halved `finer` times more.

        Only short steps are made longer. A large fleet takes twice the step, which is still within 1 mHz.
        """
        batch = self._batch.of_runs(rows).under(self.ranges.at(draws))
        halvings = min(max(self._halvings + finer, min(self._halvings, 0)), FINEST_DRAW_HALVINGS)
        halvings -= self.evaluator.rough
        return runner.run_once(self.evaluator.simulator.fleet, batch, halvings)

    @cached_property
    def _halvings(self) -> int:
        """Draws close in on the very edge at which a relay acts, so each cannot check its own step."""
        deepest = np.argsort(1e3 * ~self.credible - self.excursion_hz(self.worst), kind="stable")[:8]
        batch = self._batch.of_runs(deepest).under(self.ranges.low)
        return runner.halvings_needed(self.evaluator.simulator.fleet, batch, FINEST_DRAW_HALVINGS)
