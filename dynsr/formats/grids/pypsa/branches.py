"""The lines and transformers of a PyPSA network, per unit on the case's base."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from dynsr.formats.grids.case import Case, Row
from dynsr.formats.grids.pypsa.network import Network
from dynsr.formats.grids.pypsa.types import LINE_COLUMNS, LINE_TYPES, TRANSFORMER_COLUMNS, TRANSFORMER_TYPES


def add_branches(case: Case, net: Network, kv: Mapping[str, float]) -> list[tuple[Row, Row]]:
    """Each branch that was added, with its row. Ratings still lack s_max_pu, which may be a series."""
    rows = [*_typed(case, net, "lines"), *_typed(case, net, "transformers")]
    # s_nom is 0 by default: a power flow passes over it, and an optimisation holds the flow to it.
    holds_zero = net.is_optimised or (
        any(row["s_nom"] for row in net.rows("lines"))
        and any(np.any(row["marginal_cost"]) for row in net.rows("generators"))
        and not net.is_solved
    )
    added = []
    for row in rows:
        case.place, size_mva = row["place"], net.size(row, "s_nom")
        can_grow = row["s_nom_extendable"] and not net.is_optimised
        if row["active"] and (
            not np.any(row["s_max_pu"]) or (size_mva < 1e-6 and holds_zero and not can_grow)
        ):
            case.warn(
                "unbuilt_branch", "branches with no capacity carry nothing, and are left out", row["name"]
            )
            continue
        own_base = row["s_nom"] if "model" in row else kv.get(row["bus0"], 1.0) ** 2
        if not 0 < own_base < math.inf or not np.all(np.isfinite(row.get("tap_ratio", 1.0))):
            case.fault(
                "its s_nom, its tap_ratio or its bus's v_nom is 0 or infinite", "Correct it", row["name"]
            )
        elif _add(case, row, own_base, size_mva):
            added.append((case.branches[-1], row))
    return added


def _add(case: Case, row: Row, own_base: float, size_mva: float) -> bool:
    """`own_base` is kV² for a line's ohms, and MVA for a transformer's per unit."""
    base_mva = case.settings["base_mva"]
    if any(isinstance(row.get(name), np.ndarray) for name in (*"xrgb", "tap_ratio", "phase_shift")):
        case.fault("its impedance, tap or phase shift is a series", "Give one value", row["name"])
        return False
    tap, scale = row.get("tap_ratio") or 1.0, base_mva / own_base
    if row.get("tap_side"):
        tap, scale = 1 / tap, scale * tap**2
    z_pu, y_pu = complex(row["r"], row["x"]) * scale, complex(row["g"], row["b"]) / scale
    if row.get("model") == "t":
        z_pu, y_pu = z_pu * (1 + z_pu * y_pu / 4), y_pu / (1 + z_pu * y_pu / 4)
    values = {"r_pu": z_pu.real, "x_pu": z_pu.imag, "b_pu": y_pu.imag, "tap": tap, "rating_mw": size_mva}
    if not case.add_branch(
        row["bus0"], row["bus1"], row["active"], shift_deg=row.get("phase_shift", 0.0), **values
    ):
        return False
    for end, ratio in (("bus0", tap), ("bus1", 1.0)) if y_pu.real else ():
        case.add_at_bus("shunt", row[end], shunt_mw=y_pu.real * base_mva / 2 / ratio**2)
        text = "Branches' no-load losses are shunts, and so are demand even with --no-losses, at buses"
        case.assume("no_load_losses", text, row[end])
    if not size_mva:
        case.warn("no_s_nom", "branches with s_nom 0 are given no limit, as in a power flow", row["name"])
    if row.get("phase_shift"):
        text = (
            "Phase shifts are applied, as in PyPSA's power flows; the optimisation of PyPSA "
            "1.2 leaves them out"
        )
        case.assume("phase_shift", text, row["name"])
    return True


def _typed(case: Case, net: Network, component: str) -> Iterator[Row]:
    """A standard type takes the place of whatever impedance the row has."""
    is_line = component == "lines"
    columns, standard = (LINE_COLUMNS, LINE_TYPES) if is_line else (TRANSFORMER_COLUMNS, TRANSFORMER_TYPES)
    types = {name: dict(zip(columns, values, strict=True)) for name, values in standard.items()}
    types |= {row["name"]: row for row in net.rows(f"{component[:-1]}_types")}
    for row in net.rows(component):
        if not row["type"]:
            yield row
        elif row["type"] not in types:
            remedy = f"Add it to {component[:-1]}_types, or clear the type and give the impedance"
            case.fault(f"there is no standard type {row['type']}", remedy, row["name"])
        elif row["num_parallel"] > 0:
            yield row | (_line if is_line else _transformer)(row, types[row["type"]])
        else:
            yield row | {"active": False, "s_nom": 1.0}


def _line(row: Row, kind: Row) -> Row:
    km, count = row["length"], row["num_parallel"]
    siemens = math.tau * kind["f_nom"] * kind["c_per_length"] * 1e-9 * km * count
    return {"r": kind["r_per_length"] * km / count, "x": kind["x_per_length"] * km / count, "b": siemens}


def _transformer(row: Row, kind: Row) -> Row:
    count, g_pu = row["num_parallel"], kind["pfe"] / 1000 / (kind["s_nom"] or math.inf)
    return {name: kind[name] for name in ("s_nom", "phase_shift", "tap_side")} | {
        "r": kind["vscr"] / 100 / count,
        "x": math.sqrt(max(kind["vsc"] ** 2 - kind["vscr"] ** 2, 0)) / 100 / count,
        "g": g_pu * count,
        "b": -math.sqrt(max((kind["i0"] / 100) ** 2 - g_pu**2, 0)) * count,
        "tap_ratio": 1 + (row["tap_position"] - kind["tap_neutral"]) * kind["tap_step"] / 100,
    }
