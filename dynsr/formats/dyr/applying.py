"""Sorts a dyr file's records by unit and role, and builds the system from them."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dynsr.dynamics.governors import MODELS, NO_GOVERNOR
from dynsr.dynamics.governors.stand_ins import stand_in
from dynsr.formats.device_tables import in_table_order
from dynsr.formats.dyr.catalogue import Role, UnitRecords, role_of, turbine_type
from dynsr.formats.dyr.converters import read_plant
from dynsr.formats.dyr.devices import read_devices
from dynsr.formats.dyr.governors import read_governor
from dynsr.formats.dyr.loads import Load, guessed_loads, load_damping
from dynsr.formats.dyr.machines import stand_in_base_mw, with_machine
from dynsr.formats.dyr.parsing import BrokenRecord, Record, parse
from dynsr.formats.dyr.protection import unit_relays
from dynsr.formats.dyr.relays import shedding_stages
from dynsr.formats.dyr.remarks import Remarks
from dynsr.formats.files import read_text
from dynsr.model import Fault, Governor, InputError, System, Unit
from dynsr.model.notes import Note, assumption
from dynsr.model.typical import TYPICAL


class Applied(NamedTuple):
    system: System
    typed: set[str]
    """The units whose records tell their type."""


def apply_dyr(
    system: System,
    path: str | os.PathLike[str],
    loads: Sequence[Load] | None = None,
    declared: Collection[str] = (),
    sources: Mapping[str, complex] | None = None,
) -> Applied:
    """The system, whose units are named BUS-ID, with the file's dynamics in place of its own.

    `loads` lets records pick loads by id, zone and owner. The `declared` units keep the type that the grid
    file states, and `sources` has their impedances there. Whatever is not used as written is in the notes.
    """
    file = Path(path).name
    text, encoding_notes = read_text(Path(path), str(path))
    records, remarks = parse(text), Remarks(file, {name.upper() for name in system.unit_names})
    by_unit, others = _sorted(system, records, remarks)
    if not any("machine" in own or "converter" in own for own in by_unit.values()):
        problem = f"none of its {len(records)} records is a machine of this case"
        remedy = "Give the dyr file that belongs to the raw file; its records read BUS 'MODEL' ID values /"
        raise InputError(Fault(problem, remedy, str(path)))

    units, governors = _units(system, by_unit, declared, remarks)
    if loads is None:
        loads = list(guessed_loads(system, others["relay"] + others["load"], remarks))
    loads = [load for load in loads if load.bus in system.bus_index]
    ufls = shedding_stages(system, others["relay"], loads, remarks)
    damping = load_damping(system, others["load"], loads, remarks)
    own_limits = [own["converter"] for own in by_unit.values() if _is_der(own)]
    protection = unit_relays(system, others["protection"] + own_limits + others["relay"], remarks)
    typed = {
        before.unit
        for before, unit in zip(system.units, units, strict=True)
        if unit.type != before.type or _tells_type(by_unit[unit.unit])
    }
    system = system.replace(
        units=units,
        governors=governors,
        devices=in_table_order(read_devices(system, records, sources or {}, remarks)),
        ufls=ufls or system.ufls,
        load_damping=damping,
        protection=protection,
        notes=(*system.notes, *encoding_notes, *remarks.notes(), _load_note(file, damping)),
    )
    return Applied(system, typed)


def _is_der(records: UnitRecords) -> bool:
    return "converter" in records and records["converter"].model.startswith("DERA")


def _tells_type(records: UnitRecords) -> bool:
    return "converter" in records or ("governor" in records and bool(turbine_type(records["governor"].model)))


def _load_note(file: str, damping: float) -> Note:
    if damping:
        text = f"{file}: its load models come to a load_damping of {damping:.4g}, shared by all loads alike."
        return assumption("dyr_load_damping", text)
    text = "Load is taken at constant power, whatever the voltage and frequency (load_damping = 0)."
    return assumption("dyr_constant_load", text)


def _sorted(
    system: System, records: list[Record], remarks: Remarks
) -> tuple[dict[str, dict[Role, Record]], dict[Role, list[Record]]]:
    """Each unit's record in each role, and the records that belong to no unit."""
    names = {name.upper(): name for name in system.unit_names}
    by_unit: dict[str, dict[Role, Record]] = defaultdict(dict)
    others: dict[Role, list[Record]] = defaultdict(list)
    absent: dict[str, Record] = {}
    for record in records:
        role = role_of(record)
        if record.model and not record.closed:
            text = "the closing / is missing, so the record is read up to the next one"
            remarks.warn("dyr_unclosed_record", text, record)
        if not record.model:
            remarks.warn("dyr_stray_text", "text that is no record is skipped", record)
        elif role in ("relay", "load", "protection"):
            others[role].append(record)
        elif role == "unknown":
            text = f"dynsr does not have {record.model}, and nothing stands in for it"
            remarks.warn("dyr_unknown_model", text, record)
        elif record.unit not in names:
            absent.setdefault(record.unit, record)
        elif role != "voltage":
            own = by_unit[names[record.unit]]
            if role in own and role != "turbine":
                remarks.warn("dyr_record_replaced", f"a later {role} record replaces", own[role])
            own[role] = record
    for record in absent.values():
        # Out of service, a unit still has its machine record. Anything else is likelier a slip.
        tell = remarks.note if role_of(record) in ("machine", "converter") else remarks.warn
        text = "records are skipped for units that the case lacks or has out of service"
        tell("dyr_absent_unit", text, f"{record.unit} (line {record.line})")
    return by_unit, others


def _units(
    system: System, by_unit: Mapping[str, UnitRecords], declared: Collection[str], remarks: Remarks
) -> tuple[tuple[Unit, ...], tuple[Governor, ...]]:
    units: dict[str, Unit] = {}
    governors = {unit.unit: Governor(unit.unit, NO_GOVERNOR) for unit in system.units}
    for unit in system.units:
        name, records = unit.unit, by_unit[unit.unit]
        if "converter" in records and "machine" not in records:
            v_pu = system.buses[system.bus_index[unit.bus]].v_pu or 1.0
            units[name.upper()], governors[name] = read_plant(unit, records, v_pu, name in declared, remarks)
            continue
        units[name.upper()] = with_machine(unit, records, name in declared, remarks)
        if record := records.get("plant control"):
            remarks.warn(
                "dyr_plant_control_unused", f"{record.model} is not used without a converter", record
            )
    for key, unit in units.items():
        if record := by_unit[unit.unit].get("governor"):
            governors |= {governor.unit: governor for governor in _governors(record, units, remarks)}
            # In dynsr's own tables a VELM of 0 is no limit.
            if governors[unit.unit].parameters.get("VELM") == 0:
                remarks.warn("dyr_gate_held", "with VELM = 0 the gate cannot move", record)
                units[key] = replace(unit, governor_response="fixed")
    for governor in governors.values():
        if governor.model == NO_GOVERNOR and "machine" in by_unit[governor.unit]:
            remarks.note(
                "dyr_no_governor", "machines with no governor record have no governor", governor.unit
            )
    return tuple(units.values()), tuple(governors.values())


def _governors(record: Record, units: Mapping[str, Unit], remarks: Remarks) -> Iterator[Governor]:
    try:
        yield from read_governor(record, units, remarks)
    except BrokenRecord as error:
        unit = units[record.unit]
        model, base_mw = MODELS.get(TYPICAL[unit.type].governor), stand_in_base_mw(unit)
        instead = f"a typical {model.name} governor stands in" if model else "the unit has no governor"
        remarks.warn(
            "dyr_typical_governor", f"{record.model} is not used, because {error}; {instead}", record
        )
        if model:
            rating = {} if base_mw == unit.base_mva else {"Trate": base_mw}
            yield Governor(unit.unit, model.name, stand_in(model.name, unit, None, base_mw) | rating)
