"""The frequencies that matter to an outage: each limit, each shedding stage, and the collapse."""

import numpy as np

from dynsr.security.snapshot import Snapshot
from dynsr.simulation.margins import Level

CLEARANCE_HZ = 1e-3
"""Cuts aim this far inside each level, which is more than the kernel's error."""
MOST_STAGES = 8
COLUMNS = {"nadir": "nadir_hz", "settled": "final_hz", "rocof": "rocof_hz_s"}
"""Of a table of outages, for each measure."""


def shedding_levels(snapshot: Snapshot, above_hz: float) -> list[Level]:
    """The stages in order, and then the collapse. Neighbours are taken together if there are very many."""
    collapse_hz, every = snapshot.system.collapse_threshold_hz, snapshot.simulator.stages
    worst = snapshot.ranges.worst
    stages = [stage for stage in every if stage.threshold_hz > max(collapse_hz, above_hz)]
    levels = []
    for part in np.array_split(np.arange(len(stages)), min(len(stages), MOST_STAGES)) if stages else []:
        first, shed_mw = stages[part[0]], sum(stages[k].shed_mw for k in part)
        hz = inside(snapshot, first.threshold_hz)
        levels.append(Level("nadir", hz, worst, first.delay_s, int(part[0]), shed_mw, is_a_stage=True))
    if above_hz < collapse_hz:
        rest_mw = snapshot.system.load_mw - sum(stage.shed_mw for stage in stages)
        hz = inside(snapshot, collapse_hz)
        levels.append(Level("nadir", hz, worst, 0.0, len(every), rest_mw, is_a_stage=True))
    return levels


def inside(snapshot: Snapshot, level_hz: float) -> float:
    return level_hz + min(CLEARANCE_HZ, (snapshot.system.nominal_hz - level_hz) / 10)
