"""Runs a case's outages on the kernel: shares them among threads, and refines the step where needed."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from dynsr.dynamics.batch import TIMED
from dynsr.dynamics.network import kernel
from dynsr.dynamics.network.areas import WHOLE, Lane
from dynsr.dynamics.network.layout import work_from
from dynsr.dynamics.network.outcome import DETAILS, Outcome, growing_swings, local_extremes, recorded_items
from dynsr.dynamics.network.stages import Stages
from dynsr.dynamics.network.switches import CENTRE, Switch, changed_nodes
from dynsr.dynamics.network.vector import LANES
from dynsr.dynamics.runner import STEP_TOLERANCE_HZ
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.progress import counting
from dynsr.runtime.workers import thread_count

FIRST_LEVEL, LAST_LEVEL = kernel.SAMPLE_LEVEL, kernel.SAMPLE_LEVEL - 5
"""Steps of about 20 ms and 0.6 ms. A run whose traces are checked too starts a level lower."""
TRUSTED_FAILURE_LEVEL = kernel.SAMPLE_LEVEL - 2
"""At a longer step, a run may fail only because the step is long."""
LAST_TRACE_LEVEL = kernel.SAMPLE_LEVEL - 3
LOCAL_TOLERANCE, VOLTAGE_TOLERANCE_PU, ANGLE_TOLERANCE_RAD = 0.02, 1.5e-3, 3e-3
"""Between a run and the same at twice the step; the first is a share of the deepest machine's dip."""
QUIET_BATCHES = 2


def _grid(stages: Stages) -> kernel.Grid:
    """With no lanes yet."""
    case, rows, unset = stages.case, stages.rows, np.zeros(0, np.int64)
    ends, links = case.network.near.reshape(2, -1), case.link_ends
    return kernel.Grid(
        np.column_stack([*ends, rows("closed", np.arange(ends.shape[1]))]),
        rows("live", stages.every_bus),
        np.column_stack([case.bus, rows("on", np.arange(len(case.bus)))]),
        rows("link", np.arange(len(links))),
        np.stack([links, rows("frequency", links), rows("infeed", links)], axis=2),
        case.links,
        float(case.settings.response),
        *[unset] * 3,
    )


class Runner:
    def __init__(self, stages: Stages, relays: Sequence[Switch], samples: int) -> None:
        self.stages, self.case, self.samples = stages, stages.case, samples
        self._relays = self._packed([(-1, relay) for relay in relays], 0)
        self._grid = _grid(stages)

    def run(self, runs: Sequence[Sequence[Lane]], details: bool = False) -> list[list[Outcome]]:
        """Halve each run's step until the answer stops moving. Each lane has an outcome."""
        first = FIRST_LEVEL - 1 if details else FIRST_LEVEL
        outcomes, open_runs = self.run_once(runs, first + 1, details), list(range(len(runs)))
        for level in range(first, LAST_LEVEL - 1, -1):
            for run, finer in zip(
                open_runs, self.run_once([runs[k] for k in open_runs], level, details), strict=True
            ):
                for coarse, fine in zip(outcomes[run], finer, strict=True):
                    fine.settled = self._agree(coarse, fine, level)
                outcomes[run] = finer
            open_runs = [run for run in open_runs if not all(one.settled for one in outcomes[run])]
        return outcomes

    def run_once(
        self, runs: Sequence[Sequence[Lane]], level: int, details: bool = False
    ) -> list[list[Outcome]]:
        """At one step, with no check."""
        groups: list[list[Lane]] = []
        for run in runs:
            for together in [run] if self.case.system.links else ([lane] for lane in run):
                if not groups or len(groups[-1]) + len(together) > LANES:
                    groups.append([])
                groups[-1] += together
        outcomes = iter(self._run_groups(groups, level, details))
        return [[next(outcomes) for _ in run] for run in runs]

    def _run_groups(self, groups: Sequence[Sequence[Lane]], level: int, details: bool) -> list[Outcome]:
        integrate, threads = partial(self._integrate, level, details), min(thread_count(), len(groups))
        # How many runs will need a shorter step is not known, so each step has a count of its own.
        step_ms = 1e3 * self.stages.program.spans_s[level]
        message = f"Simulating batches of outages at a step of {step_ms:.2g} ms"
        batches = counting(groups, message) if len(groups) > QUIET_BATCHES else groups
        if threads <= 1:
            return [outcome for group in batches for outcome in integrate(group)]
        pool = ThreadPoolExecutor(threads)
        try:
            results = zip(batches, pool.map(integrate, groups), strict=True)
            return [outcome for _, found in results for outcome in found]
        finally:
            pool.shutdown(cancel_futures=True)

    def _agree(self, coarse: Outcome, fine: Outcome, level: int) -> bool:
        if coarse.verdict != fine.verdict:
            return False
        if fine.verdict not in (kernel.STABLE, kernel.CUT_OFF):
            return (
                level <= TRUSTED_FAILURE_LEVEL
                and abs(coarse.ended_s - fine.ended_s) <= 0.1 * fine.ended_s + 0.02
            )
        tolerance = STEP_TOLERANCE_HZ / self.case.system.nominal_hz
        local = tolerance + LOCAL_TOLERANCE * max(-fine.lowest_speed.min(), fine.peak)
        gaps = [
            (getattr(coarse, name) - getattr(fine, name), tolerance) for name in ("nadir", "peak", "final")
        ]
        gaps += [
            (coarse.lowest_speed.min() - fine.lowest_speed.min(), local),
            (coarse.lowest_pu.min() - fine.lowest_pu.min(), VOLTAGE_TOLERANCE_PU),
        ]
        if fine.details and level > LAST_TRACE_LEVEL:
            apart = {
                name: coarse.details[name] - fine.details[name] for name in ("speed", "voltage", "angle")
            }
            # The two runs' frames differ, which turns all angles alike.
            apart["angle"] -= apart["angle"].mean(axis=1, keepdims=True)
            most = local, VOLTAGE_TOLERANCE_PU, ANGLE_TOLERANCE_RAD
            gaps += zip((np.fmax.reduce(abs(gap), axis=None) for gap in apart.values()), most, strict=True)
        same_relays = np.array_equal(np.isfinite(coarse.acted_s), np.isfinite(fine.acted_s))
        return same_relays and all(abs(gap) <= most for gap, most in gaps)

    def _packed(
        self, switches: Sequence[tuple[int, Switch]], first: int
    ) -> tuple[Indices, Array, Indices, Array, Indices]:
        """Each switch comes with its lane."""
        rows, whole, changes = self.stages.rows, [], list[tuple[Indices, float]]()
        for lane, switch in switches:
            watched = kernel.CENTRE if switch.bus == CENTRE else rows("frequency", switch.bus)
            at = first + len(changes)
            whole.append((switch.side, watched, at, at + len(switch.changes), switch.branch, lane, 0))
            changes += [(rows(name, item), amount) for name, item, amount in switch.changes]
        return (
            np.array(whole, np.int64).reshape(-1, 7),
            np.array(
                [(s.threshold_pu, s.delay_s, s.after_s, s.rocof_pu_s, s.ramp_s) for _, s in switches], float
            ).reshape(-1, 5),
            np.array([row for row, _ in changes], np.int64),
            np.array([amount for _, amount in changes], float),
            np.array([node for _, switch in switches for node in changed_nodes(self.case, switch)], np.int64),
        )

    def _integrate(self, level: int, details: bool, runs: Sequence[Lane]) -> list[Outcome]:
        stages, case = self.stages, self.case
        own = [(lane, switch) for lane, run in enumerate(runs) for switch in run.switches]
        switches = kernel.Switches._make(
            [
                *map(np.concatenate, zip(self._relays, self._packed(own, len(self._relays[2])), strict=True)),
                case.system.rocof_window_s,
            ]
        )
        lanes, timed = switches.whole[:, kernel.LANE], switches.whole[:, kernel.SIDE] == TIMED
        used = (lanes < 0) | (lanes == np.arange(LANES)[:, None])
        names = DETAILS if details else DETAILS[:1]
        rows = [np.array([kernel.CENTRE]), *(stages.rows(name, recorded_items(case, name)) for name in names)]
        edges, measuring = np.cumsum([len(some) for some in rows]), switches.real[:, kernel.STEEPNESS] > 0
        measured, place = np.unique(switches.whole[measuring, kernel.WATCHED], return_inverse=True)
        switches.whole[measuring, kernel.HISTORY] = edges[-1] + place
        recorded, every = np.concatenate([*rows, measured]), 2 if level > kernel.SAMPLE_LEVEL else 1
        results = kernel.Results(
            np.zeros((LANES, kernel.FIGURES)),
            np.where(used & timed, switches.real[:, kernel.AFTER], np.inf),
            np.where(used, np.where(timed, kernel.PICKED_UP, kernel.IDLE), kernel.DONE),
            recorded,
            np.empty((len(runs), (self.samples - 1) // every + 1, len(recorded))),
            np.empty((LANES, stages.branches.first)),
            np.where(used, 0.0, 1.0),
            np.full((LANES, len(case.load)), np.inf),
            np.zeros((LANES, len(case.links))),
            np.tile(case.links[:, kernel.FLOW], (LANES, 1)),
        )
        results.figures[len(runs) :, kernel.VERDICT] = kernel.NO_RUN
        home, end_lanes = np.full(LANES, WHOLE), np.arange(LANES)[:, None, None] + 0 * case.link_ends
        for lane, run in enumerate(runs):
            home[lane], end_lanes[lane] = run.home, lane + run.link_lanes
        grid = self._grid._replace(home=home, end_lanes=end_lanes, group=np.empty(len(case.load), np.int64))
        kernel.integrate(
            stages.program, work_from(stages.start), switches, level, case.collapse_pu, grid, results
        )
        return [self._outcome(results, lane, used[lane], edges, level) for lane in range(len(runs))]

    def _outcome(
        self, results: kernel.Results, lane: int, used: Flags, edges: Indices, level: int
    ) -> Outcome:
        """`edges` are where the centre of inertia, and each of the details, ends among the recorded rows."""
        stages, figures, last = self.stages, results.figures[lane], results.last[lane]
        spans_s, trace = stages.program.spans_s, results.trace[lane, :, : edges[-1]]
        verdict, kept, sample_s = (
            int(figures[kernel.VERDICT]),
            len(trace),
            spans_s[max(level, kernel.SAMPLE_LEVEL)],
        )
        if verdict != kernel.STABLE:
            kept = max(int(np.ceil(figures[kernel.ENDED_S] / sample_s - 1e-6)), 1)
            trace[kept:] = np.nan
        centre, *traces = np.split(trace, edges[:-1], axis=1)
        lowest, steepest = local_extremes(traces[0][:kept], sample_s)
        buses, units = stages.every_bus, np.arange(len(self.case.running))
        on = last[stages.rows("on", units)] > 0
        moved_rad = last[stages.rows("angle", units)] - self.case.start["angle"]
        return Outcome(
            verdict,
            figures[kernel.ENDED_S],
            nadir=figures[kernel.NADIR],
            nadir_s=figures[kernel.NADIR_S],
            peak=figures[kernel.PEAK],
            final=figures[kernel.FINAL],
            rocof_per_s=figures[kernel.ROCOF],
            acted_s=np.where(results.status[lane] >= kernel.PICKED_UP, results.due_s[lane], np.inf)[used],
            lowest_pu=last[stages.rows("lowest", buses)],
            last_voltage=last[stages.rows("re", buses)] + 1j * last[stages.rows("im", buses)],
            last_angle_rad=np.where(on, moved_rad, 0.0),
            centre=centre[:, 0].copy(),
            details=dict(zip(DETAILS, traces, strict=True)) if traces[1:] else {},
            lowest_speed=lowest,
            steepest_per_s=steepest,
            dropped_s=results.dropped_s[lane],
            growing=growing_swings(traces[0], centre) & on[self.case.forming],
            step_s=spans_s[level],
            peak_s=figures[kernel.PEAK_S],
        )
