"""Faults in batteries, interruptible load, condensers, unit relays and contingencies."""

from collections.abc import Iterator

from dynsr.model.equipment import Unit, UnitRelay
from dynsr.model.system import System

Slip = tuple[str, str, str]
"""A column, its problem and the remedy."""


def provider_slips(unit: Unit, system: System, governed: bool) -> Iterator[Slip]:
    if unit.type == "load":
        if unit.trigger_hz is None:
            yield "trigger_hz", "interruptible load needs a relay", "Give the frequency at which it drops"
        for column in ("p_mw", "p_min_mw"):
            if abs(getattr(unit, column) or 0) > 0:
                remedy = "Leave it blank: the load is part of its bus's, and p_max_mw is how much may drop"
                yield column, "interruptible load produces nothing", remedy
        if unit.grid_forming:
            yield "grid_forming", "a load cannot form the grid", "Leave it blank"
    if unit.type == "condenser":
        if unit.p_max_mw > 0:
            yield "p_max_mw", "a condenser produces nothing", "Give 0, and its losses as a negative p_min_mw"
        if unit.mva is None:
            yield "mva", "a condenser's inertia needs a base", "Give its rating"
    if unit.trigger_hz is None:
        return
    if unit.trigger_hz >= system.nominal_hz:
        yield "trigger_hz", f"it is not below nominal_hz ({system.nominal_hz:g})", "Lower it"
    if unit.type not in ("battery", "load", "wind", "solar", ""):
        yield "trigger_hz", "a turbine cannot answer in one step", "Leave it blank, and give a governor"
    elif governed:
        yield "trigger_hz", "this unit has a governor too", "Keep one of the two, or split the unit"
    elif unit.grid_forming and unit.type != "load":
        remedy = "Leave one of the two blank, or split the unit"
        yield "grid_forming", "a unit that only steps on a trigger cannot form the grid", remedy
    elif unit.type in ("battery", "solar") and (unit.h_s or 0) > 0:
        remedy = "Give the synthetic inertia to a unit of its own, on droop"
        yield "h_s", "a triggered unit has no room left to imitate inertia", remedy


def relay_slips(relay: UnitRelay, nominal_hz: float) -> Iterator[Slip]:
    if (relay.below_hz is None) == (relay.above_hz is None):
        yield "below_hz", "a row has either below_hz or above_hz", "Give one; add a row for the other"
    elif (relay.below_hz or 0.0) >= nominal_hz:
        yield "below_hz", f"it is not below nominal_hz ({nominal_hz:g})", "Lower it"
    elif relay.above_hz is not None and relay.above_hz <= nominal_hz:
        yield "above_hz", f"it is not above nominal_hz ({nominal_hz:g})", "Raise it"


def contingency_slips(system: System) -> Iterator[tuple[int, Slip]]:
    probabilities: dict[str, float] = {}
    members = set()
    for index, row in enumerate(system.contingencies):
        if row.outage in system.unit_index:
            yield index, ("outage", "a unit has this name", "Give the outage a name of its own")
        if (row.unit is None) == (row.loss_mw is None):
            yield index, ("unit", "a row has either a unit or loss_mw", "Give one; add a row for the other")
        elif row.unit and (row.outage, row.unit) in members:
            yield index, ("unit", "it is given twice", "Delete one of the rows")
        members.add((row.outage, row.unit))
        if row.outage_prob is not None:
            first = probabilities.setdefault(row.outage, row.outage_prob)
            # Unlike !=, this is false for a bad cell's NaN.
            if abs(first - row.outage_prob) > 0:
                yield index, ("outage_prob", f"another row of this outage has {first:g}", "Give it once")
