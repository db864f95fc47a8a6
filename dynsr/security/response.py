"""How much of its reserve each unit delivers: the capacity response, and with it the effective reserve."""

from dataclasses import replace

import numpy as np

from dynsr.allocation.concave import Concave
from dynsr.allocation.offers import Offers
from dynsr.dynamics.batch import TIMED
from dynsr.dynamics.playback import power_change_mw
from dynsr.model import OperatingPoint
from dynsr.model.fields import Array
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.margins import DEEPEST_PU
from dynsr.simulation.simulator import Disturbances, Points

PROBED_SHARES = np.array([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1])
"""Of the most reserve that a unit can hold."""


def making_room(offers: Offers, p_mw: Array, reserve_mw: Array) -> Array:
    """The outputs nearest to `p_mw` at which the units could run and hold that reserve."""
    return np.minimum(np.maximum(p_mw, offers.minimum_mw), offers.capacity_mw - reserve_mw)


class Response:
    """The units' answer to the loss of one dispatch's largest unit (the next largest, for that unit).

    The relays are held off: they would restore the frequency, and the factor would measure them instead.
    The fall is cut off at the last stage, below which they would not let it stay.
    """

    def __init__(self, snapshot: Snapshot, point: OperatingPoint) -> None:
        self.snapshot, simulator = snapshot, snapshot.simulator
        credible = snapshot.system.outage_probs > 0
        ranked = np.lexsort((-point.p_mw, ~credible, ~(point.p_mw > 0)))[:2]
        self.largest = ranked[0]
        batch = simulator.batch(
            Points.of([point]), np.zeros(len(ranked), dtype=int), Disturbances.trips(ranked)
        )
        after_s = np.where(
            batch.switches.sheds & (batch.switches.side != TIMED), np.inf, batch.switches.after_s
        )
        batch = replace(
            batch,
            switches=batch.switches._replace(after_s=after_s),
            horizon_s=snapshot.options.window_s,
            collapse_pu=DEEPEST_PU,
        )
        self._step_s = batch.time_s[1]
        floor_hz = (
            simulator.stages[-1].threshold_hz if simulator.stages else snapshot.system.collapse_threshold_hz
        )
        frequency_hz = np.maximum(simulator.run(batch, traces=True).frequency_hz, floor_hz)
        self._frequency_hz = frequency_hz[: 2 if point.p_mw[ranked[-1]] > 0 else 1]

    def delivered_mw(self, p_mw: Array, reserve_mw: Array) -> Array:
        """Reserve times capacity response, for [case, unit] arrays. A negative response counts as 0."""
        fleet = self.snapshot.simulator.fleet
        first, *second = (
            np.trapezoid(power_change_mw(fleet, trace_hz, self._step_s, p_mw, reserve_mw), dx=self._step_s)
            / self.snapshot.options.window_s
            for trace_hz in self._frequency_hz
        )
        first[:, self.largest] = (second or [first])[0][:, self.largest]
        return np.clip(first, 0.0, reserve_mw)

    def effective(self, p_mw: Array) -> Concave:
        """Each unit's effective reserve against its reserve, near these outputs."""
        reserve_mw = np.outer(PROBED_SHARES, self.snapshot.offers.most_reserve_mw)
        delivered_mw = self.delivered_mw(making_room(self.snapshot.offers, p_mw, reserve_mw), reserve_mw)
        return Concave(reserve_mw, delivered_mw * np.maximum(self.snapshot.node_factors(p_mw), 0.0))

    def capacity_response(self, point: OperatingPoint, probe_share: float) -> tuple[Array, OperatingPoint]:
        """The factors, and where each was measured. A unit with no reserve is lent that share."""
        offers = self.snapshot.offers
        lent_mw = offers.capacity_mw * offers.responds * probe_share / (1 + probe_share)
        reserve_mw = np.where(point.reserve_mw > 1e-6, point.reserve_mw, lent_mw)
        p_mw = np.where(
            point.reserve_mw > 1e-6, point.p_mw, making_room(self.snapshot.offers, point.p_mw, reserve_mw)
        )
        factors = self.delivered_mw(p_mw[None], reserve_mw[None])[0] / np.maximum(reserve_mw, 1e-12)
        return factors, OperatingPoint(p_mw, reserve_mw, point.online, link_mw=point.link_mw)
