"""The RTS-GMLC folder: its SourceData tables and its day-ahead series."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dynsr.formats.grids.case import Case, Row
from dynsr.formats.grids.columns import rows_of
from dynsr.formats.grids.fuels import unit_type
from dynsr.formats.series import TimedTable, read_timed_table
from dynsr.formats.tables import read_table
from dynsr.formats.times import TIME_HEADERS
from dynsr.model.notes import assumption
from dynsr.model.series import LOAD, MINIMUM, OUTPUTS, Series

POINTS = range(5)
_BUS = {"Bus ID": str, "Area": str, "MW Load": float} | dict.fromkeys(
    ("MVAR Load", "V Mag", "V Angle", "MW Shunt G", "MVAR Shunt B"), 0.0
)
_BRANCH = {"From Bus": str, "To Bus": str} | dict.fromkeys(("R", "X", "B", "Cont Rating", "Tr Ratio"), float)
_BRANCH_OPTIONAL = {"STE Rating": 0.0}
_UNIT_FIELDS = {
    "p_mw": "MW Inj",
    "q_mvar": "MVAR Inj",
    "v_set_pu": "V Setpoint p.u.",
    "p_max_mw": "PMax MW",
    "p_min_mw": "PMin MW",
    "q_max_mvar": "QMax MVAR",
    "q_min_mvar": "QMin MVAR",
    "min_down_h": "Min Down Time Hr",
    "min_up_h": "Min Up Time Hr",
    "h_s": "Inertia MJ/MW",
    "damping": "Damping Ratio",
}
_GEN: dict[str, Any] = (
    dict.fromkeys(("GEN UID", "Bus ID", "Unit Type", "Fuel"), str)
    | dict.fromkeys((*_UNIT_FIELDS.values(), "Ramp Rate MW/Min", "MTTF Hr", "Base MVA", "VOM"), float)
    | dict.fromkeys(("Fuel Price $/MMBTU", "HR_avg_0", "Start Heat Cold MBTU"), float)
    | dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "Pump Load MW"), 0.0)
    | {"Storage Roundtrip Efficiency": 0.0}
    | {f"{name}_{point}": None for name in ("Output_pct", "HR_incr") for point in POINTS}
)
_POINTER = dict.fromkeys(("Simulation", "Category", "Object", "Parameter", "Data File"), str)
_NOTES = (
    "RTS-GMLC data: DOE/NREL/ALLIANCE. outage_prob follows from MTTF, h_s is the inertia in MJ/MW taken on "
    "Base MVA, and every start is cold.",
    "RTS-GMLC's own reserve requirements and real-time series are not read.",
)


def source_folder(path: Path) -> Path | None:
    folders = (path, path / "SourceData", path / "RTS_Data" / "SourceData")
    return next(
        (f for f in folders if all((f / f"{n}.csv").is_file() for n in ("gen", "bus", "branch"))), None
    )


def read_rts_gmlc(path: Path) -> Case:
    folder = (source_folder(path) or path).resolve()
    case = Case("gen.csv", {"name": "RTS-GMLC", "base_mva": 100.0, "nominal_hz": 60.0})
    case.findings.notes += [assumption("rts_gmlc", text) for text in _NOTES]

    for bus in rows_of(case, folder / "bus.csv", _BUS):
        loads = {"load_mw": bus["MW Load"], "load_mvar": bus["MVAR Load"]}
        shunts = {"shunt_mw": bus["MW Shunt G"], "shunt_mvar": bus["MVAR Shunt B"]}
        voltage = {"v_pu": bus["V Mag"] or None, "angle_deg": bus["V Angle"]}
        case.add_bus(bus["Bus ID"], region=bus["Area"], **loads, **shunts, **voltage)
    for line in rows_of(case, folder / "branch.csv", _BRANCH | _BRANCH_OPTIONAL):
        impedance = {"r_pu": line["R"], "x_pu": line["X"], "b_pu": line["B"]}
        case.add_branch(
            line["From Bus"],
            line["To Bus"],
            rating_mw=line["Cont Rating"],
            emergency_rating_mw=line["STE Rating"],
            tap=line["Tr Ratio"],
            **impedance,
        )
    for link in rows_of(
        case, folder / "dc_branch.csv", {"UID": str, "From Bus": str, "To Bus": str, "MW Load": float}
    ):
        mw = link["MW Load"]
        case.add_link(
            link["UID"], [(link["From Bus"], -mw), (link["To Bus"], mw)], limits_mw=(-abs(mw), abs(mw))
        )
    store_columns = {"GEN UID": str, "Max Volume GWh": float, "Initial Volume GWh": float, "position": "head"}
    stores = {
        row["GEN UID"]: row
        for row in rows_of(case, folder / "storage.csv", store_columns)
        if row["position"] == "head"
    }
    for gen in rows_of(case, folder / "gen.csv", _GEN):
        _add_unit(case, gen, stores.get(gen["GEN UID"]))
    pointers = [
        row | {"place": case.place}
        for row in rows_of(case, folder / "timeseries_pointers.csv", _POINTER)
        if row["Simulation"] == "DAY_AHEAD" and row["Category"] != "Reserve"
    ]
    _add_series(case, folder, pointers)
    return case


def _add_unit(case: Case, gen: Row, store: Row | None) -> None:
    name, kind = gen["GEN UID"], unit_type(gen["Fuel"], gen["Unit Type"])
    values: Row = {field: gen[column] for field, column in _UNIT_FIELDS.items()} | {
        "type": kind or "steam",
        "mva": gen["Base MVA"] or None,
        "outage_prob": -math.expm1(-1 / gen["MTTF Hr"]) if gen["MTTF Hr"] > 0 else 0.0,
        "ramp_mw_per_min": gen["Ramp Rate MW/Min"] or None,
        "start_cost": gen["Start Heat Cold MBTU"] * gen["Fuel Price $/MMBTU"]
        + gen["Non Fuel Start Cost $"]
        + gen["Non Fuel Shutdown Cost $"],
        "energy_cost": gen["VOM"],
    }
    if kind == "battery":
        values |= {
            "p_min_mw": -gen["Pump Load MW"],
            "efficiency_pct": gen["Storage Roundtrip Efficiency"] or 100,
        }
        if store:
            values |= {
                "energy_mwh": 1000 * store["Max Volume GWh"],
                "stored_mwh": 1000 * store["Initial Volume GWh"],
            }
    if gen["Unit Type"] == "CSP":
        values |= {
            "p_min_mw": 0.0,
            "start_cost": 0.0,
            "min_up_h": 0.0,
            "min_down_h": 0.0,
            "ramp_mw_per_min": None,
        }
        case.assume(
            "solar_thermal",
            "Solar thermal plants follow their inflow, without their heat store, minimum or start cost",
            name,
        )
    if case.add_unit(name, gen["Bus ID"], **values) and gen["Fuel Price $/MMBTU"]:
        case.set_cost_curve(_cost_points(gen))


def _cost_points(gen: Row) -> list[tuple[float, float]]:
    def per_mwh(btu_per_kwh: float | None) -> float:
        return (btu_per_kwh or 0.0) / 1000 * gen["Fuel Price $/MMBTU"] + gen["VOM"]

    outputs_mw = [gen[f"Output_pct_{n}"] * gen["PMax MW"] for n in POINTS if gen[f"Output_pct_{n}"]] or [0.0]
    points = [(outputs_mw[0], outputs_mw[0] * per_mwh(gen["HR_avg_0"]))]
    for point, (low_mw, high_mw) in enumerate(pairwise(outputs_mw), 1):
        points.append((high_mw, points[-1][1] + (high_mw - low_mw) * per_mwh(gen[f"HR_incr_{point}"])))
    return points


def _add_series(case: Case, folder: Path, pointers: list[Row]) -> None:
    tables: dict[str, TimedTable | None] = {}
    units = {unit["unit"]: unit for unit in case.units}
    profiles: dict[str, dict[str, Any]] = {}
    for pointer in pointers:
        case.place, file, name = pointer["place"], pointer["Data File"], pointer["Object"]
        if file not in tables:
            tables[file] = read_timed_table(
                read_table(_found(folder, file), TIME_HEADERS, file), case.findings
            )
        if (table := tables[file]) is None:
            continue
        # An inflow's pointer names the store, and its column the unit.
        name = table.names[0] if pointer["Parameter"] == "Natural_Inflow" and not table.names[1:] else name
        if name not in table.names or (pointer["Category"] != "Area" and name not in units):
            case.fault(f"{name} is not in both {file} and the tables", "Correct the pointer")
        elif pointer["Category"] == "Area":
            profiles.setdefault(LOAD, {})[f"region {name}"] = table.values[:, table.names.index(name)]
        elif (
            pointer["Parameter"] in ("PMax MW", "PMin MW", "Natural_Inflow")
            and units[name]["type"] in OUTPUTS
        ):
            values = table.values[:, table.names.index(name)]
            most_mw = units[name]["p_max_mw"] if pointer["Parameter"] == "Natural_Inflow" else np.inf
            kind = MINIMUM if pointer["Parameter"] == "PMin MW" else units[name]["type"]
            profiles.setdefault(kind, {})[name] = np.minimum(values, most_mw)
        else:
            case.warn("series_not_read", "these series are not read", f"{pointer['Parameter']} of {name}")
    read = [table for table in tables.values() if table]
    if any(not table.times.equals(read[0].times) for table in read):
        case.fault("the day-ahead series do not all have the same times", "Cut them to one span")
    case.stop_at_faults()
    if MINIMUM in profiles:
        case.findings.notes.append(
            assumption(
                "held_at_series", "Hydro and rooftop solar are held at their series, and so hold no reserve."
            )
        )
    if profiles:
        case.settings["series"] = Series.of_columns(read[0].times, profiles)


def _found(folder: Path, file: str) -> Path:
    """The pointers say HYDRO where the folder is called Hydro."""
    for part in Path(file.replace("\\", "/")).parts:
        alike = (other for other in folder.glob("*") if other.name.lower() == part.lower())
        folder = folder / part if (folder / part).exists() else next(alike, folder / part)
    return folder
