"""Whether the result in a pandapower network is still that of its tables."""

import math
from collections.abc import Callable, Iterator

from dynsr.formats.grids.case import Case, Row
from dynsr.formats.grids.pandapower.net import Net, scaled

TOLERANCE_MW = 1e-3
_AT_A_BUS = ("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "xward")
_FLOWS = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw", "ext_grid": "p_mw"}


def drop_stale_result(case: Case, net: Net) -> None:
    """A network that was edited after it was solved still says that it has converged."""
    if not net.is_solved or not any(rows for name, rows in net.tables.items() if name.startswith("res_")):
        net.is_solved = False
        return
    _drop_for(case, net, [*_edited(net), *_added_or_deleted(net), *_other_demand_edited(net)])


def drop_result_if_cut_off(case: Case, net: Net) -> None:
    """Once the branches are known: a switch or a bus may have been opened on something that was supplied."""
    sources = {
        net.bus(row["bus"])
        for table in ("ext_grid", "gen")
        for _, row in net.rows(table)
        if row["in_service"] and (table == "ext_grid" or row.get("slack"))
    }
    if net.is_solved and sources:
        fed = {bus for part in case.networks() if not sources.isdisjoint(part) for bus in part}
        cut_off = [
            net.subject
            for table in _AT_A_BUS
            for index, row in net.rows(table)
            if net.bus(row["bus"]) not in fed and abs(net.result(table, index).get("p_mw", 0)) > TOLERANCE_MW
        ]
        _drop_for(case, net, cut_off)


def _drop_for(case: Case, net: Net, edited: list[str]) -> None:
    for name in edited:
        case.warn("stale_result", "the stored result is not used, since it does not match", name)
    net.is_solved = not edited


def _added_or_deleted(net: Net) -> Iterator[str]:
    for table in (*_AT_A_BUS, "dcline"):
        rows, results = net.tables.get(table, {}), net.tables.get(f"res_{table}", {})
        for index, result in results.items():
            p_mw = result.get("p_from_mw" if table == "dcline" else "p_mw", 0.0)
            if abs(p_mw) > TOLERANCE_MW and not rows.get(index, {}).get("in_service"):
                yield f"{table} {index}"
        if net.tables.get("res_bus"):
            yield from (f"{table} {i}" for i, row in rows.items() if row["in_service"] and i not in results)


def _other_demand_edited(net: Net) -> Iterator[str]:
    """What depends on the voltage must lie between its power at 1 pu and that of an impedance."""
    for table, set_mw in _SET_MW.items():
        for index, row in net.rows(table):
            if not row["in_service"] or row.get("controllable") or row.get("step_dependency_table"):
                continue
            v_pu = net.result("bus", str(int(row["bus"]))).get("vm_pu", math.nan)
            fixed_mw, varying_mw = set_mw(net, row)
            off_mw = net.result(table, index).get("p_mw", math.nan) - fixed_mw - varying_mw
            if abs(off_mw) > abs(varying_mw * (v_pu**2 - 1)) + TOLERANCE_MW:
                yield net.subject


def motor_mw(motor: Row) -> float:
    return scaled(motor, "pn_mech_mw") * motor["loading_percent"] / motor["efficiency_percent"]


def shunt_scale(net: Net, shunt: Row) -> float:
    kv = net.kv(shunt["bus"])
    return shunt.get("step", 1) * (kv / shunt.get("vn_kv", kv)) ** 2


_SET_MW: dict[str, Callable[[Net, Row], tuple[float, float]]] = {
    "load": lambda net, row: (0.0, scaled(row, "p_mw")),
    "motor": lambda net, row: (motor_mw(row), 0.0),
    "shunt": lambda net, row: (0.0, row["p_mw"] * shunt_scale(net, row)),
    "ward": lambda net, row: (row["ps_mw"], row["pz_mw"]),
}
"""The part that is fixed, and the part that may follow the voltage."""


def is_controllable(table: str, row: Row) -> bool:
    """Whether an OPF may move it."""
    return table == "ext_grid" or bool(row.get("controllable", table == "gen"))


def _edited(net: Net) -> Iterator[str]:
    optimised, shares = bool(net.values.get("OPF_converged")), {}
    supplied = {index for index, bus in net.tables.get("res_bus", {}).items() if "va_degree" in bus}
    for table in ("gen", "sgen", "load", "storage"):
        for index, row in net.rows(table):
            solved_mw, set_mw = net.result(table, index).get("p_mw", math.nan), scaled(row, "p_mw")
            is_unsupplied = supplied and str(int(row["bus"])) not in supplied and not abs(solved_mw) > 0
            if not row["in_service"] or is_unsupplied:
                continue
            if math.isnan(solved_mw):
                yield net.subject
            elif optimised and table == "gen" and not is_controllable(table, row):
                # pandapower's OPF holds it at p_mw without its scaling.
                if abs(solved_mw - row["p_mw"]) > TOLERANCE_MW:
                    yield net.subject
            elif (optimised and is_controllable(table, row)) or row.get("slack") or depends_on_voltage(row):
                continue
            elif abs(solved_mw - set_mw) > TOLERANCE_MW:
                if row.get("slack_weight"):
                    shares[net.subject] = (solved_mw - set_mw) / row["slack_weight"]
                else:
                    yield net.subject
    yield from _unless_distributed(net, shares)
    for table, column in _FLOWS.items():
        for index, row in net.rows(table):
            is_new = bool(net.tables.get("res_bus")) and index not in net.tables.get(f"res_{table}", {})
            if is_new if row["in_service"] else abs(net.result(table, index).get(column, 0)) > TOLERANCE_MW:
                yield net.subject


def _unless_distributed(net: Net, shares: dict[str, float]) -> list[str]:
    """A distributed slack moves every generator by the same MW for each unit of its weight."""
    moves = list(shares.values())
    for table in ("ext_grid", "gen"):
        moves += [
            (net.result(table, index).get("p_mw", 0.0) - scaled(row, "p_mw")) / row["slack_weight"]
            for index, row in net.rows(table)
            if row["in_service"] and row.get("slack_weight")
        ]
    return list(shares) if shares and max(moves) - min(moves) > 1e-3 * max(map(abs, moves)) else []


def depends_on_voltage(load: Row) -> bool:
    return any(value for name, value in load.items() if name.startswith("const_"))
