"""The parts of a network that no branch joins, and shares among its buses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsr.model import Branch, Bus
from dynsr.model.fields import Array, Indices
from dynsr.model.topology import connected_parts
from dynsr.model.words import listed


class Island(NamedTuple):
    buses: Indices
    branches: Indices
    label: str


def islands_of(buses: Sequence[Bus], branches: Sequence[Branch]) -> list[Island]:
    """The largest first."""
    index = {bus.bus: place for place, bus in enumerate(buses)}
    links = [(branch.from_bus, branch.to_bus) for branch in branches]
    starts = np.array([index[branch.from_bus] for branch in branches], dtype=int)
    found = []
    for part in connected_parts(index, links):
        places = np.sort([index[name] for name in part])
        label = f"the island of {bus_list([buses[place].bus for place in places])}"
        found.append(Island(places, np.flatnonzero(np.isin(starts, places)), label))
    return found


def bus_list(names: Sequence[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listed(names, most=8)}"


def shares(*choices: Array) -> Array:
    """The first of these that has any weight, scaled to add up to 1. Failing all, equal shares."""
    for weights in choices:
        if (positive := np.maximum(weights, 0.0)).any():
            return positive / positive.sum()
    return np.full(len(choices[0]), 1 / len(choices[0]))


def share_out(needed_mw: Array, gain: Array, room_mw: Array) -> Array:
    """Share each row's need in proportion to gain, with no unit beyond its room; the rest stays unmet."""
    full = (room_mw <= 0) | (gain <= 0)
    room_mw = np.where(full, 0.0, room_mw)
    while True:
        left_mw = needed_mw - np.where(full, room_mw, 0.0).sum(axis=1)
        wanted_mw = gain * (left_mw / np.maximum(np.where(full, 0.0, gain).sum(axis=1), 1e-12))[:, None]
        overflowing = ~full & (wanted_mw > room_mw)
        if not overflowing.any():
            return np.where(full, room_mw, wanted_mw)
        full |= overflowing
