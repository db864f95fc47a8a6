"""The secure loss: the largest loss that an operating point can bear before the frequency meets a level.

Shed load is a staircase with no slope to follow. The loss at which a stage would just act moves smoothly
with every unit's reserve and inertia, so that is what is measured, with each unit's part in it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from dynsr.dynamics import runner
from dynsr.dynamics.batch import Batch, Outcome
from dynsr.dynamics.fleet import Fleet
from dynsr.dynamics.playback import power_change_mw
from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Indices
from dynsr.simulation.crossing import crossings
from dynsr.simulation.evaluator import FINEST_DRAW_HALVINGS, Evaluator
from dynsr.simulation.ranges import Scenario
from dynsr.simulation.simulator import Disturbances, Points

DEEPEST_PU = -0.5
"""A measurement follows the frequency on past the collapse, down to this."""
PROBES, PROBE_SHARE = 24, 1e-3
"""The instants at which a small extra loss is tried, and its size as a share of the secure loss."""
AROUND_GUESS, ABOVE_GUESS = (0.7, 0.97, 1.03, 1.4), (1.0, 1.1, 1.25)
AROUND_ESTIMATE = (0.99, 0.9995, 1.0, 1.0005, 1.01)
"""The first losses to try, as factors."""
NO_LOSS = 1e-4
"""Of the load."""
LONGEST_STRIDE = 4
"""Of time steps, when a slow fall is played back to the governors."""


class Tolerance(NamedTuple):
    """A secure loss is found within this share of itself, or until the frequency is this near the level."""

    share: float
    hz: float


FINE, COARSE, SPREAD = Tolerance(3e-5, 2e-5), Tolerance(5e-4, 3e-4), Tolerance(5e-3, 1e-3)


class Level(NamedTuple):
    """A frequency that an outage may or may not reach, or a limit on its slope."""

    measure: Literal["nadir", "settled", "rocof"]
    value: float
    """Hz, or Hz/s."""
    scenario: Scenario
    dwell_s: float = 0.0
    """How long the frequency must stay below it to count."""
    stages: int = 0
    """How many of the shedding stages act meanwhile."""
    shed_mw: float | None = None
    """What reaching it sheds; None for a limit, which must not be reached."""
    excused: frozenset[int] = frozenset()
    """The outages that a limit does not bind."""
    is_a_stage: bool = False


class Fall(NamedTuple):
    """The frequency after the secure loss, up to the moment at which it meets the level.

    A small loss at time t moves the frequency at that moment by a share W(t) of what it would at 0 s.
    A unit whose power changes by ΔP(t) therefore makes up for a loss of −∫ΔP dW.
    """

    frequency_hz: Array
    step_s: float
    weights: Array
    """−dW, for each step."""
    factors: Array
    """On inertia, load damping and delivered response."""
    critical_s: float
    lowest_hz: float
    """It is the level, unless a little more loss would make the frequency fall at once."""

    def support_mw(self, fleet: Fleet, p_mw: Array, reserve_mw: Array) -> tuple[Array, float]:
        """The loss that each unit makes up for, for [trial, unit] arrays; and that of one more MW·s."""
        (inertia, _, delivery), speed_pu = self.factors, self.frequency_hz / fleet.system.nominal_hz - 1
        power_mw = delivery * power_change_mw(
            fleet, self.frequency_hz, self.step_s, p_mw, reserve_mw, inertia
        )
        by_sample = (np.append(self.weights, 0) + np.insert(self.weights, 0, 0)) / 2
        per_mws = max(float(-2 * inertia * self.weights @ np.diff(speed_pu) / self.step_s), 0.0)
        damping_mw = -fleet.damping_mw * (speed_pu @ by_sample)
        return power_mw @ by_sample + per_mws * fleet.inertia_mws + damping_mw, per_mws


class Margins:
    """Experiments at one operating point. Case k is the outage `outages[k]` against `levels[k]`."""

    def __init__(
        self, evaluator: Evaluator, point: OperatingPoint, outages: Sequence[int], levels: Sequence[Level]
    ) -> None:
        simulator, ranges, system = evaluator.simulator, evaluator.ranges, evaluator.system
        self._evaluator, self._fleet, self.point, self.levels = evaluator, simulator.fleet, point, levels
        self._level_hz = np.array([level.value for level in levels])
        self._settles = np.array([level.measure == "settled" for level in levels])
        distinct, which = np.unique(outages, return_inverse=True)
        # One more event for each run, to be a loss at a chosen time.
        events = evaluator.outages.events.of_runs(distinct)
        spare = Disturbances.of(system, [[]] * len(distinct))
        events = Disturbances._make(np.hstack(pair) for pair in zip(events, spare, strict=True))
        batch = simulator.batch(Points.of([point]), np.zeros(len(distinct), dtype=int), events).of_runs(which)

        self._first = len(simulator.stages)
        self._spare = self._first + events.unit.shape[1] - 1
        after_s = batch.switches.after_s.copy()
        after_s[:, : self._first][np.arange(self._first) >= [[level.stages] for level in levels]] = np.inf
        switches = batch.switches._replace(after_s=after_s)
        self._batch = replace(
            batch,
            switches=switches,
            collapse_pu=DEEPEST_PU,
            dwell_s=np.array([level.dwell_s for level in levels]),
            takeover_s=ranges.takeover_s,
        ).under(np.array([ranges.factors(level.scenario) for level in levels]))
        self.output_mw = evaluator.outages.total(point.p_mw)[distinct][which]
        self.loss_mw = self.output_mw - switches.power_mw[:, self._first : self._spare].sum(axis=1)
        """With the change in network losses."""
        lowest_hz = min((level.value for level in levels if level.measure != "rocof"), default=0.0)
        largest = self._batch.of_runs(np.argsort(-self.loss_mw, kind="stable")[:16])
        self._halvings = runner.halvings_needed(self._fleet, largest, FINEST_DRAW_HALVINGS, lowest_hz)
        self._halvings -= evaluator.rough
        # Where short steps are needed, they only refine the secure loss. Its slopes do not need them.
        self._quick_halvings = min(self._halvings, 0)

    def _losing(self, cases: Indices, loss_mw: Array) -> Batch:
        batch, more_mw = self._batch.of_runs(cases), loss_mw - self.loss_mw[cases]
        batch.switches.power_mw[:, self._first] -= more_mw
        return replace(batch, takeover_mw=np.maximum(batch.takeover_mw + more_mw, 0) * ~self._settles[cases])

    def _measured_hz(self, cases: Indices, outcome: Outcome) -> Array:
        return np.where(self._settles[cases], outcome.final_hz, outcome.sustained_hz)

    def secure_loss_mw(self, cases: Indices, guess_mw: Array, factors: Array | None = None) -> Array:
        """The loss, in place of the outage's own, at which the frequency just meets the level.

        With other `factors` than the level's own, it is only wanted for a spread.
        """

        def clearance_hz(halvings: int, loss_mw: Array, runs: Indices) -> Array:
            batch = self._losing(cases[runs], loss_mw)
            outcome = runner.run_once(
                self._fleet, batch if factors is None else batch.under(factors[runs]), halvings
            )
            return self._measured_hz(cases[runs], outcome) - self._level_hz[cases[runs]]

        def found_mw(halvings: int, tried_mw: Array, tolerance: Tolerance) -> Array:
            most_mw = 2 * self._evaluator.system.load_mw
            return crossings(
                partial(clearance_hz, halvings), np.minimum(tried_mw, most_mw), most_mw, *tolerance
            )

        if factors is not None:
            return found_mw(self._quick_halvings, np.outer(guess_mw, ABOVE_GUESS), SPREAD)
        tolerance = COARSE if self._evaluator.rough or self._halvings > 0 else FINE
        secure_mw = found_mw(self._quick_halvings, np.outer(guess_mw, AROUND_GUESS), tolerance)
        if self._halvings > 0:
            secure_mw = found_mw(self._halvings, np.outer(secure_mw, AROUND_ESTIMATE), tolerance)
        return secure_mw

    def spreads_mw(self, cases: Indices, secure_loss_mw: Array) -> Array:
        """[case, factor]: how much more each could lose, with one factor at the high end of its range."""
        factors = np.tile(self._evaluator.ranges.at(np.eye(3)), (len(cases), 1))
        higher_mw = self.secure_loss_mw(cases.repeat(3), secure_loss_mw.repeat(3), factors).reshape(-1, 3)
        spreads_mw = higher_mw - secure_loss_mw[:, None]
        return np.maximum(spreads_mw, 1e-3 * np.maximum(spreads_mw.max(axis=1, keepdims=True), 1e-3))

    def falls(self, cases: Indices, secure_loss_mw: Array) -> list[Fall]:
        batch = self._losing(cases, secure_loss_mw)
        horizon_s, base = batch.horizon_s, runner.run_once(self._fleet, batch, 0, traces=True)
        lowest_s = np.maximum(base.nadir_time_s + batch.dwell_s / 2, 2 * batch.time_s[1])
        critical_s = np.where(self._settles[cases], horizon_s, lowest_s)
        if critical_s.max() > horizon_s:
            batch = replace(batch, horizons_traced=int(np.ceil(critical_s.max() / horizon_s)))
            base = runner.run_once(self._fleet, batch, 0, traces=True)

        # The last two runs have no probe. The very last loses that much more from the start, which slower
        # reserve then replaces too.
        probe_s = np.outer(critical_s, [*np.linspace(0, 1, PROBES + 1), 0])
        size_mw = PROBE_SHARE * np.maximum(secure_loss_mw, 1e-3)[:, None]
        place, runs = np.arange(PROBES + 2), cases.repeat(PROBES + 2)
        probed = self._losing(runs, (secure_loss_mw[:, None] + size_mw * (place > PROBES)).ravel())
        probed.switches.after_s[:, self._spare] = probe_s.ravel()
        probed.switches.power_mw[:, self._spare] = -(size_mw * (place < PROBES)).ravel()
        moved_hz = self._measured_hz(runs, runner.run_once(self._fleet, probed, self._quick_halvings))
        effects_hz = moved_hz.reshape(probe_s.shape)[:, PROBES, None] - moved_hz.reshape(probe_s.shape)

        found, lowest_hz = [], self._measured_hz(cases, base)
        for k, (times_s, (*effect_hz, whole_hz)) in enumerate(zip(probe_s[:, :-1], effects_hz, strict=True)):
            share = np.clip(effect_hz / whole_hz, -2, 3) if whole_hz > 1e-9 else 1 - times_s / times_s[-1]
            stride = min(2 ** max(-self._halvings, 0), LONGEST_STRIDE) if times_s[-1] > horizon_s / 2 else 1
            time_s, frequency_hz = batch.time_s[::stride], base.frequency_hz[k, ::stride]
            samples = min(int(np.ceil(times_s[-1] / time_s[1])) + 1, len(time_s))
            weights = -np.diff(np.interp(time_s[:samples], times_s, share))
            if secure_loss_mw[k] < NO_LOSS * self._evaluator.system.load_mw:
                # A grid that can bear no loss at all shows no fall to learn from. Reserve is worth at most
                # what it delivers in the end, with the frequency standing at the level.
                samples, times_s[-1] = len(time_s), time_s[-1]
                frequency_hz = np.append(frequency_hz[0], np.full(samples - 1, self._level_hz[cases[k]]))
                weights = np.append(np.zeros(samples - 2), 1.0)
            found.append(
                Fall(
                    frequency_hz[:samples],
                    time_s[1],
                    weights,
                    batch.factors[k],
                    float(times_s[-1]),
                    lowest_hz[k],
                )
            )
        return found
