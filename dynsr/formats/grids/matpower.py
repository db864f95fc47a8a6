"""MATPOWER cases, versions 1 and 2, as `.m` or `.mat` files."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dynsr.formats.grids.case import Case, limit
from dynsr.formats.grids.fuels import unit_type
from dynsr.formats.grids.mat_file import read_mat_file
from dynsr.formats.grids.matlab import Workspace
from dynsr.formats.grids.matpower_fields import ALL_COLUMNS, CASE, TABLES
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array
from dynsr.model.notes import assumption, warning
from dynsr.model.words import listed

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 5, "gencost": 4}
_LABELS = ("genfuel", "gentype", "gen_name")
CURVE_POINTS = 21


def read_matpower(path: Path) -> Case:
    case = Case(path.name, {"name": path.stem}, has_placeholder_bases=True)
    is_binary = path.suffix.lower() == ".mat"
    space = read_mat_file(path) if is_binary else Workspace(case.read_text(path), case.file)
    _check_shape(case, space)
    case.settings["base_mva"] = space.values["baseMVA"]
    for bus in _rows(case, space, "bus"):
        _add_bus(case, bus)
    _add_units(case, space)
    for branch in _rows(case, space, "branch"):
        _add_branch(case, branch)
    for link in _rows(case, space, "dcline"):
        ends = _name(link["F_BUS"]), _name(link["T_BUS"])
        received_mw = link["PF"] * (1 - link["LOSS1"]) - link["LOSS0"]
        low_mw, high_mw = (limit(link.get(column)) for column in ("PMIN", "PMAX"))
        is_free = low_mw is not None and high_mw is not None and low_mw < high_mw
        case.add_link(
            f"DC {'-'.join(ends)}",
            [(ends[0], -link["PF"]), (ends[1], received_mw)],
            link["BR_STATUS"] > 0,
            limits_mw=(low_mw, high_mw) if is_free else None,
            loss_pct=100 * link["LOSS1"],
        )
        if link["BR_STATUS"] > 0:
            case.slack.held_pu |= {
                bus: v for bus, v in zip(ends, (link["VF"], link["VT"]), strict=True) if v > 0
            }
    if space.computed_rows:
        rows = listed(dict.fromkeys(space.computed_rows))
        text = f"{case.file} changes its own tables in rows {rows}; that was followed."
        case.findings.notes.append(assumption("code_followed", text))
    for name in sorted({*space.matrices, *space.values}):
        if not CASE.knows(name):
            case.warn("tables_not_read", f"these fields of {case.file} are not read", name)
    return case


def _check_shape(case: Case, space: Workspace) -> None:
    missing = [name for name in ("bus", "gen", "branch") if name not in space.matrices]
    if not isinstance(space.values.get("baseMVA"), float):
        missing.append("baseMVA")
    if missing:
        case.fault(f"it has no mpc.{', mpc.'.join(missing)}", "Give a MATPOWER case file")
    for name, least in _LEAST_COLUMNS.items():
        if matrix := space.matrices.get(name):
            usual = Counter(map(len, matrix.cells)).most_common(1)
            for cells, row in zip(matrix.cells, matrix.rows, strict=True):
                wanted = least if name == "gencost" else max(least, usual[0][0])
                if len(cells) < wanted or (len(cells) > wanted and name != "gencost"):
                    case.place = (None, row)
                    case.fault(f"this row of {name} has {len(cells)} values, not {wanted}", "Correct it")
    case.stop_at_faults()
    costs = len(space.table("gencost")) if "gencost" in space.matrices else 0
    if costs not in (0, (units := len(space.table("gen"))), 2 * units):
        remedy = "Give each unit one row in both; to take a unit out, set its GEN_STATUS to 0"
        case.fault(f"gencost has {costs} rows, and gen has {units}", remedy)
    case.stop_at_faults()


def _rows(case: Case, space: Workspace, name: str) -> Iterator[dict[str, float]]:
    if name in space.matrices:
        columns = ALL_COLUMNS[name].split()
        for number, (values, row) in enumerate(
            zip(space.table(name).tolist(), space.matrices[name].rows, strict=True), 1
        ):
            case.place = (None, row)
            given = dict(zip(columns, values, strict=False))
            further = {f"column {n + 1}": values[n] for n in range(len(columns), len(values)) if values[n]}
            TABLES[name].report(case, name, f"row {number}", given | further)
            yield dict.fromkeys(columns, 0.0) | given


def _name(number: float) -> str:
    return f"{number:.15g}"


def _add_bus(case: Case, bus: dict[str, float]) -> None:
    if bus["BUS_TYPE"] == 3:
        case.slack.buses.append(_name(bus["BUS_I"]))
    case.add_bus(
        _name(bus["BUS_I"]),
        bus["BUS_TYPE"] != 4,
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        region=_name(bus["BUS_AREA"]),
        v_pu=bus["VM"] or None,
        angle_deg=bus["VA"],
        v_min_pu=bus["VMIN"],
        v_max_pu=bus["VMAX"] if 0 < bus["VMAX"] < np.inf else None,
    )


def _add_branch(case: Case, branch: dict[str, float]) -> None:
    ends = _name(branch["F_BUS"]), _name(branch["T_BUS"])
    added = case.add_branch(
        *ends,
        branch["BR_STATUS"] != 0,
        r_pu=branch["BR_R"],
        x_pu=branch["BR_X"],
        b_pu=branch["BR_B"],
        rating_mw=branch["RATE_A"],
        emergency_rating_mw=branch["RATE_C"] or branch["RATE_B"],
        tap=branch["TAP"],
        shift_deg=branch["SHIFT"],
    )
    limits_deg = [abs(branch[column]) for column in ("ANGMIN", "ANGMAX") if 0 < abs(branch[column]) < 90]
    if added and limits_deg:
        kept = case.branches[-1]
        most_mw = np.radians(min(limits_deg)) * case.settings["base_mva"] / abs(kept["x_pu"] * kept["tap"])
        if most_mw < (kept["rating_mw"] or np.inf):
            text = "ANGMIN and ANGMAX are not held, and are tighter than the rating of branches"
            case.warn("angle_limits", text, "-".join(ends))


def _add_units(case: Case, space: Workspace) -> None:
    count: Counter[str] = Counter()
    costs = space.table("gencost") if "gencost" in space.matrices else np.empty(0)
    labels = [_labels(space, name) for name in _LABELS]
    load_buses = {_name(row[0]) for row in space.table("bus").tolist() if row[1] == 1}
    for index, gen in enumerate(_rows(case, space, "gen")):
        bus = _name(gen["GEN_BUS"])
        count[bus] += 1
        fuel, machine, (label, *kinds) = (rows[index] if rows else [""] for rows in labels)
        added = case.add_unit(
            f"{bus}-{count[bus]}",
            bus,
            gen["GEN_STATUS"] > 0,
            type=unit_type(*fuel, *machine, *reversed(kinds))
            or _commented_type(space.matrices["gen"].comments[index]),
            energy_cost=0.0 if len(costs) else None,
            p_mw=gen["PG"],
            p_max_mw=gen["PMAX"],
            p_min_mw=gen["PMIN"],
            q_mvar=gen["QG"],
            q_max_mvar=gen["QMAX"],
            q_min_mvar=gen["QMIN"],
            v_set_pu=None if bus in load_buses else gen["VG"] or None,
            mva=gen["MBASE"] or None,
            ramp_mw_per_min=gen["RAMP_AGC"] if 0 < gen["RAMP_AGC"] < np.inf else None,
        )
        if added and gen["PMIN"] < 0 == gen["PMAX"]:
            case.make_dispatchable_load()
        elif added:
            case.guess_type(label)
        if added and len(costs):
            case.place = (None, space.matrices["gencost"].rows[index])
            _set_cost(case, costs[index])
    if len(costs) > count.total():
        text = (
            "gencost has two rows for each unit. Its second half is taken for the costs of reactive "
            "power and left out, which is wrong if rows of gen were deleted."
        )
        case.findings.notes.append(warning("reactive_costs", text))


def _commented_type(comment: str) -> str | None:
    """PGLib gives a fuel code, alone, as each row's comment."""
    return unit_type(comment) if comment.isalpha() else None


def _labels(space: Workspace, name: str) -> list[list[str]]:
    """Each unit's cells. Those after the first of gen_name give a machine and a fuel, as in RTS-GMLC."""
    rows, count = space.matrices[name].cells if name in space.matrices else [], len(space.table("gen"))
    if len(rows) == 1 < count:
        rows = [[cell] for cell in rows[0]]
    if rows and len(rows) != count and name != "gen_name":
        problem = f"{name} has {len(rows)} entries, and gen has {count} rows"
        raise InputError(
            Fault(problem, "Give each unit one in both", space.file, space.matrices[name].rows[0])
        )
    return rows if len(rows) == count else []


def _set_cost(case: Case, row: Array) -> None:
    unit: dict[str, Any] = case.units[-1]
    model, start_cost, stop_cost, count, *values = row.tolist()
    wanted = int(count) * (2 if model == 1 else 1) if 0 <= count < np.inf else -1
    least = 1 if model == 1 else 0
    if model not in (1, 2) or not least <= wanted <= len(values) or not np.isfinite(values[:wanted]).all():
        remedy = "Give model 1 with NCOST points, or model 2 with NCOST coefficients"
        case.fault("this row of gencost is not a cost", remedy, f"unit {unit['unit']}")
        return
    values = values[:wanted]
    unit["start_cost"] = start_cost + stop_cost
    if stop_cost:
        case.assume("stop_cost", "The cost of a stop is added to that of a start", unit["unit"])
    coefficients: list[float] = [0.0, 0.0, 0.0, *values]
    *higher, quadratic, linear, fixed = coefficients
    if model == 1:
        case.set_cost_curve(list(zip(values[::2], values[1::2], strict=True)))
    elif any(higher) or quadratic < 0:
        outputs_mw = np.linspace(unit["p_min_mw"], unit["p_max_mw"], CURVE_POINTS)
        case.set_cost_curve(
            list(zip(outputs_mw.tolist(), np.polyval(values, outputs_mw).tolist(), strict=True))
        )
        case.assume(
            "cost_sampled", f"A concave or higher-order cost is taken at {CURVE_POINTS} points", unit["unit"]
        )
    else:
        unit |= {"quadratic_cost": quadratic, "energy_cost": linear, "no_load_cost": fixed}
