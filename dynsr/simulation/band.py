"""How far the frequency after an outage may stray from its trace, given the ranges of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsr.model import OperatingPoint, System
from dynsr.model.fields import Array
from dynsr.simulation.outages import ContingencyBatch, Outages
from dynsr.simulation.ranges import CORNERS, Ranges
from dynsr.simulation.simulator import Simulator


class Band(NamedTuple):
    """[outage, time] arrays. A run that has collapsed stays at the collapse frequency."""

    stated_hz: Array
    low_hz: Array
    high_hz: Array


class Bands:
    """The envelope of the stated values and every corner of the ranges, on the uniform model.

    It is no bound: inside the ranges a relay may act that does not at any corner, or the reverse.
    """

    def __init__(self, system: System, horizon_s: float, losses: bool, uncertain: bool) -> None:
        self.simulator, self.outages = Simulator(system, horizon_s, losses), Outages(system)
        ranges = Ranges(system, uncertain)
        corners = np.unique(ranges.at(CORNERS), axis=0)
        self.factors = np.vstack([ranges.stated, corners[(corners != ranges.stated).any(axis=1)]])
        """The stated values first."""

    def at(self, point: OperatingPoint, names: Sequence[str]) -> Band:
        index = {name: number for number, name in enumerate(self.outages.names)}
        chosen = np.array([index[name] for name in names])
        batch = ContingencyBatch(self.simulator, self.outages, point, chosen).batch
        batch = batch.of_runs(np.tile(np.arange(len(names)), len(self.factors)))
        outcome = self.simulator.run(batch.under(self.factors.repeat(len(names), axis=0)), traces=True)
        hz = np.where(
            batch.time_s >= outcome.ended_s[:, None], outcome.final_hz[:, None], outcome.frequency_hz
        )
        hz = hz.reshape(len(self.factors), len(names), -1)
        return Band(hz[0], hz.min(axis=0), hz.max(axis=0))
