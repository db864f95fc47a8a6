"""Cuts from a day's LP relaxation. LPs are cheap beside the search for a commitment that follows."""

from collections import defaultdict
from collections.abc import Sequence
from math import log

import numpy as np

from dynsr.model import OperatingPoint
from dynsr.security.effort import Effort
from dynsr.security.limits import size_of
from dynsr.security.master import Master, T
from dynsr.security.response import making_room
from dynsr.security.snapshot import Snapshot
from dynsr.security.watch import Step, Watch

FAR_HZ = 0.15
"""Cuts that were learnt this far beyond a limit say little about what happens at it."""
LIKE_INERTIA = 1.25
"""Periods are alike if their inertia over their largest loss is within this ratio."""


def learn_from_relaxation(master: Master[T], watches: Sequence[Watch], effort: Effort) -> None:
    if not watches[0].criteria.limits or any(watch.learnt_at for watch in watches):
        return
    wanted, shared = set(range(len(watches))), effort.large_day
    for count in range(effort.relaxations):
        if not wanted or (relaxed := master.relaxation([one.rule(Step.PROPOSE) for one in watches])) is None:
            return
        snapshots, points, groups = relaxed.snapshots, relaxed.points, defaultdict(list)
        for t in sorted(wanted):
            groups[_likeness(snapshots[t], points[t]) if shared else t].append(t)
        leaders = {periods[len(periods) // 2]: periods for periods in groups.values()}
        verdicts = {t: watches[t].judge(snapshots[t], points[t]) for t in leaders}
        if not count and not any(verdict.violations for verdict in verdicts.values()):
            return
        far = {t for t, verdict in verdicts.items() if size_of(verdict.violations) > FAR_HZ}
        for t, periods in leaders.items():
            if shared and t in far and not count:
                verdicts[t] = watches[t].judge(snapshots[t], _with_all_reserve(snapshots[t], points[t]))
            watches[t].learn(verdicts[t], None)
            for other in periods:
                watches[other].adopt(watches[t])
        wanted = wanted if shared else far


def _likeness(snapshot: Snapshot, point: OperatingPoint) -> tuple[int, bytes]:
    """How soon the nadir comes decides what each unit is worth, and that follows inertia over loss."""
    outages, fleet = snapshot.outages, snapshot.simulator.fleet
    loss_mw = (outages.total(point.p_mw) + outages.fixed_mw)[outages.credible].max(initial=1e-3)
    inertia_s = max((fleet.inertia_mws + fleet.synthetic_mws) @ point.online / loss_mw, 1e-3)
    return round(log(inertia_s, LIKE_INERTIA)), (snapshot.offers.most_reserve_mw > 0).tobytes()


def _with_all_reserve(snapshot: Snapshot, point: OperatingPoint) -> OperatingPoint:
    reserve_mw = snapshot.offers.most_reserve_mw * point.online
    p_mw = np.where(reserve_mw > 0, making_room(snapshot.offers, point.p_mw, reserve_mw), point.p_mw)
    down_mw = snapshot.offers.reserve_down_mw(p_mw, point.reserve_down_mw) * point.online
    return OperatingPoint(p_mw, reserve_mw, point.online, down_mw)
