"""The frequencies that matter to an outage: each limit, each shedding stage, and the collapse."""

import numpy as np

from dynsr.allocation.loss import RISE
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.margins import Level
from dynsr.simulation.ranges import Scenario

CLEARANCE_HZ = 1e-3
"""Cuts aim this far inside each level, which is more than the kernel's error."""
ROCOF_CLEARANCE, SIMULATED_ROCOF_CLEARANCE = 1e-4, 1e-3
"""The same as shares of a RoCoF: at the first instant, which is exact, and later."""
MOST_STAGES = 8
COLUMNS = {"nadir": "nadir_hz", "settled": "final_hz", "rocof": "rocof_hz_s", "peak": "peak_hz"}
"""Of a table of outages, for each measure."""


def shedding_levels(snapshot: Snapshot, above_hz: float) -> list[Level]:
    """The stages in order, and then the collapse. Neighbours are taken together if there are very many.

    Last come those that are in no such order: stages that watch RoCoF, and the collapse at high frequency.
    """
    system, every, worst = snapshot.system, snapshot.simulator.stages, snapshot.ranges.worst
    collapse_hz = system.collapse_threshold_hz
    acting = [k for k, stage in enumerate(every) if stage.threshold_hz > max(collapse_hz, above_hz)]
    plain = [k for k in acting if not every[k].rocof_hz_s]

    def priced(part: list[int]) -> Level:
        shed_mw = sum(every[k].shed_mw for k in part)
        level = stage_level(snapshot, part[0], worst)
        return level._replace(stages=part[0], shed_mw=shed_mw, stands_for=tuple(part))

    parts = np.array_split(plain, min(len(plain), MOST_STAGES)) if plain else []
    levels, apart = [priced(part.tolist()) for part in parts], [priced([k]) for k in acting if k not in plain]
    if above_hz < collapse_hz:
        rest_mw = system.load_mw - sum(every[k].shed_mw for k in acting)
        low_hz, high_hz = inside(snapshot, collapse_hz), inside(snapshot, system.collapse_high_threshold_hz)
        levels.append(Level("nadir", low_hz, worst, 0.0, len(every), rest_mw, is_a_stage=True))
        apart.append(Level("peak", high_hz, worst, 0.0, len(every), system.load_mw, way=RISE))
    return levels + apart


def stage_level(snapshot: Snapshot, index: int, scenario: Scenario) -> Level:
    hz = inside(snapshot, (stage := snapshot.simulator.stages[index]).threshold_hz)
    level = Level("nadir", hz, scenario, stage.delay_s, is_a_stage=True, stands_for=(index,))
    if not stage.rocof_hz_s:
        return level
    hz_s = stage.rocof_hz_s * (1 - SIMULATED_ROCOF_CLEARANCE)
    return level._replace(rocof_hz_s=hz_s, window_s=snapshot.system.rocof_window_s)


def inside(snapshot: Snapshot, level_hz: float) -> float:
    return level_hz + float(np.clip((snapshot.system.start_hz - level_hz) / 10, -CLEARANCE_HZ, CLEARANCE_HZ))
