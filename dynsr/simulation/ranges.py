"""How wrong the data may be, and the chance of an event over those ranges.

A draw is a point of the unit cube: 0 is the low end of each range, and 1 the high end. What goes wrong at one
draw nearly always goes wrong at all lower ones. So its region is seen whole from the worst corner, and the
volume follows from how far rays from that corner reach. Unlike plain draws, they resolve a small chance as
well as a large one.
"""

from collections.abc import Callable
from itertools import product
from typing import Literal

import numpy as np

from dynsr.model import System
from dynsr.model.fields import Array, Flags, Indices
from dynsr.model.notes import Note, assumption
from dynsr.model.system import RANGES
from dynsr.model.words import joined

Scenario = Literal["worst", "stated", "heavy"]
WORST: Scenario = "worst"
STATED: Scenario = "stated"
HEAVY: Scenario = "heavy"
"""The worst corner, but with the most inertia. A stage that watches RoCoF may fail to act there, and a
brief dip may outlast a stage's delay."""
FITTED = "fitted_values"
"""The code of the note in a fit's overlay. Its names are the ranges that were measured, by `range_text`."""

CORNERS = np.array(list(product((0.0, 1.0), repeat=3)))
EDGE_STEPS = 1.6 ** -np.arange(11.0)
BISECTIONS = 5
PLAIN_DRAWS_A_RAY = 12
GOLDEN = (np.sqrt(5) - 1) / 2
LATTICE = 1.2207440846057596 ** -np.arange(1.0, 4.0)
"""Steps that fill a cube evenly, as the golden ratio does a line: powers of the root of x⁴ = x + 1."""

Happens = Callable[[Indices, Array], Flags]
"""For each pair of an event and a draw, whether it happens."""


def range_text(system: System, name: str) -> str:
    """With its ends, so that a measured range counts as assumed once it is edited."""
    return "{} = {:g} to {:g}".format(name, *getattr(system, name))


def _may_outrun_a_timer(system: System) -> bool:
    """Whether a dip can be over within a stage's delay. More inertia makes such a dip longer.

    That takes a battery, and a grid so light that it falls half way to the threshold within the delay.
    """
    if not any(unit.type == "battery" and unit.p_max_mw for unit in system.units):
        return False
    loss_mw = system.column("p_max_mw")[system.outage_probs > 0].max(initial=0.0)
    return any(
        system.nominal_hz * loss_mw * stage.delay_s
        > system.inertia_mws.sum() * (system.start_hz - stage.threshold_hz)
        for stage in system.ufls
    )


class Ranges:
    """Of the factors on inertia, load damping and delivered response. They include the setting `delivery`."""

    def __init__(self, system: System, uncertain: bool = True) -> None:
        ends = np.array([getattr(system, name) for name in RANGES]) if uncertain else np.ones((3, 2))
        self.stated, self.takeover_s = np.array([1.0, 1.0, system.delivery]), system.takeover_s
        self.low, self.high = ends.T * self.stated
        fitted = {name for note in system.notes if note.code == FITTED for name in note.names}
        self.measured = [name for name in RANGES if range_text(system, name) in fitted]
        self.wide = bool(np.any(self.high > self.low))
        self.worst: Scenario = WORST if np.any(ends != 1) else STATED
        """Without ranges, the worst corner is the stated values."""
        self.guarded: tuple[Scenario, ...] = (WORST, STATED) if np.any(ends[:, 0] > 1) else (self.worst,)
        """What a dispatch must withstand: the stated values too, where a range lies above them."""
        if self.high[0] > self.low[0] and any(stage.rocof_hz_s for stage in system.ufls):
            self.guarded += (HEAVY,)
        self.survived: tuple[Scenario, ...] = self.guarded
        """Where no outage may collapse the system."""
        self.unshed: tuple[Scenario, ...] = self.guarded
        """Where no stage may act, if none is to."""
        if self.high[0] > self.low[0] and HEAVY not in self.guarded and _may_outrun_a_timer(system):
            self.unshed += (HEAVY,)

    def factors(self, scenario: Scenario) -> Array:
        if scenario == HEAVY:
            return np.append(self.high[0], self.low[1:])
        return self.low if scenario == WORST else self.stated

    def at(self, draws: Array) -> Array:
        return self.low + (self.high - self.low) * draws

    @property
    def basis(self) -> str:
        if not self.measured:
            return "assumed, not measured"
        assumed = [name for name in RANGES if name not in self.measured]
        return "measured from recorded events" + (
            f", except the assumed {joined(assumed)}" if assumed else ""
        )

    @property
    def note(self) -> Note:
        inertia, damping, delivery = (
            f"{a:g} to {b:g} %" for a, b in 100 * (np.array([self.low, self.high]) / self.stated).T
        )
        data = (
            f"Shed load and its cost are means over ranges that are {self.basis}: inertia "
            f"{inertia} of that stated, load damping {damping}, and {delivery} of the response delivered "
            f"({', '.join(RANGES)})."
            if self.worst == WORST
            else "Inertia, load damping and response are taken to be exactly as stated."
        )
        pace = f"over {self.takeover_s:g} s" if self.takeover_s else "at once"
        return assumption("ranges", f"{data} From the horizon on, FRR replaces a loss {pace} (takeover_s).")


def chance_at(deficit_mw: Array, spreads_mw: Array) -> Array:
    """That the sum of three uniform terms, each from 0 to its spread, is below the deficit."""
    beyond_mw = np.maximum(np.minimum(deficit_mw, spreads_mw.sum())[..., None] - CORNERS @ spreads_mw, 0)
    return beyond_mw**3 @ (-1.0) ** CORNERS.sum(axis=1) / (6 * spreads_mw.prod())


def even_draws(count: int, shift: Array | float = 0.5) -> Array:
    return np.mod(np.outer(np.arange(count), LATTICE) + shift, 1.0)


def chances(
    happens: Happens, at_corners: Flags, weights: Array, rays: tuple[int, int], shifts: Array
) -> Array:
    """The share of the cube in which each event happens.

    `at_corners` is [event, corner]. `rays` are those for each face: in all, shared by weight, and the least
    for one event. `shifts` are three random numbers for each event, which choose its draws.
    """
    found = at_corners[:, 0].astype(float)
    events = np.flatnonzero(at_corners.any(axis=1) & ~at_corners.all(axis=1))
    if not len(events):
        return found
    cubes = at_corners[events].reshape(-1, 2, 2, 2).astype(int)
    regular = np.all([(np.diff(cubes, axis=axis) <= 0).all(axis=(1, 2, 3)) for axis in (1, 2, 3)], axis=0)
    boxes = np.ones((len(events), 3))
    boxes[regular] = _boxes(happens, events[regular], at_corners[events[regular]])
    worth = weights[events] * boxes.prod(axis=1) + 1e-300
    counts = np.maximum(np.ceil(rays[0] * worth / worth.sum() - 1e-9), rays[1]).astype(int)
    found[events] = np.nan
    found[events[regular]] = _by_rays(happens, events[regular], boxes[regular], counts[regular], shifts)
    # More inertia or response does not always help, and rays cannot see round such a region.
    if (ragged := np.isnan(found[events])).any():
        sizes = PLAIN_DRAWS_A_RAY * counts[ragged]
        draws = [even_draws(size, shifts[event]) for event, size in zip(events[ragged], sizes, strict=True)]
        hits = happens(events[ragged].repeat(sizes), np.vstack(draws))
        found[events[ragged]] = np.bincount(np.arange(len(sizes)).repeat(sizes), hits) / sizes
    return found


def _boxes(happens: Happens, events: Indices, at_corners: Flags) -> Array:
    """How far each region reaches along the three edges that leave the worst corner, rounded up."""
    boxes, steps = np.ones((len(events), 3)), EDGE_STEPS[1:]
    row, axis = np.nonzero(~at_corners[:, [4, 2, 1]])
    if len(row):
        draws = np.eye(3)[axis][:, None] * steps[:, None]
        hits = happens(events[row].repeat(len(steps)), draws.reshape(-1, 3)).reshape(len(row), -1)
        boxes[row, axis] = EDGE_STEPS[np.where(hits.any(axis=1), hits.argmax(axis=1), len(steps))]
    return boxes


def _by_rays(happens: Happens, events: Indices, boxes: Array, counts: Indices, shifts: Array) -> Array:
    """A box is three pyramids with their tips at the worst corner. NaN for a region that leaves its box."""
    if not len(events):
        return np.empty(0)
    row = np.arange(len(events)).repeat(3 * counts)
    place, face = np.divmod(np.concatenate([np.arange(3 * count) for count in counts]), 3)
    shift = (shifts[events[row]] + face[:, None] / 3) % 1
    across, folded = (place + shift[:, 0]) / counts[row], abs(2 * ((place * GOLDEN + shift[:, 1]) % 1) - 1)
    on_face = np.column_stack([np.ones(len(row)), across, folded])
    ends = np.take_along_axis(on_face, (np.arange(3) - face[:, None]) % 3, axis=1) * boxes[row]

    whole = happens(events[row], ends)
    leaves = np.bincount(row, whole & (boxes[row, face] < 1)) > 0
    low, high, open_rays = whole.astype(float), np.ones(len(row)), np.flatnonzero(~whole)
    # An uneven first cut, so that the rays' errors cancel.
    cut = 0.4 + 0.35 * ((place * LATTICE[0] + shift[:, 2]) % 1)[open_rays]
    for _ in range(BISECTIONS if len(open_rays) else 0):
        hits = happens(events[row[open_rays]], ends[open_rays] * cut[:, None])
        low[open_rays[hits]], high[open_rays[~hits]] = cut[hits], cut[~hits]
        cut = (low + high)[open_rays] / 2
    reach = (low + high) * (low**2 + high**2) / 4  # the mean cube between the two
    return np.where(leaves, np.nan, boxes.prod(axis=1) * np.bincount(row, reach) / (3 * counts))
