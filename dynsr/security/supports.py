"""Each case's secure loss at one dispatch, and each unit's part in it as a broken line for the LP."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsr.allocation.concave import Concave
from dynsr.allocation.loss import FALL
from dynsr.allocation.security import Case, Support
from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Flags, Indices
from dynsr.security.effort import Effort
from dynsr.security.response import PROBED_SHARES, making_room
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.margins import Fall, Level, Margins
from dynsr.simulation.simulator import Points

CLIFF, CLIFF_CLEARANCE = 0.05, 1e-3
"""A secure loss that leaves this share of the drop unused is at a cliff, and cuts stay that share short."""
PAST_PEAK = 0.01
"""The share by which a support must have fallen from its peak."""
NEARBY_SHARES = np.array([0.85, 0.97, 1, 1.03, 1.15])
"""Of a unit's present reserve: the line is most exact where the next dispatch is likely to be."""


class Measurement(NamedTuple):
    """Arrays and lists run over the cases."""

    secure_loss_mw: Array
    supports: list[Support]
    load_mw: Array
    """The part of the secure loss that is the load's, and no unit's."""
    leader: Indices
    """The case whose support each one uses."""


def measure(
    snapshot: Snapshot,
    effort: Effort,
    margins: Margins,
    cases: Sequence[Case],
    losses_mw: Array,
    guesses_mw: Mapping[Case, float],
) -> Measurement:
    """`losses_mw` is what each case's outage really loses, its level's way, and NaN if its units are off."""
    point, outages, system = margins.point, snapshot.outages, snapshot.system
    sudden = outages.sudden[[case.outage for case in cases]]
    # A closed form gives the RoCoF at the first instant, but not that of a ramp or of a later trip.
    instant = np.array([one.measure == "rocof" and not one.window_s for one in margins.levels])
    simulated, leader = ~(instant & sudden & (not system.protection)), np.arange(len(cases))
    level = np.where(sudden, [case.level for case in cases], -1 - leader)
    for index in () if effort.own_supports else np.unique(level):
        alike = np.flatnonzero(level == index)
        leader[alike] = alike[np.nan_to_num(losses_mw[alike]).argmax()]
    leaders, secure_mw = np.unique(leader[simulated]), np.full(len(cases), np.nan)
    found = {k: _rocof_support(snapshot, margins.levels[k]) for k in set(leader[~simulated])}
    inertia_mws = snapshot.simulator.fleet.inertia_mws * point.online
    machines_mws = inertia_mws.sum() - outages.gone(inertia_mws)
    if len(leaders):
        guess_mw = np.array([guesses_mw.get(cases[k], abs(margins.loss_mw).max()) for k in leaders])
        secure_mw[leaders] = margins.secure_loss_mw(leaders, guess_mw)
        for k, fall in zip(leaders, margins.falls(leaders, secure_mw[leaders]), strict=True):
            one, no_machines = margins.levels[k], machines_mws[cases[k].outage] < 1e-6
            drop_hz, unused_hz = abs(system.start_hz - one.value), abs(fall.lowest_hz - one.value)
            if one.measure == "rocof" and (fall.critical_s <= fall.step_s or no_machines):
                found[k] = _rocof_support(snapshot, one)
            elif unused_hz > CLIFF * drop_hz and no_machines and not fall.at_relay:
                # Converters alone hold the frequency until their reserve is used up, and then not at all. So
                # their reserve is what counts, and the clearance must be in MW.
                found[k] = _rocof_support(snapshot, one._replace(value=drop_hz / fall.step_s))
                secure_mw[k] *= 1 - CLIFF_CLEARANCE
            else:
                found[k] = _support(snapshot, point, fall, effort.line_tolerance)
                secure_mw[k] *= 1 - CLIFF_CLEARANCE * fall.at_relay

    # What the load gives is the same after every outage, so a leader's figure predicts the others'.
    by_unit_mw = {k: support.at(point) for k, support in found.items()}
    left_mw = {k: mw.sum() - outages.response_lost(mw) for k, mw in by_unit_mw.items()}
    surviving_mw = np.array([left_mw[k][case.outage] for k, case in zip(leader, cases, strict=True)])
    predicted_mw = surviving_mw + np.where(simulated, (secure_mw - surviving_mw)[leader], 0.0)
    distance_mw = np.abs(predicted_mw - losses_mw)
    doubtful: Flags = simulated & np.isnan(secure_mw) & (distance_mw < losses_mw)
    by_distance = np.flatnonzero(doubtful)[np.argsort(distance_mw[doubtful], kind="stable")]
    if len(nearest := by_distance[: effort.cases_measured]):
        secure_mw[nearest] = margins.secure_loss_mw(nearest, np.maximum(predicted_mw[nearest], 0.0))
    secure_mw = np.where(np.isnan(secure_mw), predicted_mw, secure_mw)
    load_mw = np.maximum(secure_mw - surviving_mw, 0.0)
    return Measurement(secure_mw, [found[k] for k in leader], load_mw, leader)


def _support(snapshot: Snapshot, point: OperatingPoint, fall: Fall, tolerance: float) -> Support:
    offers, up = snapshot.offers, fall.way == FALL
    held_mw, most_mw = point.reserve_mw if up else point.reserve_down_mw, _most_mw(snapshot, fall.way)
    nearby_mw = np.minimum(np.outer(NEARBY_SHARES, held_mw), most_mw)
    reserve_mw = np.vstack([np.outer(PROBED_SHARES, most_mw), nearby_mw])
    if up:
        p_mw, up_mw, down_mw = making_room(offers, point.p_mw, reserve_mw), reserve_mw, None
    else:  # footroom that is free is all held, so it follows the output
        p_mw = np.maximum(
            np.where(offers.reserve_down_cost > 0, point.p_mw, -np.inf), offers.floor_mw + reserve_mw
        )
        up_mw, down_mw = np.broadcast_to(point.reserve_mw, p_mw.shape), reserve_mw
    support_mw, per_mws = fall.support_mw(snapshot.simulator.fleet, p_mw, up_mw, down_mw)
    support_mw -= np.minimum(support_mw[0], 0.0)
    # Where less reserve would do more, a rise further on must not hide that: it comes of a lower output.
    now_mw, more = support_mw[len(PROBED_SHARES) + len(NEARBY_SHARES) // 2], reserve_mw > held_mw
    past_peak = np.where(more, 0.0, support_mw).max(axis=0) > (1 + PAST_PEAK) * now_mw
    support_mw = np.where(more & past_peak, np.minimum(support_mw, now_mw), support_mw)
    by_reserve = Concave(reserve_mw, support_mw, tolerance, may_fall=up)
    return Support(by_reserve, per_mws, fall.critical_s, fall.way, fall.per_output)


def _most_mw(snapshot: Snapshot, way: int) -> Array:
    return snapshot.offers.most_reserve_mw if way == FALL else snapshot.offers.most_reserve_down_mw


def _rocof_support(snapshot: Snapshot, level: Level) -> Support:
    """At the first instant only inertia answers: 2·H·S·RoCoF / f0, which a converter must hold in reserve."""
    inertia, _, delivery = snapshot.ranges.factors(level.scenario)
    fleet, per_mws = snapshot.simulator.fleet, 2 * inertia * level.value / snapshot.system.nominal_hz
    most_mw = _most_mw(snapshot, level.way)
    synthetic_mw = np.minimum(per_mws * fleet.synthetic_mws, most_mw)
    reserve_mw = np.array([np.zeros(len(most_mw)), synthetic_mw, most_mw])
    support_mw = per_mws * fleet.inertia_mws + delivery * np.minimum(reserve_mw, synthetic_mw)
    return Support(Concave(reserve_mw, support_mw), per_mws, way=level.way)


def idle_loss_factors(snapshot: Snapshot, point: OperatingPoint) -> Array:
    """For each unit that is off: what its trip would lose for each MW, with the change in network losses.

    It is tried at the largest output of the others, within its own range.
    """
    offers, outages, factors = snapshot.offers, snapshot.outages, np.ones(len(point.p_mw))
    credible, total_mw = outages.credible[: len(factors)], point.p_mw.sum()
    size_mw = np.clip(point.p_mw[credible].max(initial=0.0), offers.minimum_mw, offers.capacity_mw)
    idle = np.flatnonzero(credible & ~point.online & (size_mw > 0) & (size_mw < total_mw))
    if snapshot.simulator.losses and len(idle):
        runs, points = np.arange(len(idle)), Points.of([point] * len(idle))
        points.p_mw[:] *= 1 - size_mw[idle, None] / total_mw
        points.p_mw[runs, idle], points.online[runs, idle] = size_mw[idle], True
        events = outages.events.of_runs(idle)
        factors[idle] += snapshot.simulator.loss_change_mw(points, runs, events)[:, 0] / size_mw[idle]
    return factors


def measurable(snapshot: Snapshot, point: OperatingPoint, guarded: Sequence[int]) -> OperatingPoint:
    """That point, unless a guarded outage leaves no inertia: the frequency then has no fall to learn from."""
    fleet, outages, most_mw = snapshot.simulator.fleet, snapshot.outages, snapshot.offers.most_reserve_mw

    def leaves_none(inertia_mws: Array) -> bool:
        return bool(np.any((inertia_mws.sum() - outages.gone(inertia_mws))[list(guarded)] < 1e-6))

    if not leaves_none(fleet.inertia_mws * point.online):
        return point
    # A converter's inertia acts only within its reserve.
    idle = (fleet.synthetic_mws > 0) & (point.reserve_mw < PROBED_SHARES[1] * most_mw)
    online = point.online | leaves_none((fleet.inertia_mws + fleet.synthetic_mws) * point.online)
    p_mw = np.where(idle, making_room(snapshot.offers, point.p_mw, most_mw), point.p_mw)
    return replace(point, p_mw=p_mw, reserve_mw=np.where(idle, most_mw, point.reserve_mw), online=online)
