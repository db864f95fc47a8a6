"""Seeded dispatches such as a unit commitment might choose, and the loss that each can bear."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Indices
from dynsr.model.topology import link_flows_mw
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.margins import Level, Margins
from dynsr.simulation.simulator import Points

RESERVE_IN_LOSSES = (0.5, 4.0)
SPARE_CAPACITY = (1.05, 2.5)
MOST_CONVERTER_SHARE = 0.8


class Trial(NamedTuple):
    snapshot: Snapshot
    point: OperatingPoint

    @property
    def losses_mw(self) -> Array:
        """Of each outage; 0 for one that is no credible loss of infeed."""
        outages = self.snapshot.outages
        return np.maximum(outages.total(self.point.p_mw) + outages.fixed_mw, 0.0) * outages.credible

    @property
    def largest(self) -> int:
        """Of the sudden outages, if there is one."""
        sudden_mw = self.losses_mw * self.snapshot.outages.sudden
        return int((sudden_mw if sudden_mw.any() else self.losses_mw).argmax())

    def loss_factors(self) -> Array:
        """Each of those with the change in network losses, as a share of it; NaN where there is none."""
        losses_mw, factors = self.losses_mw, np.full(len(self.snapshot.outages.names), np.nan)
        rows = np.flatnonzero(losses_mw > 0)
        runs = Points.of([self.point]), 0 * rows, self.snapshot.outages.events.of_runs(rows)
        factors[rows] = 1 + self.snapshot.simulator.loss_change_mw(*runs).sum(axis=1) / losses_mw[rows]
        return factors

    def secure_mw(self, outages: Indices, levels: Sequence[Level]) -> Array:
        """[outage, level]: how large each could be, by simulation."""
        cases = outages.repeat(len(levels))
        margins = Margins(self.snapshot.evaluate, self.point, cases.tolist(), [*levels] * len(outages))
        losses_mw = self.losses_mw[cases]
        secure_mw = margins.secure_loss_mw(np.arange(len(cases)), losses_mw) * losses_mw / margins.loss_mw
        return secure_mw.reshape(len(outages), -1)


def dispatches(snapshot: Snapshot, count: int, draws: np.random.Generator) -> Iterator[Trial]:
    """Committed in a blurred merit order. The reserve is on anything from all units to a few."""
    for _ in range(count):
        offers, size = snapshot.offers, len(snapshot.system.units)
        demand_mw, machine = snapshot.network.demand_mw.sum(), snapshot.system.inertia_mws > 0
        machine &= ~offers.always_online & ~offers.unavailable
        others_mw = np.maximum(offers.capacity_mw, 0.0) * (~machine & ~offers.always_online)
        others_mw *= draws.random() * min(MOST_CONVERTER_SHARE * demand_mw / max(others_mw.sum(), 1e-9), 1.0)
        rest_mw = demand_mw - others_mw.sum()

        merit = offers.energy_cost.argsort().argsort() / size + draws.random() * draws.random(size)
        order = np.argsort(merit - 2 * offers.must_run)
        before_mw = np.zeros(size)
        before_mw[order[1:]] = (offers.capacity_mw * machine)[order[:-1]].cumsum()
        running = machine & (offers.must_run | (before_mw < rest_mw * draws.uniform(*SPARE_CAPACITY)))
        low_mw = np.clip(offers.minimum_mw, 0.0, offers.capacity_mw) * running
        span_mw = offers.capacity_mw * running - low_mw
        p_mw = others_mw + low_mw + _shared_out(rest_mw - low_mw.sum(), span_mw, 0.3 + draws.random(size))

        online = (p_mw != 0) | offers.always_online
        point = OperatingPoint(p_mw, 0 * p_mw, online, link_mw=link_flows_mw(snapshot.system, p_mw))
        loss_mw = Trial(snapshot, point).losses_mw.max()
        wanted_mw = loss_mw * np.exp(draws.uniform(*np.log(RESERVE_IN_LOSSES)))
        room_mw = np.clip(offers.capacity_mw - p_mw, 0.0, offers.most_reserve_mw) * online
        reserve_mw = _shared_out(wanted_mw, room_mw, draws.random(size) ** draws.uniform(0, 4))
        if loss_mw > 0:
            yield Trial(snapshot, replace(point, reserve_mw=reserve_mw))


def _shared_out(total_mw: float, most_mw: Array, weights: Array) -> Array:
    """In proportion to weights times the most, as far as each has room."""
    factors = np.append(0.0, np.sort(1 / np.maximum(weights, 1e-9)))
    totals_mw = np.minimum(np.outer(factors, weights), 1.0) @ most_mw
    return np.minimum(np.interp(total_mw, totals_mw, factors) * weights, 1.0) * most_mw
