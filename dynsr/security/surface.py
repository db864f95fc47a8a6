"""The security surface: a few planes that give the largest secure loss from inertia, response and load.

The secure loss doubles when the units and the load all do, and it is nearly concave in them. So it is nearly
the least of its tangents. These are measured at seeded operating points, with each unit's own governor, and
the few that together predict all the points best are kept.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dynsr.allocation.concave import Concave
from dynsr.allocation.security import Case, Support
from dynsr.model import OperatingPoint
from dynsr.model.fields import Array, Flags
from dynsr.model.topology import link_flows_mw
from dynsr.security.effort import Effort
from dynsr.security.response import PROBED_SHARES, making_room
from dynsr.security.snapshot import Snapshot
from dynsr.security.supports import measure
from dynsr.simulation.margins import NO_LOSS, Level, Margins

POINTS = 32
RESERVE_SHARES = (1 / 16, 1.0)
"""Of the most that the units can hold: the range that the points cover."""
TOO_LOW = 0.05
"""Of the secure loss: a tangent that is lower than this at another point is used only for want of better."""
WORTH_A_PLANE = 3e-3
"""Of the secure loss: a plane must take this much off the error, since each enlarges the LP."""


class Plane(NamedTuple):
    support: Support
    per_load: float
    """MW of secure loss for each MW of load."""

    def secure_loss_mw(self, point: OperatingPoint, survivors: Flags, load_mw: float) -> float:
        return float(self.support.at(point) @ survivors + self.per_load * load_mw)


class Sample(NamedTuple):
    """An operating point, what its `survivors` can bear by simulation, and the tangent there."""

    point: OperatingPoint
    survivors: Flags
    load_mw: float
    secure_loss_mw: float
    tangent: Plane


@dataclass(frozen=True, eq=False)
class Surface:
    """For a sudden loss of infeed, against one level. Between its tangents it errs on the high side."""

    planes: tuple[Plane, ...] = ()
    corners_mw: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """[corner, unit]: the reserves at which all the planes' broken lines bend."""
    most_too_low: float = 0.0
    """Of the secure loss: the most by which the tangents fell short of a sample."""

    @classmethod
    def fitted(cls, samples: Sequence[Sample], most_planes: int, tolerance: float) -> "Surface":
        """`tolerance` is that of each unit's broken line, as a share of its rise."""
        if not samples:
            return cls()
        errors = np.array([cls((one.tangent,)).errors(samples) for one in samples])
        # Where the secure loss is not concave, as with little inertia, a tangent cuts off secure points.
        too_low = -errors.min(axis=1)
        usable = np.flatnonzero(too_low <= max(TOO_LOW, np.quantile(too_low, 0.25)))
        samples, errors = [samples[k] for k in usable.tolist()], errors[usable]
        chosen, least = list[Plane](), np.full(len(too_low), np.inf)
        while len(chosen) < most_planes:
            k = int(_spread(np.minimum(errors, least)).argmin())
            if _spread(np.minimum(errors[k], least)) > _spread(least) - WORTH_A_PLANE:
                break
            chosen, least = [*chosen, samples[k].tangent], np.minimum(errors[k], least)
        corners_mw = _shared_corners_mw([plane.support.by_reserve for plane in chosen], tolerance)
        planes = [
            Plane(replace(one, by_reserve=one.by_reserve.through(corners_mw)), by) for one, by in chosen
        ]
        return cls(tuple(planes), corners_mw, float(max(-least.min(), 0.0)))

    def secure_loss_mw(self, point: OperatingPoint, survivors: Flags, load_mw: float) -> float:
        return min(plane.secure_loss_mw(point, survivors, load_mw) for plane in self.planes)

    def errors(self, samples: Sequence[Sample]) -> Array:
        """As shares of the simulated secure loss. Above 0, the surface promises too much."""
        return np.array([self.secure_loss_mw(*one[:3]) / one.secure_loss_mw - 1 for one in samples])


def sampled(snapshot: Snapshot, level: Level, count: int = POINTS, seed: int = 0) -> list[Sample]:
    """Each point loses its largest output."""
    found = (
        sample_at(snapshot, one, int(one.p_mw.argmax()), level) for one in _points(snapshot, count, seed)
    )
    return [one for one in found if one]


def sample_at(snapshot: Snapshot, point: OperatingPoint, outage: int, level: Level) -> Sample | None:
    """A point that can bear no loss at all has no tangent."""
    load_mw, survivors = snapshot.system.load_mw, point.online.copy()
    survivors[snapshot.outages.units_of(outage)] = False
    if not snapshot.offers.forms_grid[survivors].any():
        return None
    margins = Margins(snapshot.evaluate, point, [outage], [level])
    (secure_mw,), (support,), (by_load_mw,), _ = measure(
        snapshot, Effort(), margins, [Case(outage, 0)], margins.loss_mw, {}
    )
    if not NO_LOSS * load_mw < secure_mw < 2 * load_mw:
        return None
    return Sample(point, survivors, load_mw, float(secure_mw), Plane(support, float(by_load_mw / load_mw)))


def _points(snapshot: Snapshot, count: int, seed: int) -> Iterator[OperatingPoint]:
    """From few units online to nearly all, and from little reserve to much. Draws go by the units' names."""
    offers, rng = snapshot.offers, np.random.default_rng(seed)
    place = np.argsort(np.argsort(snapshot.system.unit_names))
    for reserve_share in np.geomspace(*RESERVE_SHARES, count):
        running, reserves, outputs = rng.random((3, len(place)))[:, place]
        online = ((running < rng.uniform(0.25, 0.95)) | offers.always_online) & ~offers.unavailable
        reserve_mw = online * offers.most_reserve_mw * np.minimum(reserve_share * (0.5 + reserves), 1.0)
        wanted_mw = np.where(offers.always_online, 0.0, offers.capacity_mw * (0.5 + outputs / 2))
        p_mw = online * making_room(offers, wanted_mw, reserve_mw)
        yield OperatingPoint(p_mw, reserve_mw, online, link_mw=link_flows_mw(snapshot.system, p_mw))


def _spread(errors: Array) -> Array:
    """Large errors count most, since an optimiser seeks them out."""
    return np.asarray(np.mean(errors**4, axis=-1) ** 0.25)


def _shared_corners_mw(lines: Sequence[Concave], tolerance: float) -> Array:
    """Those of their sum, in which each counts alike."""
    reserve_mw = np.outer(PROBED_SHARES, lines[0].reserve_mw.max(axis=0))
    values = [one.at(reserve_mw) for one in lines]
    total = sum(one / np.maximum(np.ptp(one, axis=0), 1e-9) for one in values)
    return Concave(reserve_mw, np.array(total), tolerance, may_fall=True).corners_mw
