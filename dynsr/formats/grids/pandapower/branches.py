"""The lines, transformers and impedances of a pandapower network, per unit on the case's base."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from dynsr.formats.grids.case import Case, Row, limit
from dynsr.formats.grids.pandapower.net import Net
from dynsr.formats.grids.pandapower.units import has_costs

_CLOSED = (True, True)
_SIDES = ("hv", "mv", "lv")


def add_branches(case: Case, net: Net) -> None:
    opened = {
        (switch["et"], str(int(switch["element"])), str(int(switch["bus"])))
        for _, switch in net.rows("switch")
        if not switch["closed"]
    }

    def closed(kind: str, index: str, row: Row, *ends: str) -> list[bool]:
        return [bool(row["in_service"]) and (kind, index, str(int(row[end]))) not in opened for end in ends]

    for index, line in net.rows("line"):
        _add_line(case, net, line, closed("l", index, line, "from_bus", "to_bus"))
    for index, trafo in net.rows("trafo"):
        ends = net.bus(trafo["hv_bus"]), net.bus(trafo["lv_bus"])
        bus_kv = {"hv_bus_kv": net.kv(trafo["hv_bus"]), "lv_bus_kv": net.kv(trafo["lv_bus"])}
        _add_transformer(case, ends, trafo | bus_kv, closed("t", index, trafo, "hv_bus", "lv_bus"))
    for index, trafo in net.rows("trafo3w"):
        _add_three_windings(case, net, trafo, closed("t3", index, trafo, *(f"{side}_bus" for side in _SIDES)))
    for _, item in net.rows("impedance"):
        _add_impedance(case, net, item)
    for _, switch in net.rows("switch"):
        if switch["et"] == "b" and switch["closed"] and switch.get("z_ohm", 0) > 0:
            # pandapower's power flow takes r = 2x.
            x_pu = switch["z_ohm"] / math.sqrt(5) * case.settings["base_mva"] / net.kv(switch["bus"]) ** 2
            _add(
                case, (net.bus(switch["bus"]), net.bus(switch["element"])), _CLOSED, r_pu=2 * x_pu, x_pu=x_pu
            )


def _add(case: Case, ends: Sequence[str], closed: Sequence[bool], g_pu: float = 0.0, **values: Any) -> bool:
    """Whether it became a branch."""
    base_mva, half_pu = case.settings["base_mva"], complex(g_pu, values.get("b_pu", 0.0)) / 2
    live = [is_closed and bus in case.buses for bus, is_closed in zip(ends, closed, strict=True)]
    # An ideal transformer stands at the first end, before the shunt there.
    to_mva = [base_mva / values.get("tap", 1.0) ** 2, base_mva]
    shunts_pu, added = [0j, 0j], False
    if ends[0] == ends[1] and all(live):
        case.assume("bridged", "Branches that closed switches bridge are left out, at buses", ends[0])
        shunts_pu = [half_pu, half_pu]
    elif added := case.add_branch(ends[0], ends[1], all(closed), **values):
        shunts_pu = [complex(half_pu.real)] * 2
        if values.get("rating_mw") == 0:
            text = "As in pandapower's OPF, branches with no max_loading_percent have no limit"
            case.assume("no_loading_limit", text, "-".join(ends))
    elif any(live) and half_pu:
        # Open at one end, it still draws its charging or magnetising current.
        shunts_pu[live.index(True)] = half_pu + 1 / (complex(values["r_pu"], values["x_pu"]) + 1 / half_pu)
    for end, bus, y_pu, scale in zip(("from", "to"), ends, shunts_pu, to_mva, strict=True):
        _add_shunt(case, end if added else None, bus, y_pu * scale)
        if y_pu.real:
            text = "Branches' no-load losses are shunts, and so are demand even with --no-losses, at buses"
            case.assume("no_load_losses", text, bus)
    return added


def _add_shunt(case: Case, end: str | None, bus: str, y_mva: complex) -> None:
    if y_mva and end:
        case.add_end_shunt(end, y_mva)
    elif y_mva:
        case.add_at_bus("shunt", bus, shunt_mw=y_mva.real, shunt_mvar=y_mva.imag)


def _rating_mw(row: Row, own_mw: float | None) -> float | None:
    """0 if the network sets no loading limit."""
    share = row.get("df", 1) * row.get("parallel", 1) * row.get("max_loading_percent", 0) / 100
    return own_mw and own_mw * share


def _add_line(case: Case, net: Net, line: Row, closed: Sequence[bool]) -> None:
    kv, count = net.kv(line["from_bus"]), line.get("parallel", 1)
    base_ohm, km = kv**2 / case.settings["base_mva"], line["length_km"]
    current_ka = limit(line.get("max_i_ka"))
    siemens_per_km = math.tau * case.settings["nominal_hz"] * line.get("c_nf_per_km", 0) * 1e-9
    _add(
        case,
        (net.bus(line["from_bus"]), net.bus(line["to_bus"])),
        closed,
        r_pu=line["r_ohm_per_km"] * km / count / base_ohm,
        x_pu=line["x_ohm_per_km"] * km / count / base_ohm,
        b_pu=siemens_per_km * km * count * base_ohm,
        g_pu=line.get("g_us_per_km", 0) * 1e-6 * km * count * base_ohm,
        rating_mw=_rating_mw(line, current_ka and current_ka * kv * math.sqrt(3)),
    )


def _add_impedance(case: Case, net: Net, item: Row) -> None:
    ends = net.bus(item["from_bus"]), net.bus(item["to_bus"])
    scale = case.settings["base_mva"] / item["sn_mva"]
    added = _add(
        case,
        ends,
        [item["in_service"]] * 2,
        rating_mw=item["sn_mva"] if has_costs(net) else None,
        r_pu=item["rft_pu"] * scale,
        x_pu=item["xft_pu"] * scale,
    )
    if (item["rft_pu"], item["xft_pu"]) != (item["rtf_pu"], item["xtf_pu"]):
        case.assume(
            "impedance_direction", "Impedances that differ by direction have their from-to value", net.subject
        )
    for bus, end in zip(ends, ("from", "to"), strict=True):
        g_mw, b_mvar = (item.get(f"{part}{end[0]}_pu", 0) * item["sn_mva"] for part in "gb")
        if item["in_service"]:
            _add_shunt(case, end if added else None, bus, complex(g_mw, b_mvar))


def _tap(trafo: Row, prefix: str) -> complex:
    """The factor that a tap changer puts on its winding's voltage."""
    steps = trafo.get(f"{prefix}_pos", 0) - trafo.get(f"{prefix}_neutral", trafo.get(f"{prefix}_pos", 0))
    share, degrees = trafo.get(f"{prefix}_step_percent", 0) / 100, trafo.get(f"{prefix}_step_degree", 0)
    # Before pandapower 3 a flag told the kinds apart; since then a changer with no type does nothing.
    older = {True: "Ideal", False: "Ratio"}.get(trafo.get(f"{prefix}_phase_shifter"))  # type: ignore[arg-type]
    kind = trafo.get(f"{prefix}_changer_type", older)
    if kind == "Ideal":
        return cmath.rect(1, math.radians(steps * degrees) if degrees else 2 * math.asin(steps * share / 2))
    return 1 + cmath.rect(steps * share, math.radians(degrees)) if kind else 1


def _impedance(vk_pct: float, vkr_pct: float) -> complex:
    return complex(vkr_pct, math.copysign(math.sqrt(vk_pct**2 - vkr_pct**2), vk_pct)) / 100


def _add_transformer(case: Case, ends: Sequence[str], trafo: Row, closed: Sequence[bool]) -> None:
    if all(closed) and (trafo.get("tap_dependency_table") or trafo.get("tap_dependent_impedance")):
        case.fault(
            "its values come from a table of tap positions", "Write them into its row, and unset the flag"
        )
    windings = {side: complex(trafo[f"vn_{side}_kv"] / trafo[f"{side}_bus_kv"]) for side in ("hv", "lv")}
    for prefix in ("tap", "tap2"):
        if (side := trafo.get(f"{prefix}_side")) in windings:
            windings[side] *= _tap(trafo, prefix) ** (-1 if trafo.get("tap_at_star_point") else 1)
    ratio = windings["hv"] / windings["lv"]
    to_base = (
        case.settings["base_mva"] / trafo["sn_mva"] / trafo.get("parallel", 1) * abs(windings["lv"]) ** 2
    )
    z_pu = (trafo.get("z_pu") or _impedance(trafo["vk_percent"], trafo["vkr_percent"])) * to_base
    g_pu = trafo.get("pfe_kw", 0) / 1000 / trafo["sn_mva"]
    y_pu = complex(g_pu, -math.sqrt(max((trafo.get("i0_percent", 0) / 100) ** 2 - g_pu**2, 0))) / to_base
    # From pandapower's T circuit to a pi.
    z_pu, y_pu = z_pu * (1 + z_pu * y_pu / 4), y_pu / (1 + z_pu * y_pu / 4)
    values = {"r_pu": z_pu.real, "x_pu": z_pu.imag, "g_pu": y_pu.real, "b_pu": y_pu.imag, "tap": abs(ratio)}
    shift_deg = trafo.get("shift_degree", 0) + math.degrees(cmath.phase(ratio))
    _add(case, ends, closed, shift_deg=shift_deg, rating_mw=_rating_mw(trafo, trafo["sn_mva"]), **values)


def _add_three_windings(case: Case, net: Net, trafo: Row, closed: list[bool]) -> None:
    star, star_kv = f"{net.subject} star", net.kv(trafo["hv_bus"])
    case.add_bus(star, trafo["in_service"])
    mva = [trafo[f"sn_{side}_mva"] for side in _SIDES]
    # vk_hv is from hv to mv, vk_mv from mv to lv, vk_lv from lv to hv: each on the smaller rating.
    pairs = [
        _impedance(trafo[f"vk_{side}_percent"], trafo[f"vkr_{side}_percent"]) / min(mva[n], mva[(n + 1) % 3])
        for n, side in enumerate(_SIDES)
    ]
    for n, side in enumerate(_SIDES):
        outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
        tap_side = inner if trafo.get("tap_at_star_point") else outer
        leg = trafo | {
            "sn_mva": mva[n],
            "z_pu": (sum(pairs) / 2 - pairs[(n + 1) % 3]) * mva[n] or 1e-9j,
            f"vn_{outer}_kv": trafo[f"vn_{side}_kv"],
            f"{outer}_bus_kv": net.kv(trafo[f"{side}_bus"]),
            f"vn_{inner}_kv": trafo["vn_hv_kv"],
            f"{inner}_bus_kv": star_kv,
            "shift_degree": trafo.get(f"shift_{side}_degree", 0),
            "tap_side": tap_side if trafo.get("tap_side") == side else None,
            "tap_phase_shifter": False if "tap_dependency_table" not in trafo else None,
        }
        if side != "hv":
            leg |= {"pfe_kw": 0, "i0_percent": 0}
        bus = net.bus(trafo[f"{side}_bus"])
        ends, ends_closed = (bus, star), (closed[n], trafo["in_service"])
        order = 1 if side == "hv" else -1
        _add_transformer(case, ends[::order], leg, ends_closed[::order])
