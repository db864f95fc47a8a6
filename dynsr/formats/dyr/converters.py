"""The records of inverter plants, as the parameters of dynsr's models."""

import math
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from dynsr.dynamics.governors import MODELS, NO_GOVERNOR
from dynsr.dynamics.governors.repca import NO_RATE_LIMIT
from dynsr.formats.dyr.catalogue import CONVERTER_LAYOUTS, UnitRecords, converter_type, family
from dynsr.formats.dyr.governors import checked_governor, in_order
from dynsr.formats.dyr.parsing import BrokenRecord, Record
from dynsr.formats.dyr.remarks import Remarks
from dynsr.model import Governor, Unit
from dynsr.model.equipment import UnitType
from dynsr.model.typical import TYPICAL

Values = dict[str, float]
NO_ENERGY_LIMIT_S = (0, 999, 9999, 99999, 999999)


class Plant(NamedTuple):
    unit: Unit
    """With the inertia that it imitates, and its charge."""
    governor: Governor


def value_names(record: Record) -> list[str]:
    layouts = CONVERTER_LAYOUTS.get(family(record.model), ())
    if not layouts:
        raise BrokenRecord("dynsr does not have this model")
    return next((names for names in layouts if len(names) == len(record.fields)), layouts[0])


def named_values(record: Record) -> Values:
    """The values that bear on active power."""
    values = record.named(value_names(record))
    if absurd := [name for name, value in values.items() if value and not 1e-30 < abs(value) < 1e30]:
        raise BrokenRecord(f"{absurd[0]} is out of all range")
    return values


def read_plant(unit: Unit, records: UnitRecords, v_pu: float, declared: bool, remarks: Remarks) -> Plant:
    """`declared`: the grid file states the unit's type."""
    converter, control = records["converter"], records.get("plant control")
    told = converter_type([record.model for record in records.values()])
    is_inverter = not TYPICAL[unit.type].h_s
    kind: UnitType = unit.type if is_inverter and (declared or not told) else told or "solar"
    unit = replace(unit, type=kind, h_s=0.0, damping=0.0)
    plant = Plant(unit, Governor(unit.unit, NO_GOVERNOR))
    stands_alone = converter.model.startswith(("DERA", "REGFM"))
    if stands_alone and control:
        remarks.warn(
            "dyr_plant_control_unused", f"{control.model} is not used on a {converter.model}", control
        )
    if record := converter if stands_alone else control:
        try:
            plant = _responding(unit, record, records, v_pu, remarks)
        except BrokenRecord as error:
            text = f"{record.model} is not used, because {error}; the plant does not respond"
            remarks.warn("dyr_broken_record", text, record)
    if plant.governor.model != NO_GOVERNOR:
        text = "the available power is taken to suffice for a response up to p_max_mw at"
        if plant.unit.energy_mwh is None and plant.governor.parameters.get("Dup", 1):
            remarks.note("dyr_resource_assumed", text, unit.unit)
    if declared and is_inverter:
        plant = plant._replace(unit=replace(plant.unit, type=kind))
    else:
        text = f"the type of these inverter plants is not stated, and is taken as {plant.unit.type}"
        remarks.note("dyr_type_guessed", text, unit.unit)
    return plant


def _responding(unit: Unit, record: Record, records: UnitRecords, v_pu: float, remarks: Remarks) -> Plant:
    values = in_order(named_values(record), record, remarks)
    if record.model.startswith("REGFM"):
        return _grid_forming(unit, values, v_pu)
    if values.get("GenFlag") == 0:
        unit = replace(unit, type="battery")
    if not values["FreqFlag"] or not (values["Dup"] or values["Ddn"]):
        return Plant(unit, Governor(unit.unit, NO_GOVERNOR))
    values |= {name: abs(values[name]) for name in ("Ddn", "Dup")}
    parts = [values | {"Tg": 0.0}] if record.model.startswith("DERA") else [values]
    if record is not records["converter"]:
        for other in filter(None, (records.get("converter control"), records["converter"])):
            try:
                parts.append(in_order(named_values(other), other, remarks))
            except BrokenRecord as error:
                text = f"the limits and lags of {other.model} are left out, because {error}"
                remarks.warn("dyr_converter_limits_unused", text, other)
    merged = {name: value for part in parts for name, value in part.items()}
    current_pu = _active_current_pu(unit, merged, v_pu)
    merged["Pmax"] = min(current_pu * v_pu, *(part.get("Pmax", math.inf) for part in parts))
    control = records.get("converter control")
    only_supplies = control and family(control.model) in ("REECA", "REECB") and unit.type != "battery"
    least_pu = 0.0 if merged.get("GenFlag") or only_supplies else -current_pu * v_pu
    merged["Pmin"] = min(max(least_pu, *(part.get("Pmin", -math.inf) for part in parts)), merged["Pmax"])
    # A ramp limit on the converter's current is off at 0, unlike the one on the order.
    merged["Rrpwr"] = min(abs(merged.get("Rrpwr", 0.0)) * v_pu or math.inf, NO_RATE_LIMIT)
    return Plant(_with_charge(unit, merged), _governor(unit, "repca", merged))


def _grid_forming(unit: Unit, values: Values, v_pu: float) -> Plant:
    most_pu = _active_current_pu(unit, values, v_pu) * v_pu
    if "H" in values:
        stores, h_s = bool(values["ESFlag"]), values["H"]
        values = values | {"mp": values["mp"] * bool(values["FFlag"]), "Pmax": math.inf}
        values["Pmin"] = -most_pu * values["Ke"] if stores and math.isfinite(most_pu) else -stores
    else:
        if values["mp"] <= 0:
            raise BrokenRecord("mp must be above 0")
        # Droop on filtered power is a swing equation with 2·H = TPf / mp.
        stores, h_s = values["Pmin"] < 0, values["TPf"] / (2 * values["mp"])
        if not (values["Kppmax"] or values["Kipmax"]):
            values = values | {"Pmax": math.inf, "Pmin": -math.inf}
    if not 0 <= h_s < math.inf:
        raise BrokenRecord("its inertia is below 0 or infinite")
    most_pu = most_pu if math.isfinite(most_pu) else max(unit.p_max_mw / unit.base_mva, 1.0)
    limits = {"Pmax": min(values["Pmax"], most_pu), "Pmin": max(values["Pmin"], -most_pu)}
    unit = replace(unit, type="battery" if stores else unit.type, h_s=h_s)
    return Plant(unit, _governor(unit, "regfm", values | limits))


def _active_current_pu(unit: Unit, values: Values, v_pu: float) -> float:
    """The most, at the case's voltage and reactive output. A limit of 0 is none."""
    most_pu = values["Imax"] if values.get("Imax", 0) > 0 else math.inf
    if values.get("PQFlag") == 0:
        reactive_pu = min(abs(unit.q_mvar or 0.0) / unit.base_mva / v_pu, most_pu)
        most_pu = math.sqrt((most_pu - reactive_pu) * (most_pu + reactive_pu))
    elif values.get("Kf", 0) > 0:
        most_pu *= values["Kf"]
    points = [(values[f"Vp{k}"], values[f"Ip{k}"]) for k in range(1, 11) if f"Vp{k}" in values]
    # The table of limits by voltage ends where the voltages stop rising.
    rising = takewhile(lambda k: k == 0 or points[k][0] > points[k - 1][0], range(len(points)))
    table = [points[k] for k in rising]
    if any(current for _, current in table):
        voltages, currents = np.transpose(table)
        most_pu = min(most_pu, float(np.interp(v_pu, voltages, currents)))
    return max(most_pu, 0.0)


def _with_charge(unit: Unit, values: Values) -> Unit:
    if "SOCini" not in values:
        return unit
    full, left = (max(values[name] - values["SOCmin"], 0.0) for name in ("SOCmax", "SOCini"))
    if left and int(values["T"]) in NO_ENERGY_LIMIT_S:
        return unit
    size_mwh = abs(values["T"]) * unit.base_mva / 3600
    return replace(unit, energy_mwh=full * size_mwh, stored_mwh=min(left, full) * size_mwh)


def _governor(unit: Unit, model: str, values: Values) -> Governor:
    names = [parameter.name for parameter in MODELS[model].own_parameters]
    return checked_governor(unit, model, {name: float(values[name]) for name in names if name in values})
