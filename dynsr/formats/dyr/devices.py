"""The records that only the network model uses: reactances, exciters, stabilisers and converters."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from dynsr.dynamics.network.devices import DEVICES, misfit
from dynsr.dynamics.network.typical import typical, typical_inverter
from dynsr.formats.dyr.catalogue import family, role_of
from dynsr.formats.dyr.parsing import BrokenRecord, Record
from dynsr.formats.dyr.remarks import Remarks
from dynsr.model import Device, System

Values = dict[str, float]
NOT_AS_WRITTEN = "dyr_device_not_as_written"
"""The code of notes that the network model makes warnings. They do not bear on the uniform model."""
DEFAULT_SOURCE = 1j
"""The raw format's own default for ZR + jZX."""
USUAL_COUPLING_PU, USUAL_DAMPER_S = 0.15, 0.03

_ROUND = "Td0p Td0pp Tq0p Tq0pp - - Xd Xq Xdp Xqp Xdpp Xl S10 S12"
_TWO_SUBTRANSIENTS = _ROUND.replace("Xdpp", "Xdpp -")
_SALIENT = "Td0p Td0pp Tq0pp - - Xd Xq Xdp Xdpp Xl S10 S12"
_TWO_INPUTS = "ICS1 BUS1 ICS2 BUS2"


def _record(model: str, skip: int = 0) -> str:
    return " ".join(DEVICES[model].record.split()[skip:])


_LAYOUTS: dict[str, tuple[str, str]] = {
    **{name.upper(): (name, model.record) for name, model in DEVICES.items() if model.role == "exciter"},
    "GENCLS": ("gencls", "- -"),
    "GENROU": ("genrou", _ROUND),
    "GENROE": ("genroe", _ROUND),
    "GENSAL": ("gensal", _SALIENT),
    "GENSAE": ("gensae", _SALIENT),
    "IEEEST": ("ieeest", f"ICS BUS {_record('ieeest', 1)}"),
    "ST2CUT": ("st2cut", f"{_TWO_INPUTS} {_record('st2cut', 2)}"),
    "PSS2A": ("pss2a", f"{_TWO_INPUTS} {_record('pss2a', 2)}"),
    "STAB2A": ("stab2a", _record("stab2a")),
    "REGCA": ("regca", _record("regca")),
    "REECA": ("reeca", f"BUS {_record('reeca')}"),
    "REECB": ("reecb", f"BUS {_record('reecb')}"),
    "REPCA": ("repcq", f"BUS FROM - - VCFlag RefFlag - {_record('repcq', 2)}" + " -" * 12),
    "REGFMA": ("regfma", _record("regfma")),
}
_KIN: dict[str, tuple[str, str]] = {
    "GENDCO": ("genrou", f"{_ROUND} -"),
    "GENTPJ": ("genrou", f"{_TWO_SUBTRANSIENTS} -"),
    "GENQEC": ("genrou", f"- {_TWO_SUBTRANSIENTS} -"),
    "GENQEJ": ("genrou", f"- {_TWO_SUBTRANSIENTS} -"),
    "GENTRA": ("gensal", "Td0p - - Xd Xq Xdp S10 S12 -"),
    "IEE2ST": _LAYOUTS["ST2CUT"],
    "REECC": ("reecb", f"BUS {_record('reecb')}" + " -" * 20),
}
"""Models that are run as a relative. A "-" is a value that it has no use for."""
_NO_EXCITER = re.compile(
    "IEE2ST|IEEEST|ST2CUT|STAB|PSS|PTIST|OSTB|BEPSST|IVOST|SYNAXB|COMP|REMCMP|IEEEVC|MAXEX|MNLEX|UEL|OEL"
)
_ROLES = ("machine", "voltage", "converter", "converter control", "plant control")


def read_devices(
    system: System, records: Sequence[Record], sources: Mapping[str, complex], remarks: Remarks
) -> tuple[Device, ...]:
    """`sources` has each unit's impedance in the raw file."""
    names = {name.upper(): name for name in system.unit_names}
    by_unit: dict[str, dict[str, tuple[Device, Record]]] = defaultdict(dict)
    for record in records:
        if not record.model or record.unit not in names or role_of(record) not in _ROLES:
            continue
        unit = names[record.unit]
        if family(record.model) == "DERA":
            # It has no plant control, so unlike the usual stand-in it must not hold the voltage.
            for device in typical_inverter(system.units[system.unit_index[unit]])[:2]:
                by_unit[unit][DEVICES[device.model].role] = device, record
            text = "in the network model a typical inverter at constant reactive power stands in for DER_A's "
            remarks.note(NOT_AS_WRITTEN, text + "voltage support and voltage trips, for", record)
            continue
        try:
            device = _device(record, unit, sources.get(unit, DEFAULT_SOURCE), remarks)
        except BrokenRecord as error:
            remarks.note(
                NOT_AS_WRITTEN, f"the network model does not use {record.model}, because {error}", record
            )
            if not _is_exciter(record):
                continue
            device = typical(unit, "sexs")
            remarks.note(
                NOT_AS_WRITTEN, "in the network model a typical exciter (sexs) stands in for", record
            )
        if replaced := by_unit[unit].get(role := DEVICES[device.model].role):
            remarks.note(NOT_AS_WRITTEN, f"a later {role} record replaces", replaced[1])
        by_unit[unit][role] = device, record
    return tuple(device for own in by_unit.values() for device in _fitting(own, remarks))


def _is_exciter(record: Record) -> bool:
    return role_of(record) == "voltage" and not _NO_EXCITER.match(record.model) and record.user_code != "3"


def _fitting(own: Mapping[str, tuple[Device, Record]], remarks: Remarks) -> Iterator[Device]:
    models = [device.model for device, _ in own.values()]
    for device, record in own.values():
        if problem := misfit(device.model, models):
            remarks.note(
                NOT_AS_WRITTEN, f"the network model does not use {record.model}, because {problem}", record
            )
        else:
            yield device


def _device(record: Record, unit: str, source: complex, remarks: Remarks) -> Device:
    name = record.model if record.model in _LAYOUTS | _KIN else family(record.model)
    if name not in _LAYOUTS | _KIN:
        raise BrokenRecord("dynsr does not have this model")
    model, layout = (_LAYOUTS | _KIN)[name]
    if model == "regfma" and len(record.fields) == len(layout.split()) - 1:
        values = record.named(layout.replace(" QVFlag", "").split()) | {"QVFlag": 1.0}
    else:
        values = record.named(layout.split())
    if any(abs(value) > 1e30 for value in values.values()):
        raise BrokenRecord("a value is out of all range")
    remote = [values.pop(key, 0) for key in ("BUS", "BUS1", "BUS2")]
    if any(bus and f"{bus:.0f}" != record.bus for bus in remote) or values.pop("FROM", 0):
        remarks.note(
            NOT_AS_WRITTEN,
            "in the network model a remote bus or branch is read at the unit's own terminals, for",
            record,
        )
    if values.get("Thld") or values.get("Thld2"):
        remarks.note(
            NOT_AS_WRITTEN, "the network model does not hold currents after a voltage dip (Thld), for", record
        )
    if DEVICES[model].role == "machine":
        model, values = _machine(model, values, source)
    values = {key: values[key] for key in DEVICES[model].parameters}
    if faults := DEVICES[model].faults(values):
        raise BrokenRecord(" and ".join(f"{key} must be {rule}" for key, rule in faults))
    if name in _KIN:
        remarks.note(
            "dyr_device_kin", f"the network model runs {record.model} as its relative {model}, for", record
        )
    return Device(unit, model, values)


def _machine(model: str, values: Values, source: complex) -> tuple[str, Values]:
    # A converter's source reactance is often a huge number that only marks it as one.
    reactance = USUAL_COUPLING_PU if model == "regfma" and not 0 < source.imag < 1 else source.imag
    values = values | {"Ra": source.real, "X": reactance}
    if model == "gensal" and "Xdpp" not in values:
        dampers = {"Td0pp": USUAL_DAMPER_S, "Tq0pp": USUAL_DAMPER_S}
        return model, values | dampers | {"Xdpp": values["Xdp"], "Xl": values["Xdp"] / 2}
    # A rotor with no transient winding on its q axis has salient poles.
    return {"genrou": "gensal", "genroe": "gensae"}[model] if values.get("Tq0p") == 0 else model, values
