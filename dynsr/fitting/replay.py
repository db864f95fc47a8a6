"""One recorded event beside its simulation, at any values of the parameters."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dynsr.dynamics import runner
from dynsr.dynamics.batch import Batch
from dynsr.fitting.onset import LEAD_IN_S, direction, find_onset, require_no_gap
from dynsr.fitting.parameters import FACTORS, Parameter, with_named
from dynsr.formats.measured import Measured
from dynsr.model import Event, Fault, InputError, OperatingPoint, System
from dynsr.model.fields import Array, Indices
from dynsr.simulation.simulator import Disturbances, Points, Simulator

CLEAR_S = 1.0
"""The frequency before an event is read this far ahead of the onset that was first found, and earlier."""
SLACK_S = 2.0
"""How far the fit may move an onset, or one step of the recording if that is more."""
FINEST_S, MOST_BINS = 0.02, 100
SMOOTHED_S = 0.25
"""A drop is that of the mean over this time, since noise deepens the lowest single sample."""
FACTOR_STEP, NAMED_STEP = 1e-3, 1e-2
LEAST_SAMPLES = 2
MOST_HALVINGS = 3


class Scene(NamedTuple):
    """The grid as it was, and what it lost."""

    system: System
    point: OperatingPoint
    events: list[Event]
    inertia_ratio: float
    """Of the inertia that was reported for the event to that of the system's units."""
    losses: bool
    area: str | None


class Misfit(NamedTuple):
    """Simulated less recorded, in Hz, once the onset and the starting frequency are matched."""

    residual: Array
    jacobian: Array
    """[bin, parameter]"""
    matching: Array
    """[bin, 2] twice: the matching takes `matching[0] @ matching[1].T` of any error away."""
    onset_s: float = np.nan
    initial_hz: float = np.nan


def _place_of(area: str | None, names: Sequence[str]) -> int:
    if not names[1:]:
        return 0
    if area not in names:
        problem = "there is no such area" if area else "this event leaves several areas"
        remedy = f"Name the one in which it was recorded: {', '.join(names)}"
        raise InputError(Fault(problem, remedy, column="area", value=area))
    return names.index(area)


class Replay:
    """An event that is known only by its drop."""

    bins_s = np.zeros(1)
    onset_s = initial_hz = np.nan
    matched = 0
    """How many numbers of its own the fit takes from it."""

    def __init__(self, name: str, scene: Scene, parameters: Sequence[Parameter], horizon_s: float) -> None:
        self.name, self.scene, self.parameters, self.horizon_s = name, scene, parameters, horizon_s
        self.stated = np.array([parameter.stated for parameter in parameters])
        self.drop_hz, self._scale = np.nan, np.array([scene.inertia_ratio, 1.0, scene.system.delivery])
        self._prepare(scene.system, horizon_s)
        batch = self._run_of(tuple(self.stated[len(FACTORS) :]))[1]
        self.loss_mw = float(batch.takeover_mw[0])
        if parts := batch.parts:
            self.loss_mw = float((parts.lost_mw - parts.export_mw)[0, parts.watched[0]])
        self.stated_hz = self.changes_hz(self.stated[None])[0]
        if not self.stated_hz.any():
            raise InputError(Fault("this event does not move the simulated frequency", "Give what was lost"))
        self.way = direction(self.stated_hz)

    def _prepare(self, system: System, lasts_s: float) -> None:
        @lru_cache(maxsize=len(self.parameters))
        def run_of(named: tuple[float, ...]) -> tuple[Simulator, Batch]:
            changed = with_named(system, self.parameters, np.array([1.0] * len(FACTORS) + [*named]))
            changed = changed.replace(load_damping=changed.load_damping or 1.0)
            simulator = Simulator(changed, lasts_s, self.scene.losses)
            events = Disturbances.of(changed, [self.scene.events])
            batch = simulator.batch(Points.of([self.scene.point]), np.zeros(1, int), events)
            (after,) = simulator.splits.of_runs(events.branch)
            return simulator, batch.watching(np.array([_place_of(self.scene.area, after.names)]))

        self._run_of = run_of
        simulator, batch = run_of(tuple(self.stated[len(FACTORS) :]))
        self.model_s = batch.time_s
        # One step for all values, so that differences between runs are smooth. Half the inertia tries it.
        light = batch.under(self.stated[: len(FACTORS)] * self._scale * [0.5, 1.0, 1.0])
        self._halvings = runner.halvings_needed(simulator.fleet, light, MOST_HALVINGS)

    def changes_hz(self, values: Array) -> Array:
        """[run, sample]: the frequency less that at the start, for each row of values."""
        return self._simulated(values)[0]

    def _simulated(self, values: Array) -> tuple[Array, Array]:
        """Those changes, and how many switches acted in each run."""
        found, acted = np.empty((len(values), len(self.model_s))), np.empty((len(values), 1))
        named = list(map(tuple, values[:, len(FACTORS) :].tolist()))
        for key in dict.fromkeys(named):
            rows = np.flatnonzero([one == key for one in named])
            simulator, batch = self._run_of(key)
            factors = values[rows, : len(FACTORS)] * self._scale
            batch = batch.of_runs(np.zeros(len(rows), int)).under(factors)
            outcome = runner.run_once(simulator.fleet, batch, self._halvings, traces=True)
            found[rows] = outcome.frequency_hz - outcome.frequency_hz[:, :1]
            acted[rows, 0] = np.isfinite(outcome.acted_s).sum(axis=1)
        return found, acted

    def reframe(self, misfit: Misfit) -> bool:
        return False

    def settle(self, misfit: Misfit) -> None:
        """A drop alone has no onset."""

    def drops_hz(self, values: Array) -> Array:
        """How far the frequency moves, in the way that the event takes it."""
        return (self.way * self.changes_hz(values)).max(axis=1)

    def screened(self, values: Array) -> tuple[Array, Array]:
        """For each row of values, roughly the mean square of the misfit, and how many switches acted."""
        changes_hz, acted = self._simulated(values)
        return self._costs(changes_hz), acted

    def _costs(self, changes_hz: Array) -> Array:
        return ((self.way * changes_hz).max(axis=1) - self.drop_hz) ** 2

    def misfit(self, values: Array, free: Indices) -> Misfit:
        """Its sum of squares is a mean over time, so that each event counts alike at any sampling rate."""
        rows, steps = self._stepped(values, free)
        drops_hz = self.drops_hz(rows)
        return Misfit(
            drops_hz[:1] - self.drop_hz, ((drops_hz[1:] - drops_hz[0]) / steps)[None], np.zeros((2, 1, 2))
        )

    def _stepped(self, values: Array, free: Indices) -> tuple[Array, Array]:
        steps = np.where(free < len(FACTORS), FACTOR_STEP, NAMED_STEP)
        steps *= np.where(values[free] + steps > [self.parameters[k].highest for k in free], -1, 1)
        return np.vstack([values, values + np.eye(len(values))[free] * steps[:, None]]), steps


class TraceReplay(Replay):
    """An event with a recording. Times count from the start that was given for it."""

    def match(self, trace: Measured, search_s: float, file: str) -> None:
        self._given = trace, search_s, file
        self._frame(find_onset(trace, self.model_s, self.stated_hz, search_s, file))

    def reframe(self, misfit: Misfit) -> bool:
        """An onset that was found by the stated values may be well off. True if the samples have changed."""
        if moved := abs(misfit.onset_s - self.onset_s) > CLEAR_S / 2:
            self._frame(misfit.onset_s)
        return moved

    def _frame(self, onset_s: float) -> None:
        self.onset_s, (trace, search_s, file) = onset_s, self._given
        require_no_gap(trace, onset_s - FINEST_S, onset_s + self.horizon_s, file)
        known = np.isfinite(trace.frequency_hz)
        time_s, frequency_hz = trace.time_s[known], trace.frequency_hz[known]
        slack_s = max(SLACK_S, float(np.median(np.diff(time_s))))
        self._onsets_s = max(onset_s - slack_s, -search_s, time_s[0]), min(onset_s + slack_s, search_s)
        first_s = min(
            onset_s - CLEAR_S - LEAD_IN_S,
            time_s[max(np.searchsorted(time_s, self._onsets_s[0], "right") - 1, 0)],
        )
        kept = (time_s >= first_s) & (time_s <= onset_s + self.horizon_s)
        _, slots = np.unique(np.round((time_s[kept] - time_s[0]) / FINEST_S + 1e-6), return_inverse=True)
        self.time_s, self.frequency_hz = (
            np.bincount(slots, values[kept]) / np.bincount(slots) for values in (time_s, frequency_hz)
        )
        if np.count_nonzero(self.time_s > onset_s) < LEAST_SAMPLES:
            problem = f"it has fewer than {LEAST_SAMPLES} samples inside the event"
            raise InputError(Fault(problem, "Give a finer recording or a longer horizon", file))
        before = max(np.count_nonzero(self.time_s <= onset_s - CLEAR_S), 1)
        size = -(-len(self.time_s) // MOST_BINS)
        self._firsts = np.r_[0:before:size, before : len(self.time_s) : size]
        self.bins_s = self._binned(self.time_s)
        self._lead = np.diff(self._firsts, append=len(self.time_s)) * (self._firsts < before) / before
        self.has_lead_in = time_s[0] <= onset_s - CLEAR_S
        self.matched = 1 + (self._onsets_s[1] > self._onsets_s[0])

        self.initial_hz = float(self.frequency_hz[:before].mean())
        self.drop_hz = float(self._drops(self.frequency_hz - self.initial_hz))
        self._prepare(self.scene.system.replace(initial_hz=self.initial_hz), self.horizon_s + slack_s)

    def settle(self, misfit: Misfit) -> None:
        """Take the onset that suits the fit, for the drops and the picture."""
        self.onset_s, self.initial_hz = misfit.onset_s, misfit.initial_hz
        self.drop_hz = float(self._drops(self.frequency_hz - self.initial_hz))

    def sampled_hz(self, values: Array) -> Array:
        return np.array([self._at(row, self.onset_s) for row in self.changes_hz(values)])

    def drops_hz(self, values: Array) -> Array:
        """As the recorder would have seen them."""
        return self._drops(self.sampled_hz(values))

    def _costs(self, changes_hz: Array) -> Array:
        sampled_hz = np.array([self._at(row, self.onset_s) for row in changes_hz])
        return (self._levelled(sampled_hz - self.frequency_hz) ** 2).mean(axis=1)

    def misfit(self, values: Array, free: Indices) -> Misfit:
        rows, steps = self._stepped(values, free)
        changes_hz = self.changes_hz(rows)
        onset_s = self._best_onset_s(changes_hz[0])
        sampled_hz = np.array([self._at(row, onset_s) for row in changes_hz])
        earlier, later = (self._at(changes_hz[0], onset_s + way * FINEST_S / 2) for way in (-1, 1))
        slope = self._levelled(later - earlier) * (self._onsets_s[0] < onset_s < self._onsets_s[1])
        slope /= max(float(np.linalg.norm(slope)), 1e-12)
        columns = np.vstack(
            [sampled_hz[0] - self.frequency_hz, (sampled_hz[1:] - sampled_hz[0]) / steps[:, None]]
        )
        initial_hz = -float(self._binned(columns[0]) @ self._lead)
        columns = self._levelled(columns) / np.sqrt(len(slope))
        columns -= np.outer(columns @ slope, slope)
        taken = np.column_stack([np.ones(len(slope)), slope])
        measures = np.column_stack([self._lead, slope - slope.sum() * self._lead])
        return Misfit(columns[0], columns[1:].T, np.array([taken, measures]), onset_s, initial_hz)

    def _best_onset_s(self, change_hz: Array) -> float:
        """By ever finer grids, as the corner at the onset leaves the misfit with corners too."""
        low_s, high_s = self._onsets_s
        for _ in range(4):
            onsets_s = np.linspace(low_s, high_s, 13)
            misses = self._levelled(self._at(change_hz, onsets_s[:, None]) - self.frequency_hz)
            best = int((misses**2).sum(axis=1).argmin())
            low_s, high_s = onsets_s[max(best - 1, 0)], onsets_s[min(best + 1, len(onsets_s) - 1)]
        return float(onsets_s[best])

    def _at(self, change_hz: Array, onset_s: Array | float) -> Array:
        return np.interp(self.time_s - onset_s, self.model_s, change_hz)

    def _binned(self, samples: Array) -> Array:
        return np.add.reduceat(samples, self._firsts, axis=-1) / np.diff(
            self._firsts, append=len(self.time_s)
        )

    def _levelled(self, samples: Array) -> Array:
        binned = self._binned(samples)
        return binned - (binned @ self._lead)[..., None]

    def _drops(self, changes_hz: Array) -> Array:
        count = min(max(round(SMOOTHED_S / np.median(np.diff(self.time_s))), 1), len(self.time_s))
        means = np.lib.stride_tricks.sliding_window_view(changes_hz, count, axis=-1).mean(axis=-1)
        return (self.way * means).max(axis=-1)
