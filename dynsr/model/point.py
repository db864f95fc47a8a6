"""An operating point: what each unit produces and holds back."""

from dataclasses import dataclass

import numpy as np

from dynsr.model.fields import Array, Flags
from dynsr.model.system import System
from dynsr.model.topology import link_flows_mw


@dataclass(frozen=True, eq=False, init=False)
class OperatingPoint:
    """Arrays in the order of the system's units. A reserve of inf leaves only the governor's own limit."""

    p_mw: Array
    reserve_mw: Array
    online: Flags
    reserve_down_mw: Array
    link_mw: Array
    """Each link's flow."""

    def __init__(
        self,
        p_mw: Array,
        reserve_mw: Array,
        online: Flags,
        reserve_down_mw: Array | None = None,
        link_mw: Array | None = None,
    ) -> None:
        down_mw = np.full(np.shape(p_mw), np.inf) if reserve_down_mw is None else reserve_down_mw
        vars(self).update(p_mw=p_mw, reserve_mw=reserve_mw, online=online, reserve_down_mw=down_mw)
        vars(self).update(link_mw=np.zeros(0) if link_mw is None else link_mw)

    @classmethod
    def of(
        cls,
        system: System,
        p_mw: Array,
        reserve_mw: Array,
        reserve_down_mw: Array | None = None,
        link_mw: Array | None = None,
    ) -> "OperatingPoint":
        """A unit at 0 MW is off line, unless it is a battery or interruptible load."""
        online = (p_mw != 0) | np.array([unit.always_online for unit in system.units])
        link_mw = link_flows_mw(system, p_mw) if link_mw is None else link_mw
        return cls(p_mw, np.where(online, reserve_mw, 0.0), online, reserve_down_mw, link_mw)
