"""The generators, stores and external grids of a pandapower network, with their costs."""

import math

from dynsr.formats.grids.case import Case, Row, limit
from dynsr.formats.grids.fuels import unit_type
from dynsr.formats.grids.pandapower.net import Net, scaled
from dynsr.formats.grids.pandapower.results import is_controllable

UNBOUNDED_MW = 1e8
_LIMITS = {
    "p_max_mw": "max_p_mw",
    "p_min_mw": "min_p_mw",
    "q_max_mvar": "max_q_mvar",
    "q_min_mvar": "min_q_mvar",
}


def has_costs(net: Net) -> bool:
    """Such a network is meant for an OPF, so its flags and limits say what a dispatch may do."""
    return any(net.tables.get(table) for table in ("poly_cost", "pwl_cost"))


def add_units(case: Case, net: Net) -> None:
    costs = {}
    for table in ("poly_cost", "pwl_cost"):
        for _, cost in net.rows(table):
            kind = "" if cost.get("power_type", "p") == "p" else " (reactive)"
            costs[f"{cost['et']} {int(cost['element'])}{kind}"] = cost
    for table in ("gen", "sgen", "storage", "ext_grid"):
        for index, row in net.rows(table):
            if table == "sgen" and not (row.get("controllable") or net.subject in costs):
                powers = {"injection_mw": scaled(row, "p_mw"), "load_mvar": -scaled(row, "q_mvar")}
                case.add_at_bus(table, net.bus(row["bus"]), row["in_service"], **powers)
                text = "Static generators that are not controllable are fixed injections"
                case.assume("fixed_sgen", text, net.subject)
            else:
                is_priced = table == "gen" or is_controllable(table, row) or not row["in_service"]
                _add_unit(case, net, table, index, costs.pop(net.subject, None) if is_priced else None)
    for name in costs:
        case.assume("costs_not_used", "These costs are not used", name)


def _add_unit(case: Case, net: Net, table: str, index: str, cost: Row | None) -> None:
    name, row, solved = net.subject, net.tables[table][index], net.result(table, index)
    values = _storage(row, solved) if table == "storage" else _generator(row, solved)
    values["energy_cost"] = 0.0 if has_costs(net) else None
    open_limits = [column for column in ("p_max_mw", "p_min_mw") if column not in values]
    if table == "ext_grid" and row["in_service"]:
        values |= _external_grid(case, net, open_limits)
    is_held = has_costs(net) and not is_controllable(table, row)
    if is_held:
        values |= _held(case, net, table, row, values)
    if not case.add_unit(name, net.bus(row["bus"]), row["in_service"], **values):
        return
    for column in open_limits:
        case.without_limit(column)
    case.guess_type(row.get("name"))
    if not net.is_solved:
        _share_slack(case, net, table, row)
    if cost:
        _set_cost(case, cost, -1 if table == "storage" else 1)
    elif has_costs(net) and not is_held:
        case.warn("free_units", "as in pandapower's OPF, energy is free from units with no cost", name)
    unit = case.units[-1]
    if has_costs(net) and not is_held and (unit["p_min_mw"] > 0 or unit.get("no_load_cost")):
        unit["must_run"] = True
        text = "As in pandapower's OPF, these units cannot be stopped, unless an overlay unsets must_run"
        case.assume("kept_running", text, name)
    if table == "storage" and has_costs(net) and not is_held:
        case.assume(
            "storage_energy", "Unlike pandapower's OPF, a dispatch keeps stores within their charge", name
        )


def _share_slack(case: Case, net: Net, table: str, row: Row) -> None:
    name, weight = net.subject, float(row.get("slack_weight", table == "ext_grid"))
    is_reference = table == "ext_grid" or row.get("slack")
    if case.slack.distributed:
        case.slack.units[name] = weight
    elif is_reference:
        case.slack.units[name] = 1.0
        case.slack.angles_deg.setdefault(net.bus(row["bus"]), float(row.get("va_degree", 0.0)))
    elif weight:
        text = "No distributed_slack is stored in user_pf_options, so slack_weight is not applied to"
        case.assume("slack_weight_idle", text, name)


def _generator(row: Row, solved: Row) -> Row:
    limits = {
        field: row[name] for field, name in _LIMITS.items() if abs(row.get(name, math.inf)) < UNBOUNDED_MW
    }
    return limits | {
        "type": unit_type(row.get("type")),
        "p_mw": solved.get("p_mw", scaled(row, "p_mw") if "p_mw" in row else None),
        "q_mvar": solved.get("q_mvar", scaled(row, "q_mvar") if "q_mvar" in row else None),
        "v_set_pu": row.get("vm_pu"),
        "mva": row.get("sn_mva") or None,
    }


def _storage(row: Row, solved: Row) -> Row:
    """pandapower counts charging as positive."""
    size_mw: float = row.get("sn_mva") or abs(row["p_mw"])
    empty_mwh, full_mwh = row.get("min_e_mwh", 0.0), row.get("max_e_mwh", math.inf)
    values = {
        "type": "battery",
        "mva": row.get("sn_mva") or None,
        "p_mw": -solved.get("p_mw", scaled(row, "p_mw")),
        "q_mvar": -solved.get("q_mvar", scaled(row, "q_mvar")),
        "q_min_mvar": -row.get("max_q_mvar", math.inf),
        "q_max_mvar": -row.get("min_q_mvar", -math.inf),
        "p_max_mw": -row.get("min_p_mw", -size_mw),
        "p_min_mw": -row.get("max_p_mw", size_mw),
    }
    if math.isfinite(full_mwh):
        values["energy_mwh"] = full_mwh - empty_mwh
        if "soc_percent" in row:
            values["stored_mwh"] = max(row["soc_percent"] / 100 * full_mwh - empty_mwh, 0)
    return values


def _held(case: Case, net: Net, table: str, row: Row, values: Row) -> Row:
    """What is not controllable keeps its output, whatever its limits."""
    held_mw = row["p_mw"] if table == "gen" else values["p_mw"]
    charge_mwh = values.get("stored_mwh", values.get("energy_mwh", math.inf) / 2)
    if held_mw > charge_mwh or charge_mwh - held_mw > values.get("energy_mwh", math.inf):
        case.warn(
            "charge_too_low",
            "an hour at p_mw would empty or overfill these, so they are not held",
            net.subject,
        )
        return {}
    case.assume("held_output", "A dispatch holds units that are not controllable at their p_mw", net.subject)
    limits = {"p_min_mw": min(values.get("p_min_mw", 0.0), held_mw)}
    if values.get("p_max_mw", row.get("sn_mva", 0.0)) < held_mw:
        limits["p_max_mw"] = held_mw
    return limits | {"schedule_mw": held_mw, "max_move_mw": 0.0, "must_run": held_mw != 0}


def _external_grid(case: Case, net: Net, open_limits: list[str]) -> Row:
    case.assume("external_grid", "External grids count as units, which can trip", net.subject)
    values: Row = {}
    if "p_max_mw" in open_limits:
        text = "external grids with no max_p_mw are given the size of the whole load"
        case.warn("external_grid_size", text, net.subject)
        values["p_max_mw"] = sum(
            max(bus["load_mw"], 0) + max(bus.get("shunt_mw", 0), 0) - min(bus.get("injection_mw", 0), 0)
            for bus in case.buses.values()
        )
    if "p_min_mw" in open_limits and has_costs(net):
        # With no lower limit, pandapower's OPF may export all that the network can produce.
        infeed_mw = sum(max(b.get("injection_mw", 0) - b["load_mw"], 0) for b in case.buses.values())
        grids_mw = (limit(grid.get("max_p_mw")) or 0.0 for grid in net.tables["ext_grid"].values())
        infeed_mw += sum(mw for mw in grids_mw if 0 < mw < UNBOUNDED_MW)
        values["p_min_mw"] = -sum(unit["p_max_mw"] for unit in case.units) - infeed_mw + 0.0
    return values


def _set_cost(case: Case, cost: Row, sign: int) -> None:
    """`sign` is -1 for a store, whose cost is on what it draws."""
    unit = case.units[-1]
    if "points" not in cost:
        unit["energy_cost"] = sign * cost.get("cp1_eur_per_mw", 0.0)
        unit |= {"no_load_cost": cost.get("cp0_eur", 0.0), "quadratic_cost": cost.get("cp2_eur_per_mw2", 0.0)}
        return
    start_mw, _, first_price = cost["points"][0]
    points = [(start_mw, start_mw * first_price)]
    for low_mw, high_mw, price in cost["points"]:
        points.append((high_mw, points[-1][1] + (high_mw - low_mw) * price))
    case.set_cost_curve([(sign * p_mw, per_h) for p_mw, per_h in points])
