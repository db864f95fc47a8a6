"""The curves behind `dynamic`. One costs some twenty dispatches, so periods of like demand share it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from math import log
from typing import NamedTuple

import numpy as np

from dynsr.allocation.concave import Concave
from dynsr.allocation.offers import LEAST_OUTPUT_MW
from dynsr.allocation.period import Rule
from dynsr.allocation.reserve import against_interruption_cost
from dynsr.dispatching.curve import Curve
from dynsr.model import InfeasibleError, System
from dynsr.model.fields import Array, Flags
from dynsr.scheduling.window import Window, with_full_stores
from dynsr.security.effort import Effort
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Options

BANDS = 4
LIKE_LOSS = 1.25
"""Periods share a curve only if their largest credible units are within this ratio."""
LINE_TOLERANCE = 0.05
"""Effective reserve is a coarser broken line than for one hour, which keeps the search small."""


class Fit(NamedTuple):
    effective: Concave
    corners_mw: Array
    shed_share: Array
    """Of the load."""
    able: Flags
    """The units whose reserve it knows."""
    largest_mw: float


def typical_periods(system: System) -> list[System]:
    """For each period of the series, the middle one of its band of demand less wind and sun."""
    series = system.series
    assert series is not None
    net_mw = series.net_loads_mw(system.buses)
    width_mw = max(np.ptp(net_mw) * (1 + 1e-9) / BANDS, 0.05 * system.load_mw, 1e-6)
    bands, order = (net_mw - net_mw.min()) // width_mw, np.argsort(net_mw, kind="stable")
    filled, middles = with_full_stores(system), {}
    for band in np.unique(bands):
        members = order[bands[order] == band]
        middles[band] = filled.at(series.times[members[len(members) // 2]])
    return [middles[band] for band in bands]


def curve_rules(window: Window, safer: bool = True) -> list[Rule | None]:
    job, rules = window.job, list[Rule | None]()
    if not job.system.interruption_cost_per_mw:
        return [None] * len(window.hours)
    window.say("finding the curves of expected shed")
    fits: dict[tuple[str, bytes, int], Fit] = {}
    for snapshot, typical in zip(window.hours, job.typical, strict=False):
        if snapshot.system.load_mw <= 0:
            rules.append(None)
            continue
        able, size = snapshot.offers.most_reserve_mw > 0, round(log(_largest_mw(snapshot), LIKE_LOSS))
        if (key := (typical.fingerprint, able.tobytes(), size)) not in fits:
            fits[key] = _fit_for(window, snapshot, typical)
        fit, cost = fits[key], snapshot.system.load_mw * job.system.interruption_cost_per_mw
        rules.append(against_interruption_cost(fit.effective, fit.corners_mw, fit.shed_share * cost, safer))
    return rules


def _fit_for(window: Window, snapshot: Snapshot, typical: System) -> Fit:
    """The period's own, if the typical one has no dispatch, lacks some of its units or risks another loss."""
    options = window.job.options
    if typical.load_mw > 0:
        with suppress(InfeasibleError):
            fit = _fit(ByContent(typical), options, window.effort.for_curves)
            like_loss = 1 / LIKE_LOSS <= fit.largest_mw / _largest_mw(snapshot) <= LIKE_LOSS
            if like_loss and np.all(fit.able | (snapshot.offers.most_reserve_mw == 0)):
                return fit
    with suppress(InfeasibleError):
        return _fit(ByContent(snapshot.system), options, window.effort.for_curves)
    # A curve is for a whole hour with full stores. The period may need one to charge, or to give a burst.
    unbounded = snapshot.system.replace(
        units=tuple(replace(unit, energy_mwh=None, stored_mwh=None) for unit in snapshot.system.units)
    )
    try:
        return _fit(ByContent(unbounded), options, window.effort.for_curves)
    except InfeasibleError as error:
        when = window.clock(window.hours.index(snapshot))
        raise InfeasibleError(f"At {when}: {error}", error.shortfalls_mw) from None


def _largest_mw(snapshot: Snapshot) -> float:
    return float(snapshot.offers.capacity_mw[snapshot.system.outage_probs > 0].max(initial=LEAST_OUTPUT_MW))


@dataclass(frozen=True)
class ByContent:
    """A system as the key of a cache."""

    system: System

    def __hash__(self) -> int:
        return hash(self.system.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self.system.fingerprint == other.system.fingerprint


@lru_cache(maxsize=16)
def _fit(key: ByContent, options: Options, effort: Effort) -> Fit:
    snapshot = Snapshot(key.system, options, effort)
    curve = Curve.of(snapshot)
    effective = curve.response.effective(curve.levels[curve.best].point.p_mw)
    corners_mw, shed_mw = curve.corners
    coarse = replace(effective, tolerance=LINE_TOLERANCE)
    able = snapshot.offers.most_reserve_mw > 0
    return Fit(coarse, corners_mw, shed_mw / snapshot.system.load_mw, able, _largest_mw(snapshot))
