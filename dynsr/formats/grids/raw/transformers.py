"""Two- and three-winding transformers of a raw file, as branches on the system's base."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dynsr.formats.grids.case import Case, Row
from dynsr.formats.grids.raw.text import RawText, Record, RecordError

Correction = list[tuple[float, complex]]
"""Factors on the impedance, by ratio or by angle."""

VOLTAGE_CONTROLS, FLOW_CONTROLS = (1, 2), (3, 5)
TAPS_HELD = "Tap changers ({}) are held at their ratio in the case"
_WINDING_OUT = {2: 1, 3: 2, 4: 0}
"""The winding that each status takes out of service."""


class Transformer(NamedTuple):
    head: Record
    impedances: Record
    windings: list[Record]


def read_transformer(head: Record, text: RawText) -> Transformer:
    count = 2 if head.text("K", "0") == "0" else 3
    return Transformer(head, text.record("impedances"), [text.record("winding") for _ in range(count)])


def star_name(head: Record) -> str:
    return f"{'-'.join(map(head.bus, 'IJK'))} star {head.text('CKT', '1')}"


def add_transformer(
    case: Case, transformer: Transformer, base_kv: Mapping[str, float], tables: Mapping[int, Correction]
) -> None:
    head, impedances, windings = transformer
    buses = [head.bus(name) for name in "IJK"[: len(windings)]]
    name = "-".join(buses)
    out = _WINDING_OUT.get(int(head.number("STAT", 1))) if len(buses) == 3 else None
    needed = [bus for index, bus in enumerate(buses) if head.in_service and index != out]
    known = needed if len(buses) == 2 else [bus for bus in needed if bus not in case.dead_buses]
    if not case.is_live("transformer", name, known, head.in_service):
        return
    ratios = [
        _ratio(head, winding, base_kv[bus]) if bus in base_kv else 1.0
        for winding, bus in zip(windings, buses, strict=True)
    ]
    factors = [
        correction(winding.number("TAB"), ratio, winding.number("ANG"), tables)
        for winding, ratio in zip(windings, ratios, strict=True)
    ]
    base_mva = case.settings["base_mva"]
    y_mva = _magnetising(transformer, base_kv[buses[0]], base_mva) * base_mva if out != 0 else 0j
    if len(buses) == 2:
        z_pu = _impedance(transformer, "12", base_mva) * factors[0] * ratios[1] ** 2
        _add_winding(
            case, (buses[0], buses[1]), windings[0], z_pu, ratios[0] / ratios[1], y_mva, head.text("CKT", "1")
        )
    else:
        star = star_name(head)
        voltage: Row = {
            "v_pu": impedances.number("VMSTAR", 1) or None,
            "angle_deg": impedances.number("ANSTAR"),
        }
        case.add_bus(star, region=case.buses.get(buses[0], {}).get("region"), **voltage)
        z12, z23, z31 = (_impedance(transformer, pair, base_mva) for pair in ("12", "23", "31"))
        if head.number("ZCOD"):
            # The corrections are for the impedances from bus to bus, and not for the windings'.
            z12, z23, z31, factors = z12 * factors[0], z23 * factors[1], z31 * factors[2], [1, 1, 1]
        for index, opposite in enumerate((z23, z31, z12)):
            z_pu = ((z12 + z23 + z31) / 2 - opposite) * factors[index]
            if index == out:
                case.assume(
                    "out_of_service", "Out of service, so left out (winding)", f"{buses[index]} of {name}"
                )
            else:
                ends = buses[index], star
                _add_winding(case, ends, windings[index], z_pu, ratios[index], y_mva * (index == 0))


def _add_winding(
    case: Case,
    ends: tuple[str, str],
    winding: Record,
    z_pu: complex,
    tap: float,
    magnetising_mva: complex,
    circuit: str | None = None,
) -> None:
    if winding.number("COD") in VOLTAGE_CONTROLS:
        case.assume("taps_held", TAPS_HELD.format("COD"), "-".join(ends))
    if winding.number("COD") in FLOW_CONTROLS:
        case.assume(
            "phase_shift_held",
            "Phase shifters that control a flow (COD) are held at their angle",
            "-".join(ends),
        )
    added = case.add_branch(
        *ends,
        r_pu=z_pu.real,
        # A star's leg may cancel to rounding noise.
        x_pu=z_pu.imag if abs(z_pu.imag) > 1e-12 else 0.0,
        tap=tap,
        shift_deg=winding.number("ANG"),
        rating_mw=winding.number("RATE1"),
        emergency_rating_mw=winding.number("RATE2"),
        circuit=circuit,
    )
    if added and magnetising_mva:
        case.add_end_shunt("from", magnetising_mva)


def _code(head: Record, name: str, most: int) -> int:
    code = head.number(name, 1)
    if code not in range(1, most + 1):
        raise RecordError(f"{name} is {code:g}, and must be from 1 to {most}")
    return int(code)


def _ratio(head: Record, winding: Record, base_kv: float) -> float:
    """Per unit of the bus's base voltage."""
    code, nominal_kv = _code(head, "CW", 3), winding.number("NOMV")
    if code == 1 or (code == 3 and not nominal_kv):
        ratio = winding.number("WINDV", 1)
    elif base_kv <= 0:
        raise RecordError("a winding is given in kV, and its bus has no base voltage")
    else:
        ratio = (
            winding.number("WINDV", base_kv) if code == 2 else winding.number("WINDV", 1) * nominal_kv
        ) / base_kv
    if ratio <= 0:
        raise RecordError("a winding's WINDV is not above 0")
    return ratio


def _impedance(transformer: Transformer, pair: str, base_mva: float) -> complex:
    code, line = _code(transformer.head, "CZ", 3), transformer.impedances
    r, x = line.number(f"R{pair}"), line.number(f"X{pair}", None)
    own_mva = line.number(f"SBASE{pair}") or base_mva
    if code == 3:
        # Load loss in watts, and the impedance's magnitude.
        r /= 1e6 * own_mva
        if abs(x) < r:
            raise RecordError("the load loss is more than the impedance allows")
        x = math.copysign(math.sqrt(x * x - r * r), x)
    return complex(r, x) * (1 if code == 1 else base_mva / own_mva)


def _magnetising(transformer: Transformer, base_kv: float, base_mva: float) -> complex:
    head = transformer.head
    first, second = head.number("MAG1"), head.number("MAG2")
    if _code(head, "CM", 2) == 1:
        return complex(first, second)
    # No-load loss in watts, and the exciting current on the winding's own base.
    g_pu = first / 1e6 / base_mva
    y_pu = second * (transformer.impedances.number("SBASE12") or base_mva) / base_mva
    nominal_kv = transformer.windings[0].number("NOMV")
    scale = (base_kv / nominal_kv) ** 2 if nominal_kv and base_kv else 1.0
    return complex(g_pu, -cmath.sqrt(y_pu**2 - g_pu**2).real) * scale


def correction(table: float, ratio: float, angle_deg: float, tables: Mapping[int, Correction]) -> complex:
    if not table:
        return 1
    if not tables.get(int(table)):
        raise RecordError(f"there is no impedance correction table {table:g}")
    steps, factors = zip(*tables[int(table)], strict=True)
    by_angle = steps[0] < 0.5 or steps[-1] > 1.5
    return complex(np.interp(angle_deg if by_angle else ratio, steps, factors))
