"""pandapower networks: JSON files, workbooks, and those in memory."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dynsr.formats.grids.case import Case, Row, limit
from dynsr.formats.grids.pandapower.branches import add_branches
from dynsr.formats.grids.pandapower.fields import OPTIONS, OTHER_TABLES, TABLES
from dynsr.formats.grids.pandapower.net import Net, scaled
from dynsr.formats.grids.pandapower.results import (
    depends_on_voltage,
    drop_result_if_cut_off,
    drop_stale_result,
    motor_mw,
    shunt_scale,
)
from dynsr.formats.grids.pandapower.units import add_units, has_costs

BASE_MVA = 100.0


def is_pandapower_workbook(sheets: list[str]) -> bool:
    return "bus" in sheets and ("dtypes" in sheets or "parameters" in sheets)


def read_pandapower(source: Path | Mapping[str, Any]) -> Case:
    if isinstance(source, Path):
        case = _case(source.name, source.stem)
        net = (Net.from_json if source.suffix.lower() == ".json" else Net.from_workbook)(case, source)
    else:
        case = _case("the pandapower network", str(source.get("name") or "pandapower"))
        net = Net.from_memory(case, source)
    try:
        case.settings["nominal_hz"] = float(net.values["f_hz"])
        case.slack.distributed = bool(net.options.get("distributed_slack"))
        case.slack.within_q_limits = bool(net.options.get("enforce_q_lims"))
        drop_stale_result(case, net)
        _add_buses(case, net)
        add_branches(case, net)
        drop_result_if_cut_off(case, net)
        _add_fixed_powers(case, net)
        _add_links(case, net)
        add_units(case, net)
        _report_fields(case, net)
    except KeyError as error:
        case.fault(f"{error} is missing", "Fill it in, or save the network with pandapower 2 or later")
    except (TypeError, ValueError, ArithmeticError, IndexError) as error:
        case.fault(f"a value cannot be used ({error})", "Check it with pandapower.diagnostic")
    return case


def _case(file: str, name: str) -> Case:
    # sn_mva is optional, but networks that were converted from MATPOWER carry its token.
    return Case(file, {"name": name, "base_mva": BASE_MVA}, has_placeholder_bases=True)


def _report_fields(case: Case, net: Net) -> None:
    OPTIONS.report(case, "user_pf_options", "the network", net.options)
    for table, rows in net.tables.items():
        for index, row in () if OTHER_TABLES.knows(table) else rows.items():
            if not row.get("in_service", True):
                continue
            if table in TABLES:
                TABLES[table].report(case, table, f"{table} {index}", row)
            else:
                case.warn("tables_not_read", f"these tables of {case.file} are not read", table)


def _add_buses(case: Case, net: Net) -> None:
    live = {index for index, bus in net.rows("bus") if bus["in_service"]}
    for _, switch in net.rows("switch"):
        if switch["et"] == "b" and switch["closed"] and not switch.get("z_ohm"):
            kept, other = sorted((net.bus(switch["bus"]), net.bus(switch["element"])), key=int)
            if kept != other and {kept, other} <= live:
                net.joined[other] = kept
    for index, bus in net.rows("bus"):
        if index in net.joined:
            case.assume("buses_joined", "Closed switches join buses", f"{index} to {net.bus(index)}")
            continue
        solved, zone = net.result("bus", index), bus.get("zone")
        case.add_bus(
            index,
            bus["in_service"],
            region=f"{zone:g}" if isinstance(zone, float) else zone or None,
            v_min_pu=bus.get("min_vm_pu"),
            v_max_pu=bus.get("max_vm_pu"),
            v_pu=solved.get("vm_pu"),
            angle_deg=solved.get("va_degree"),
        )


def _add_fixed_powers(case: Case, net: Net) -> None:
    def add(kind: str, row: Row, **amounts: float) -> None:
        case.add_at_bus(kind, net.bus(row["bus"]), row["in_service"], **amounts)

    for index, load in net.rows("load"):
        solved = net.result("load", index) if load.get("controllable") or depends_on_voltage(load) else {}
        p_mw, q_mvar = (solved.get(column, scaled(load, column)) for column in ("p_mw", "q_mvar"))
        add("load", load, load_mw=p_mw, load_mvar=q_mvar)
        held = "the stored result" if solved else "p_mw"
        if load["in_service"] and depends_on_voltage(load):
            case.assume("voltage_dependent_load", f"Voltage-dependent loads are held at {held}", net.subject)
        if load["in_service"] and load.get("controllable"):
            case.warn(
                "controllable_load", f"controllable loads are not dispatched, but held at {held}", net.subject
            )
    for table, column, sign in (("asymmetric_load", "load_mw", 1), ("asymmetric_sgen", "injection_mw", -1)):
        for _, row in net.rows(table):
            p_mw, q_mvar = (
                sum(scaled(row, name % phase) for phase in "abc") for name in ("p_%s_mw", "q_%s_mvar")
            )
            add(table, row, load_mvar=sign * q_mvar, **{column: p_mw})
            if row["in_service"] and has_costs(net):
                text = "The phases are added up, as in pandapower's power flow; its OPF leaves out"
                case.assume("asymmetric", text, net.subject)
    for _, motor in net.rows("motor"):
        p_mw = motor_mw(motor)
        add("motor", motor, load_mw=p_mw, load_mvar=p_mw * math.tan(math.acos(motor["cos_phi"])))
    for _, shunt in net.rows("shunt"):
        scale = shunt_scale(net, shunt)
        add("shunt", shunt, shunt_mw=shunt["p_mw"] * scale, shunt_mvar=-shunt["q_mvar"] * scale)
    for table in ("ward", "xward"):
        for _, ward in net.rows(table):
            add(
                table,
                ward,
                load_mw=ward["ps_mw"],
                load_mvar=ward["qs_mvar"],
                shunt_mw=ward["pz_mw"],
                shunt_mvar=-ward["qz_mvar"],
            )
            case.assume("ward", "Ward equivalents are loads and shunts, with no voltage source", net.subject)


def _add_links(case: Case, net: Net) -> None:
    for index, link in net.rows("dcline"):
        ends, solved = (net.bus(link["from_bus"]), net.bus(link["to_bus"])), net.result("dcline", index)
        sent_mw = abs(link["p_mw"])
        infeeds_mw = [-sent_mw, sent_mw * (1 - link["loss_percent"] / 100) - link["loss_mw"]]
        if link["p_mw"] < 0:
            infeeds_mw.reverse()
        if "p_from_mw" in solved:
            infeeds_mw = [-solved["p_from_mw"], -solved["p_to_mw"]]
        # As in pandapower's OPF, it keeps its direction.
        most_mw = limit(link.get("max_p_mw"))
        limits_mw = most_mw and ((-most_mw, 0.0) if link["p_mw"] < 0 else (0.0, most_mw))
        terms = {"limits_mw": limits_mw or None, "loss_pct": link["loss_percent"]}
        case.add_link(net.subject, list(zip(ends, infeeds_mw, strict=True)), link["in_service"], **terms)
        if link["in_service"]:
            held_pu = link.get("vm_from_pu", math.nan), link.get("vm_to_pu", math.nan)
            case.slack.held_pu |= dict(zip(ends, held_pu, strict=True))
            if has_costs(net) and not most_mw:
                case.warn(
                    "link_not_optimised", "unlike pandapower's OPF, a dispatch does not move", net.subject
                )
