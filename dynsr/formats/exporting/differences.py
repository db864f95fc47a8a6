"""Where the system that was dispatched differs from its files, as by an overlay or another demand."""

import math
from collections.abc import Iterator

from dynsr.formats.exporting.solution import LoadFactors
from dynsr.formats.stages import for_choosing_reserve
from dynsr.model import System
from dynsr.model.words import listed

SAME_MW = 1e-4
_OF_A_BUS = ("injection_mw", "shunt_mw", "shunt_mvar")
_OF_A_UNIT = (
    "type p_max_mw q_min_mvar q_max_mvar mva h_s damping governor_response trigger_hz product stored_mwh "
    "regulation_share_pct step_up_r_pu step_up_x_pu step_up_tap"
)
_OF_A_SYSTEM = ("nominal_hz", "load_damping", "delivery", "ufls", "protection")


def in_the_network(system: System, filed: System) -> Iterator[str]:
    """What would make the dispatch's power flow no solution of the files."""
    if system.bus_index.keys() != filed.bus_index.keys():
        yield f"buses ({listed(sorted(system.bus_index.keys() ^ filed.bus_index.keys()))})"
        return
    yield from (name for name in ("base_mva",) if getattr(system, name) != getattr(filed, name))
    ours, theirs = (
        [(b.from_bus, b.to_bus, b.r_pu, b.x_pu, b.b_pu, b.tap, b.shift_deg) for b in one.branches]
        for one in (system, filed)
    )
    if ours != theirs:
        yield "branches"
    for column in _OF_A_BUS:
        if buses := differing_buses(system, filed, column):
            yield f"{column} (bus {listed(buses)})"
    if moved := _differing_units(system, filed, "bus"):
        yield f"the bus of {listed(moved)}"


def in_the_dynamics(system: System, filed: System) -> Iterator[str]:
    """What leaves the case solved, but makes it behave otherwise."""
    if added := [name for name in system.unit_names if name not in filed.unit_index]:
        yield f"further units ({listed(added)})"
    for column in _OF_A_UNIT.split():
        if names := _differing_units(system, filed, column):
            yield f"{column} ({listed(names)})"
    for table in ("governors", "devices"):
        ours, theirs = ({repr(row): row.unit for row in getattr(one, table)} for one in (system, filed))
        if names := sorted({(ours | theirs)[row] for row in ours.keys() ^ theirs.keys()}):
            yield f"{table} ({listed(names)})"
    system, filed = for_choosing_reserve(system), for_choosing_reserve(filed)
    yield from (name for name in _OF_A_SYSTEM if getattr(system, name) != getattr(filed, name))


def differing_buses(system: System, filed: System, *columns: str) -> list[str]:
    pairs = ((bus, filed.buses[filed.bus_index[bus.bus]]) for bus in system.buses)
    return [
        ours.bus
        for ours, theirs in pairs
        if any(abs(getattr(ours, name) - getattr(theirs, name)) > SAME_MW for name in columns)
    ]


def load_factors(system: System, filed: System) -> LoadFactors:
    """For the buses whose load differs. No factor gives load to a bus that has none."""
    factors = {}
    for name in differing_buses(system, filed, "load_mw", "load_mvar"):
        ours, theirs = (one.buses[one.bus_index[name]] for one in (system, filed))
        active = ours.load_mw / (theirs.load_mw or math.inf)
        factors[name] = active, ours.load_mvar / theirs.load_mvar if theirs.load_mvar else active
    return factors


def _differing_units(system: System, filed: System, column: str) -> list[str]:
    theirs = {unit.unit: getattr(unit, column) for unit in filed.units}
    return [u.unit for u in system.units if u.unit in theirs and getattr(u, column) != theirs[u.unit]]
