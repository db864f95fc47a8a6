"""The secure loss: the largest loss that an operating point can bear before the frequency meets a level.

Shed load is a staircase with no slope to follow. The loss at which a stage would just act moves smoothly
with every unit's reserve and inertia, so that is what is measured, with each unit's part in it.

A loss of load is the mirror image. Its size is counted as positive too, and its level has the other `way`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from dynsr.allocation.loss import FALL, Loss
from dynsr.dynamics import runner
from dynsr.dynamics.batch import NO_UNIT, UNDER, Batch, Outcome
from dynsr.dynamics.fleet import Fleet
from dynsr.dynamics.playback import power_change_mw
from dynsr.model import OperatingPoint, System
from dynsr.model.fields import Array, Flags, Indices
from dynsr.simulation.crossing import crossings
from dynsr.simulation.evaluator import FINEST_DRAW_HALVINGS, Evaluator
from dynsr.simulation.parts import link_settings
from dynsr.simulation.ranges import Scenario
from dynsr.simulation.simulator import Disturbances, Points

DEEPEST_PU = -0.5
"""A measurement follows the frequency on past the collapse, down to this, or as far up."""
PROBES, PROBE_SHARE = 24, 1e-3
"""The instants at which a small extra loss is tried, and its size as a share of the secure loss."""
AROUND_GUESS, ABOVE_GUESS = (0.7, 0.97, 1.03, 1.4), (1.0, 1.1, 1.25)
AROUND_ESTIMATE = (0.99, 0.9995, 1.0, 1.0005, 1.01)
"""The first losses to try, as factors."""
NO_LOSS = 1e-4
"""Of the load."""
LONGEST_STRIDE = 4
"""Of time steps, when a slow fall is played back to the governors."""
STEP_SHARES, RAMP_SHARES = (-2, 3), (-100, 100)
"""The bounds on W(t). Governors keep up with most of a ramp, so beside it a small step does much more."""
JUMP, TIPPING_SHARE = 0.005, 2e-3
"""Where a secure loss leaves this share of the way to the level unused, this much more may trip a relay."""


class Tolerance(NamedTuple):
    """A secure loss is found within this share of itself, or until the frequency is this near the level."""

    share: float
    hz: float


FINE, COARSE, SPREAD = Tolerance(3e-5, 2e-5), Tolerance(5e-4, 3e-4), Tolerance(5e-3, 1e-3)


class Level(NamedTuple):
    """A frequency that an outage may or may not reach, or a limit on its slope."""

    measure: Literal["nadir", "settled", "rocof", "peak"]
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
    way: int = FALL
    """Of the outages that it is measured for. One that falls may overshoot, and so reach a peak."""
    window_s: float = 0.0
    """Over which RoCoF is measured."""
    rocof_hz_s: float = 0.0
    """Of a stage that watches it: the level counts only while this is passed too."""
    area: int = 0
    """Which of those that the outage leaves."""
    stands_for: tuple[int, ...] = ()
    """The stages. It means nothing in an area where they shed no load."""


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
    way: int = FALL
    trips: tuple[tuple[int, int, float, bool], ...] = ()
    """The knock-on trips on the way: the unit, the sample, the share that it loses, and whether it stays."""
    at_relay: bool = False
    """A little more loss would trip a relay, and so pass the level. The weights are then that relay's."""
    area: int = 0
    beyond: tuple["Fall", ...] = ()
    """Where links respond: the frequency of each other area, with the weights of a loss there."""
    per_flow: tuple[tuple[int, float], ...] = ()
    """For each link whose response meets its rating, the secure loss that a MW more of flow adds."""

    def support_mw(
        self, fleet: Fleet, p_mw: Array, reserve_mw: Array, down_mw: Array | None = None
    ) -> tuple[Array, float]:
        """The loss that each unit makes up for, for [trial, unit] arrays; and that of one more MW·s."""
        (inertia, _, delivery), speed_pu = self.factors, fleet.system.speed_pu(self.frequency_hz)
        power_mw = delivery * power_change_mw(
            fleet, self.frequency_hz, self.step_s, p_mw, reserve_mw, inertia, down_mw
        )
        weights, stays = self.way * self.weights, np.ones((len(fleet.mva), len(speed_pu)), bool)
        for unit, sample, _, remains in self.trips:
            stays[unit, sample:] &= remains
        by_sample = stays * (np.append(weights, 0) + np.insert(weights, 0, 0)) / 2
        by_step = -2 * inertia * weights * np.diff(speed_pu) / self.step_s
        inertia_mw = np.maximum(stays[:, 1:] @ by_step, 0.0) * fleet.inertia_mws
        damping_mw = -fleet.damping_mw * (by_sample @ speed_pu)
        support_mw = np.einsum("tus,us->tu", power_mw, by_sample) + inertia_mw + damping_mw
        return support_mw, max(float(by_step.sum()), 0.0)

    def per_load(self, system: System) -> float:
        """The loss that the damping of a MW of load makes up for."""
        speed_pu = system.speed_pu((self.frequency_hz[1:] + self.frequency_hz[:-1]) / 2)
        return float(-self.way * self.factors[1] * system.load_damping * self.weights @ speed_pu)

    @property
    def per_output(self) -> tuple[tuple[int, float], ...]:
        """For each unit that trips on the way, the loss at 0 s that a MW of its output is as bad as."""
        return tuple(
            (unit, self.way * share * float(self.weights[sample:].sum()))
            for unit, sample, share, _ in self.trips
        )


class Margins:
    """Experiments at one operating point. Case k is the outage `outages[k]` against `levels[k]`."""

    def __init__(
        self, evaluator: Evaluator, point: OperatingPoint, outages: Sequence[int], levels: Sequence[Level]
    ) -> None:
        simulator, ranges, system = evaluator.simulator, evaluator.ranges, evaluator.system
        self._evaluator, self._fleet, self.point, self.levels = evaluator, simulator.fleet, point, levels
        self._ways = np.array([level.way for level in levels])
        self._settles = np.array([level.measure == "settled" for level in levels])
        self._sudden = evaluator.outages.sudden[outages]
        distinct, which = np.unique(outages, return_inverse=True)
        # One more event for each run, to be a loss at a chosen time.
        events = evaluator.outages.events.of_runs(distinct)
        spare = Disturbances.of(system, [[]] * len(distinct))
        events = Disturbances._make(np.hstack(pair) for pair in zip(events, spare, strict=True))
        batch = simulator.batch(Points.of([point]), np.zeros(len(distinct), dtype=int), events).of_runs(which)
        self._areas = np.array([level.area for level in levels])
        self.losses: list[Loss] = list(map(evaluator.losses.of, outages, self._areas.tolist()))
        batch = batch.watching(self._areas)

        self._first = len(simulator.stages)
        self._spare = self._first + events.unit.shape[1] - 1
        after_s = batch.switches.after_s.copy()
        after_s[:, : self._first][np.arange(self._first) >= [[level.stages] for level in levels]] = np.inf
        switches = batch.switches._replace(after_s=after_s)
        self._batch = replace(
            batch,
            switches=switches,
            collapse_pu=DEEPEST_PU,
            collapse_high_pu=-DEEPEST_PU,
            dwell_s=np.array([level.dwell_s for level in levels]),
            takeover_s=ranges.takeover_s,
        ).under(np.array([ranges.factors(level.scenario) for level in levels]))
        self.output_mw = np.array([loss.own_mw(point.p_mw) - loss.fixed_mw for loss in self.losses], float)
        power_mw, export_mw = switches.power_mw, np.zeros(len(levels))
        if parts := batch.parts:
            runs = np.arange(len(levels))
            power_mw, export_mw = parts.power_mw[runs, :, self._areas], parts.export_mw[runs, self._areas]
        own_mw = power_mw[:, self._first : self._spare] * ~events.conditional[which, :-1]
        self.loss_mw = self.output_mw - own_mw.sum(axis=1) - export_mw
        """With the change in network losses, and without knock-on trips. Below 0 for a loss of load."""
        # An area that only a link drags down may fail with no loss of its own. Its losses are counted from
        # one as large as its load, so that the secure loss can fall short of that.
        self.loss_mw += self._ways * [
            one.area.load_mw if one.area and one.is_elsewhere else 0 for one in self.losses
        ]
        lowest_hz = min(
            (level.value for level in levels if level.measure in ("nadir", "settled")), default=0.0
        )
        largest = self._batch.of_runs(np.argsort(-abs(self.loss_mw), kind="stable")[:16])
        self._halvings = runner.halvings_needed(self._fleet, largest, FINEST_DRAW_HALVINGS, lowest_hz)
        self._halvings -= evaluator.rough
        # Where short steps are needed, they only refine the secure loss. Its slopes do not need them.
        self._quick_halvings = min(self._halvings, 0)

    def _losing(self, cases: Indices, size_mw: Array) -> Batch:
        batch, ways = self._batch.of_runs(cases), self._ways[cases]
        more_mw = ways * size_mw - self.loss_mw[cases]
        batch.switches.power_mw[:, self._first] -= more_mw
        takeover_mw = batch.takeover_mw + more_mw
        if batch.parts:
            return replace(batch, takeover_mw=takeover_mw)
        takeover_mw = ways * np.maximum(ways * takeover_mw, 0)
        return replace(batch, takeover_mw=takeover_mw * ~self._settles[cases])

    def _clearance(self, batch: Batch, levels: Sequence[Level], halvings: int) -> Array:
        """How far each run keeps from its level, in Hz or Hz/s."""
        traced = [k for k, level in enumerate(levels) if level.rocof_hz_s]
        outcome = runner.run_once(self._fleet, batch, max(halvings, 0) if traced else halvings, bool(traced))
        found = _clearances(outcome, levels)
        for k in traced:
            found[k] = _clearance_in_time(outcome.frequency_hz[k], batch.time_s, levels[k]).min()
        return found

    def secure_loss_mw(self, cases: Indices, guess_mw: Array, factors: Array | None = None) -> Array:
        """The loss, in place of the outage's own, at which the frequency just meets the level.

        With other `factors` than the level's own, it is only wanted for a spread.
        """

        def clearance_hz(halvings: int, loss_mw: Array, runs: Indices) -> Array:
            batch = self._losing(cases[runs], loss_mw)
            batch = batch if factors is None else batch.under(factors[runs])
            return self._clearance(batch, [self.levels[k] for k in cases[runs]], halvings)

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
        batch, own = self._losing(cases, secure_loss_mw), [self.levels[k] for k in cases]
        horizon_s, base = batch.horizon_s, runner.run_once(self._fleet, batch, 0, traces=True)
        clearances = _clearances(base, own)
        relays = self._relays_at_cliffs(cases, secure_loss_mw, base, clearances)
        levels = [relays.get(k, level) for k, level in enumerate(own)]
        if relays:
            batch = replace(batch, dwell_s=np.array([level.dwell_s for level in levels]))
        critical_s = np.array([_critical_s(base, k, batch, level) for k, level in enumerate(levels)])
        if critical_s.max() > horizon_s:
            batch = replace(batch, horizons_traced=int(np.ceil(critical_s.max() / horizon_s)))
            base = runner.run_once(self._fleet, batch, 0, traces=True)
        held_off = np.isinf(base.acted_s) & np.isin(np.arange(len(cases)), list(relays))[:, None]
        probe_s = np.outer(critical_s, np.linspace(0, 1, PROBES + 1))
        effects = self._effects(cases, secure_loss_mw, levels, probe_s, held_off)
        linked = range(batch.parts.load_mw.shape[1] if batch.parts and self._evaluator.losses.coupled else 0)
        further = [self._effects(cases, secure_loss_mw, levels, probe_s, held_off, k) for k in linked[1:]]
        by_flow = self._flow_effects(cases, secure_loss_mw, levels) if linked else np.zeros((len(cases), 0))

        found = []
        for k, (case, times_s, (*effect, whole)) in enumerate(zip(cases, probe_s, effects, strict=True)):
            bounds, level = STEP_SHARES if self._sudden[case] else RAMP_SHARES, own[k]
            share = np.clip(effect / whole, *bounds) if whole > 1e-9 else 1 - times_s / times_s[-1]
            stride = min(2 ** max(-self._halvings, 0), LONGEST_STRIDE) if times_s[-1] > horizon_s / 2 else 1
            time_s, frequency_hz = batch.time_s[::stride], base.frequency_hz[k, ::stride]
            samples = min(int(np.ceil(times_s[-1] / time_s[1])) + 1, len(time_s))
            weights = -np.diff(np.interp(time_s[:samples], times_s, share))
            beyond = []
            for area, far in self._other_areas(case, [one[k] for one in further]) if whole > 1e-9 else ():
                assert base.areas
                far_hz = np.nan_to_num(base.areas.frequency_hz[k, area, ::stride], nan=frequency_hz[0])
                far_share = np.interp(time_s[:samples], times_s, np.clip(far[:-1] / whole, 0, 1))
                far_fall = far_hz[:samples], time_s[1], -np.diff(far_share), batch.factors[k], 0.0, 0.0
                beyond.append(Fall(*far_fall, level.way, area=area))
            if secure_loss_mw[k] < NO_LOSS * self._evaluator.system.load_mw and level.measure != "rocof":
                # A grid that can bear no loss at all shows no fall to learn from. Reserve is worth at most
                # what it delivers in the end, with the frequency standing at the level.
                samples, times_s[-1] = len(time_s), time_s[-1]
                frequency_hz = np.append(frequency_hz[0], np.full(samples - 1, level.value))
                weights = np.append(np.zeros(samples - 2), 1.0)
            found.append(
                Fall(
                    frequency_hz[:samples],
                    time_s[1],
                    weights,
                    batch.factors[k],
                    float(times_s[-1]),
                    level.value
                    + (clearances[k] if level.measure in ("nadir", "settled") else -clearances[k]),
                    level.way,
                    self._trips(batch, k, base.acted_s[k], time_s[:samples]),
                    k in relays,
                    level.area,
                    tuple(beyond),
                    tuple((link, slope) for link, slope in enumerate(by_flow[k].tolist()) if slope),
                )
            )
        return found

    def _effects(
        self,
        cases: Indices,
        secure_loss_mw: Array,
        levels: Sequence[Level],
        probe_s: Array,
        held_off: Flags,
        further: int = 0,
    ) -> Array:
        """[case, probe]: the clearance that a small loss takes at each time; and last, as part of the outage.

        That one grows with any ramp, and slower reserve replaces it too. The probes fall in the area
        that comes `further` after the level's own.
        """
        size_mw = PROBE_SHARE * np.maximum(secure_loss_mw, 1e-3)[:, None]
        place, rows = np.arange(PROBES + 2), np.arange(len(cases)).repeat(PROBES + 2)
        probed = self._losing(cases[rows], (secure_loss_mw[:, None] + size_mw * (place > PROBES)).ravel())
        probed = replace(probed, dwell_s=np.array([level.dwell_s for level in levels])[rows])
        probed.switches.after_s[held_off[rows]] = np.inf
        probed.switches.after_s[:, self._spare] = np.pad(probe_s, ((0, 0), (0, 1))).ravel()
        probed.switches.power_mw[:, self._spare] = -(
            self._ways[cases, None] * size_mw * (place < PROBES)
        ).ravel()
        if further and (parts := probed.parts):
            there = np.arange(len(rows)), self._spare, (parts.watched + further) % parts.count
            parts.power_mw[there] = probed.switches.power_mw[:, self._spare]
        # A probe is itself a step in RoCoF, so that is read from the trace, at the critical time alone.
        traced = np.array([level.measure == "rocof" or level.rocof_hz_s > 0 for level in levels])
        halvings = 0 if traced.any() else self._quick_halvings
        outcome = runner.run_once(self._fleet, probed, halvings, bool(traced.any()))
        moved = _clearances(outcome, [levels[k] for k in rows.tolist()])
        for run in np.flatnonzero(traced[rows]):
            in_time = _clearance_in_time(outcome.frequency_hz[run], probed.time_s, levels[rows[run]])
            moved[run] = np.interp(probe_s[rows[run], -1], probed.time_s, in_time)
        moved = moved.reshape(len(cases), -1)
        return moved[:, PROBES, None] - moved

    def _other_areas(self, case: int, effects: list[Array]) -> list[tuple[int, Array]]:
        """Those that come after the case's own, each with the effects of the probes there."""
        count = int(self._batch.parts.count[case]) if self._batch.parts else 1
        return [((int(self._areas[case]) + k) % count, effects[k - 1]) for k in range(1, count) if effects]

    def _flow_effects(self, cases: Indices, secure_loss_mw: Array, levels: Sequence[Level]) -> Array:
        """[case, link]: what a MW more of flow adds to the secure loss, through the room to respond."""
        system, size_mw = self._evaluator.system, PROBE_SHARE * np.maximum(secure_loss_mw, 1e-3)
        # The runs of a case: as it is, with more loss, and with each link's flow further from its limit.
        steps = np.eye(len(system.links) + 2, len(system.links) + 1, -1)
        rows = np.arange(len(cases)).repeat(len(steps))
        more_mw = size_mw[rows, None] * np.tile(steps, (len(cases), 1))
        batch = self._losing(cases[rows], secure_loss_mw[rows] + more_mw[:, 0])
        assert batch.parts
        inwards = np.where(self.point.link_mw > [np.mean(link.limits_mw) for link in system.links], -1, 1)
        flows_mw = self.point.link_mw + inwards * more_mw[:, 1:]
        batch.parts.links[..., 1:3] = link_settings(system, flows_mw)[..., 1:3]
        found = self._clearance(batch, [levels[k] for k in rows.tolist()], self._quick_halvings)
        moved = found.reshape(len(cases), -1)[:, 1:] - found[:: len(steps), None]
        slopes = inwards * np.clip(moved[:, 1:] / np.maximum(-moved[:, :1], 1e-9), -1, 1)
        return np.where(abs(slopes) > PROBE_SHARE, slopes, 0.0)

    def _relays_at_cliffs(
        self, cases: Indices, secure_loss_mw: Array, base: Outcome, clearances: Array
    ) -> dict[int, Level]:
        """By row: the setting of a relay that a little more loss would trip, and so jump past the level."""
        system, levels = self._evaluator.system, [self.levels[k] for k in cases]
        switches = self._batch.switches
        # Shedding and triggered reserve can only harm by an overshoot.
        overshoots = np.array([(level.measure == "peak") == (level.way == FALL) for level in levels])
        harms = (~switches.sheds & (switches.owner == NO_UNIT)) | overshoots[:, None]
        waiting = harms & np.isinf(base.acted_s) & np.isfinite(switches.after_s[cases])
        spans = [one.value if one.measure == "rocof" else abs(one.value - system.start_hz) for one in levels]
        rows = np.flatnonzero(waiting.any(axis=1) & (clearances > JUMP * np.array(spans)))
        if not len(rows):
            return {}
        tipped = self._losing(cases[rows], secure_loss_mw[rows] * (1 + TIPPING_SHARE))
        acted_s = runner.run_once(self._fleet, tipped, max(self._halvings, 0)).acted_s
        acted_s = np.where(
            waiting[rows], acted_s - np.where(waiting[rows], tipped.switches.after_s, 0), np.inf
        )
        found = {}
        for row, k, first_s in zip(rows.tolist(), acted_s.argmin(axis=1), acted_s.min(axis=1), strict=True):
            at, level = (cases[row], k), levels[row]._replace(window_s=system.rocof_window_s)
            if np.isinf(first_s):
                continue
            hz, hz_s = system.hz(switches.threshold_pu[at]), system.nominal_hz * switches.rocof_pu_s[at]
            level = level._replace(dwell_s=switches.delay_s[at], rocof_hz_s=0.0)
            if np.isinf(hz):
                found[row] = level._replace(measure="rocof", value=hz_s)
            else:
                measure: Literal["nadir", "peak"] = "nadir" if switches.side[at] == UNDER else "peak"
                found[row] = level._replace(measure=measure, value=hz, rocof_hz_s=hz_s)
        return found

    def _trips(
        self, batch: Batch, run: int, acted_s: Array, time_s: Array
    ) -> tuple[tuple[int, int, float, bool], ...]:
        unit, share, stays = (getattr(batch.switches, name)[run] for name in ("unit", "share", "stays"))
        trips = np.flatnonzero((unit != NO_UNIT) & (acted_s > 0) & (acted_s < time_s[-1]))
        first = {int(unit[k]): k for k in trips[np.argsort(-acted_s[trips])]}  # a unit trips only once
        return tuple(
            (u, int(np.searchsorted(time_s, acted_s[k])), float(share[k]), bool(stays[k]))
            for u, k in first.items()
        )


def _clearances(outcome: Outcome, levels: Sequence[Level]) -> Array:
    measures, values = np.array([one.measure for one in levels]), np.array([one.value for one in levels])
    steepest_hz_s = np.minimum(abs(outcome.rocof_hz_s), 1e3 * values)
    return np.select(
        [measures == "nadir", measures == "settled", measures == "peak"],
        [outcome.sustained_hz - values, outcome.final_hz - values, values - outcome.sustained_high_hz],
        values - steepest_hz_s,
    )


def _clearance_in_time(frequency_hz: Array, time_s: Array, level: Level) -> Array:
    """Of a level that watches RoCoF: how far it has kept from being met throughout the dwell up to then."""
    window_s = max(level.window_s, time_s[1])
    rocof_hz_s = abs(frequency_hz - np.interp(time_s - window_s, time_s, frequency_hz)) / window_s
    if level.measure == "rocof":
        clearance = level.value - rocof_hz_s
    else:
        # Each condition may be met from anywhere between two samples.
        each = np.array([frequency_hz - level.value, level.rocof_hz_s - rocof_hz_s])
        each[:, 1:] = np.minimum(each[:, 1:], each[:, :-1])
        clearance = each.max(axis=0)
    samples = int(level.dwell_s / time_s[1]) + 1
    return maximum_filter1d(clearance, samples, mode="nearest", origin=(samples - 1) // 2)


def _critical_s(base: Outcome, run: int, batch: Batch, level: Level) -> float:
    """When the run comes nearest to the level."""
    if level.measure == "settled":
        return batch.horizon_s
    if level.measure == "rocof" or level.rocof_hz_s:
        sample = int(_clearance_in_time(base.frequency_hz[run], batch.time_s, level).argmin())
        return float(batch.time_s[max(sample, 1)])
    turn_s = base.peak_time_s if level.measure == "peak" else base.nadir_time_s
    return float(max(turn_s[run] + level.dwell_s / 2, 2 * batch.time_s[1]))
