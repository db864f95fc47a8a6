"""PyPSA networks: CSV folders, workbooks, netCDF files, and those in memory."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from dynsr.formats.grids.case import Case
from dynsr.formats.grids.pypsa import sources
from dynsr.formats.grids.pypsa.branches import add_branches
from dynsr.formats.grids.pypsa.links import flow_limits_mw
from dynsr.formats.grids.pypsa.network import Network
from dynsr.formats.grids.pypsa.units import add_units
from dynsr.model.notes import assumption
from dynsr.model.series import INJECTION, LOAD
from dynsr.model.spelling import folded

BASE_MVA = 100.0
_ELECTRIC = ("", "ac", "el", "elec", "electric", "electricity", "power", "lowvoltage", "highvoltage")


def read_pypsa(source: Any) -> Case:
    """From a path, or a `pypsa.Network`."""
    if not isinstance(source, Path):
        case = _case("the PyPSA network", source.name or "PyPSA")
        tables = sources.from_memory(case, source)
    elif source.is_dir():
        case = _case("network.csv", source.resolve().name)
        tables = sources.from_folder(case, source)
    else:
        case, is_netcdf = _case(source.name, source.stem), source.suffix.lower() == ".nc"
        tables = (sources.from_netcdf if is_netcdf else sources.from_workbook)(case, source)
    net = Network(case, tables)
    kv = _add_buses(case, net)
    branches = add_branches(case, net, kv)
    grid = _add_loads(case, net)
    for branch, row in branches:
        if branch["rating_mw"]:
            branch["rating_mw"] *= net.steady(row, "s_max_pu")
    for shunt in net.rows("shunt_impedances"):
        g_mw, b_mvar = (net.steady(shunt, part) * kv.get(shunt["bus"], 1.0) ** 2 for part in "gb")
        case.add_at_bus("shunt", shunt["bus"], shunt["active"], shunt_mw=g_mw, shunt_mvar=b_mvar)
        if g_mw and shunt["active"]:
            case.assume(
                "shunt_demand", "Unlike PyPSA's optimisation, a dispatch supplies the g of", shunt["name"]
            )
    add_units(case, net, grid)
    case.stop_at_faults()
    infeeds = net.snapshots.profiles.pop(INJECTION, {})
    if changing := {bus: values for bus, values in infeeds.items() if net.snapshots.varies(values)}:
        net.snapshots.profiles[INJECTION] = changing
    net.snapshots.finish()
    return case


def _case(file: str, name: str) -> Case:
    case = Case(file, {"name": name, "base_mva": BASE_MVA, "nominal_hz": 50.0}, at_peak=True)
    text = "PyPSA states no frequency: nominal_hz is 50 unless an overlay gives another."
    case.findings.notes.append(assumption("no_frequency", text))
    return case


def _add_buses(case: Case, net: Network) -> dict[str, float]:
    """Each bus's kV."""
    for bus in net.rows("buses"):
        low_pu, high_pu = bus["v_mag_pu_min"], bus["v_mag_pu_max"]
        case.add_bus(
            bus["name"], v_min_pu=low_pu or None, v_max_pu=high_pu if math.isfinite(high_pu) else None
        )
        if folded(bus["carrier"]) not in _ELECTRIC:
            case.foreign_buses.add(bus["name"])
    if not case.buses:
        case.fault("the network has no buses", "Add them")
    case.stop_at_faults()
    return {bus["name"]: bus["v_nom"] for bus in net.rows("buses")}


def _add_loads(case: Case, net: Network) -> set[str]:
    """Choose the AC networks and their hour of highest load, and return their buses."""
    snapshots = net.snapshots
    loads = [
        row for row in net.rows("loads") if case.is_live("load", row["name"], [row["bus"]], row["active"])
    ]
    case.stop_at_faults()
    for load in loads:
        snapshots.add(LOAD, f"bus {load['bus']}", -load["sign"] * load["p_set"])
    if not loads:
        case.fault("the network has no load", "Add one")
        case.stop_at_faults()
    at_bus = {name.removeprefix("bus "): values for name, values in snapshots.profiles[LOAD].items()}
    for bus, values in at_bus.items():
        case.buses[bus]["load_mw"] = float(np.abs(values).max())
    supplied = [
        row["bus"] for kind in ("generators", "storage_units") for row in net.rows(kind) if row["active"]
    ]
    supplied += [link["bus1"] for link in net.rows("links") if link["bus0"] in case.foreign_buses]
    joints = [
        (link["bus0"], link["bus1"])
        for link in net.rows("links")
        if link["active"] and flow_limits_mw(net, link)
    ]
    grid = case.kept_buses = case.area_buses(supplied, joints)
    snapshots.peak = int(np.argmax(sum(values for bus, values in at_bus.items() if bus in grid)))
    for bus, values in at_bus.items():
        case.buses[bus]["load_mw"] = snapshots.at_peak(values)
    for load in loads:
        case.add_at_bus("load", load["bus"], load_mvar=-load["sign"] * snapshots.at_peak(load["q_set"]) + 0.0)
    return grid
