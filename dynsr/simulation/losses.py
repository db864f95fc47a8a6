"""How each event changes the network's DC losses, once the survivors in each area have picked it up."""

from typing import TYPE_CHECKING

import numpy as np

from dynsr.dynamics.batch import NO_UNIT
from dynsr.dynamics.fleet import Fleet
from dynsr.grid.islands import share_out
from dynsr.model.fields import Array, Flags
from dynsr.simulation.splits import LOAD_CENTRE, NO_BRANCH, Splits

if TYPE_CHECKING:
    from dynsr.simulation.simulator import Disturbances, Points


def losses_after_mw(fleet: Fleet, splits: Splits, points: "Points", events: "Disturbances") -> Array:
    """[run, event, part]: the change so far, for runs that `Splits.alike` has grouped. Loads bear it."""
    base, runs = splits.network, np.arange(len(points.p_mw))
    # One open branch that splits nothing needs no network of its own.
    rerouted = splits.reroutes(events.branch)
    opened = np.where(rerouted[0], NO_BRANCH, events.branch[0])
    factors = base.outage_factors(events.branch.max(axis=1)[rerouted]) if rerouted.any() else None
    in_parts = splits.network_without(opened).inside

    injections_mw = splits.injections_mw(points)
    flows_mw = base.flows_at(injections_mw)
    before_mw, borne = base.area_losses_mw(flows_mw), (base.inside * base.centre).T
    down_mw, up_mw = fleet.room_mw(points.p_mw, points.reserve_mw, points.reserve_down_mw)
    running, lost_share = points.online.copy(), np.zeros(points.p_mw.shape)
    lost_mw, total_mw = np.zeros((len(base.centre), len(runs))), np.zeros((*events.unit.shape, len(in_parts)))
    links_mw, link_buses = splits.links_lost_mw(points.link_mw, events.link), splits.link_buses(events.link)
    for place, (unit, loss_mw, bus) in enumerate(
        zip(events.unit.T, events.loss_mw.T, events.bus.T, strict=True)
    ):
        if np.isinf(events.time_s[:, place]).all():
            total_mw[:, place] = total_mw[:, place - 1]
            continue
        running[runs, unit] &= (unit == NO_UNIT) | events.stays[:, place]
        lost_share[runs, unit] += events.share[:, place]
        lost_mw[bus, runs] += loss_mw * (bus != LOAD_CENTRE)
        if (spread_mw := loss_mw * (bus == LOAD_CENTRE)).any():
            lost_mw += np.outer(base.centre, spread_mw)
        lost_mw[link_buses[:, place].T, runs] += links_mw[:, place].T
        gone_mw = base.at_buses((points.p_mw * points.online * lost_share).T) + lost_mw

        network = splits.network_without(opened[: place + 1])
        start_mw = flows_mw if network is base else network.flows_at(injections_mw)
        needed_mw = network.inside @ gone_mw - (network.inside @ injections_mw).round(9)
        moving = np.flatnonzero((events.branch[rerouted, : place + 1] >= 0).any(axis=1))
        cases, change_mw = np.flatnonzero(rerouted)[moving], np.zeros(needed_mw.shape)
        # The survivors also make up the change in losses, which changes the losses a little more.
        for _ in range(2):
            picked_mw = np.zeros(running.shape)
            for area, area_mw in enumerate(needed_mw + change_mw):
                there = running & (network.areas.of_unit == area)
                picked_mw += _picked_up_mw(fleet, area_mw, there, down_mw, up_mw)
            after_mw = start_mw + network.flow_change_mw(base.at_buses(picked_mw.T) - gone_mw)
            if factors is not None:
                after_mw[:, cases] += factors[:, moving] * after_mw[events.branch[cases].max(axis=1), cases]
            losses_mw = network.area_losses_mw(after_mw)
            change_mw = losses_mw - network.inside @ borne @ before_mw
        now_mw = in_parts @ (network.inside * network.centre).T @ losses_mw
        total_mw[:, place] = (now_mw - in_parts @ borne @ before_mw).T
    return total_mw.round(10)


def _picked_up_mw(fleet: Fleet, needed_mw: Array, running: Flags, down_mw: Array, up_mw: Array) -> Array:
    """By droop as far as each unit has room, and by the machines' damping, which has no limit."""
    short = needed_mw[:, None] > 0
    gain_mw = np.where(short, fleet.gain_mw, fleet.gain_down_mw) * running
    room_mw = np.where(short, up_mw, down_mw)
    damping_mw = fleet.damping_mw * running
    total_mw = damping_mw.sum(axis=1, keepdims=True)
    shares_mw = share_out(
        abs(needed_mw), np.hstack([gain_mw, total_mw]), np.hstack([room_mw, np.full_like(total_mw, np.inf)])
    )
    damped_mw = damping_mw * shares_mw[:, -1:] / np.maximum(total_mw, 1e-12)
    return np.sign(needed_mw)[:, None] * (shares_mw[:, :-1] + damped_mw)
