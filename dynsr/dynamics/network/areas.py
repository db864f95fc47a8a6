"""A run with several synchronous areas has a lane for each, which drops whatever is not joined to its own.

A part with neither load nor link has no lane: once it is cut off, its units count as tripped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dynsr.dynamics.network.case import Case
from dynsr.dynamics.network.kernel import CUT_OFF
from dynsr.dynamics.network.outcome import Outcome, recorded_items
from dynsr.dynamics.network.switches import Switch
from dynsr.dynamics.network.vector import LANES
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array, Indices
from dynsr.model.topology import Areas

WHOLE = -1


class Lane(NamedTuple):
    switches: Sequence[Switch]
    home: int = WHOLE
    """A bus of its part."""
    link_lanes: Indices | int = 0
    """[link, end]: how many lanes further on that end's part has its own."""


def lanes_of(case: Case, switches: Sequence[Switch], parts: Areas) -> dict[int, Lane]:
    """By part."""
    if len(parts) == 1:
        return {0: Lane(switches)}
    ends, loaded = parts.of_bus[case.link_ends], parts.of_bus[case.load.real[: len(parts.of_bus)] > 0]
    kept = np.union1d(ends, loaded) if len(loaded) else np.arange(len(parts))
    if len(ends) and len(kept) > LANES:
        problem = (
            f"an outage leaves {len(kept)} areas, and with links the network model takes at most {LANES}"
        )
        raise InputError(Fault(problem, "Use the uniform model, or give some links as injection_mw"))

    def seen_from(part: int, switch: Switch) -> Switch:
        """A link trips on the frequency at either end."""
        links = [
            link
            for name, link, _ in switch.changes
            if name == "link" and ends[link, 1] == part != ends[link, 0]
        ]
        return switch._replace(bus=int(case.link_ends[links[0], 1])) if links else switch

    return {
        part: Lane(
            [seen_from(part, switch) for switch in switches],
            int(np.argmax(parts.of_bus == part)),
            np.searchsorted(kept, ends) - place,
        )
        for place, part in enumerate(kept.tolist())
    }


def merged(case: Case, areas: Mapping[int, Outcome], leading: int, time_s: Array) -> Outcome:
    """The leading part's outcome, with each switch, machine and bus as the lane that kept it had it."""
    lanes = list(areas.values())
    dropped_s = np.array([lane.dropped_s for lane in lanes])
    machines, holder = case.bus[case.forming], dropped_s.argmax(axis=0)

    def held(arrays: Sequence[Any], nodes: Indices) -> Any:
        return np.take_along_axis(np.array(arrays).T, holder[nodes].reshape(-1, *[1] * arrays[0].ndim), -1)[
            ..., 0
        ].T

    lit = np.isinf(dropped_s[[lane.verdict != CUT_OFF for lane in lanes]]).any(axis=0)
    details = {}
    for name in lanes[0].details:
        nodes = recorded_items(case, name) if name == "voltage" else case.bus[recorded_items(case, name)]
        gone = time_s[:, None] > dropped_s.max(axis=0)[nodes] + 1e-9
        details[name] = np.where(gone, np.nan, held([lane.details[name] for lane in lanes], nodes))
    return replace(
        areas[leading],
        ended_s=max(lane.ended_s for lane in lanes),
        acted_s=np.min(
            [np.where(one.acted_s <= one.ended_s + 1e-3, one.acted_s, np.inf) for one in lanes], axis=0
        ),
        last_voltage=np.where(lit, held([lane.last_voltage for lane in lanes], np.arange(len(lit))), np.nan),
        last_angle_rad=held([lane.last_angle_rad for lane in lanes], case.bus),
        growing=held([lane.growing for lane in lanes], machines),
        details=details,
        settled=all(lane.settled for lane in lanes),
        areas=dict(areas),
    )
