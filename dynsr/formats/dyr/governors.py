"""Governor records, as the parameters of dynsr's models."""

from collections.abc import Mapping

from dynsr.dynamics.governors import MODELS
from dynsr.dynamics.governors.ieeeg1 import SHARES
from dynsr.formats.dyr.catalogue import DEADBAND_VARIANTS, GOVERNORS
from dynsr.formats.dyr.parsing import BrokenRecord, Record, whole
from dynsr.formats.dyr.remarks import Remarks
from dynsr.model import Governor, Unit

TWO_SHAFTS = ("IEEEG1", "WSIEG1")
SHARE_ROUNDING = 0.02
LEADS = {
    "degov1": (("T3", "T1"), ("T4", "T5")),
    "ggov1": (("Tc", "Tb"), ("Tsa", "Tsb"), ("Kdgov", "Tdgov")),
    "ieeeg1": (("T2", "T1"),),
    "ieesgo": (("T2", "T3"),),
    "tgov1": (("T2", "T3"),),
    "wsieg1": (("T2", "T1"),),
}
"""Each lead, and the lag without which it is bypassed."""
LIMITS = [
    (f"{stem}{low}", f"{stem}{high}") for stem in "GPTV" for low, high in (("MIN", "MAX"), ("min", "max"))
]
RATES = (("Uc", "Uo"), ("Rclose", "Ropen"), ("minerr", "maxerr"), ("femin", "femax"), ("dPmin", "dPmax"))
"""Limits that lie to either side of 0."""


def _parent(record: Record) -> str:
    parent = "DEGOV1" if record.model == "DEGOV" else DEADBAND_VARIANTS.get(record.model, record.model)
    if parent not in GOVERNORS:
        raise BrokenRecord("dynsr does not have this model")
    return parent


def _needed(parent: str) -> list[str]:
    return [parameter.name for parameter in MODELS[parent.lower()].own_parameters if not parameter.optional]


def value_names(record: Record) -> list[str]:
    """A name for each value; "-" for the bus and the id of a second machine."""
    names = _needed(parent := _parent(record))
    if record.model in DEADBAND_VARIANTS:
        names += [name for name in ("dbH", "dbL", "Trate") if name not in names]
    elif record.model == "DEGOV":
        names = [name for name in names if name not in ("FLAG", "DROOP", "TE")]
    # These open with the bus and the id of the second machine, which a deadband variant may lack.
    has_second = parent in TWO_SHAFTS and (record.model == parent or len(record.fields) > len(names))
    return ["-", "-"] * has_second + names


def read_governor(record: Record, units: Mapping[str, Unit], remarks: Remarks) -> list[Governor]:
    """The governor of the record's unit and, for a cross-compound set, that of its second machine."""
    parent, names = _parent(record), value_names(record)
    unit, model, has_second = units[record.unit], MODELS[parent.lower()], "-" in names
    values = dict.fromkeys(_needed(parent), 0.0) | record.named(names)
    governor = checked_governor(unit, model.name, in_order(values, record, remarks))
    for lead, lag in LEADS.get(model.name, ()):
        if values[lead] and not values[lag]:
            text = f"{record.model}'s lead {lead} is bypassed, as its lag {lag} is 0"
            remarks.note("dyr_lead_bypassed", text, record)
    if values.get("err"):
        remarks.warn("dyr_hysteresis_unused", "the hysteresis (err) of WSIEG1's deadband is left out", record)
    if parent not in TWO_SHAFTS:
        return [governor]
    return _shafts(record, record.fields[:2] if has_second else ("0", ""), governor, units, remarks)


def in_order(values: dict[str, float], record: Record, remarks: Remarks) -> dict[str, float]:
    """With limits that are swapped or have the wrong sign put right, by PowerWorld's rules."""
    mended = dict(values)
    for low, high in (*LIMITS, *RATES):
        # With IBLOCK, a limit of 0 stands for the starting output.
        if low in values and not (values.get("IBLOCK") and (low, values[high]) == ("PMIN", 0)):
            least, most = sorted((values[low], values[high]))
            if (low, high) in RATES:
                is_swapped = values[low] > 0 > values[high]
                least, most = (least, most) if is_swapped else (-abs(values[low]), abs(values[high]))
            if (least, most) != (values[low], values[high]):
                mended |= {low: least, high: most}
                text = (
                    f"{record.model}'s {low} and {high} are swapped or have the wrong sign, and are corrected"
                )
                remarks.warn("dyr_limits_reordered", text, record)
    return mended


def checked_governor(unit: Unit, model: str, values: dict[str, float]) -> Governor:
    if faults := MODELS[model].faults(values):
        raise BrokenRecord(" and ".join(f"{name} must be {rule}" for name, rule in faults))
    return Governor(unit.unit, model, values)


def _shafts(
    record: Record, partner: tuple[str, ...], governor: Governor, units: Mapping[str, Unit], remarks: Remarks
) -> list[Governor]:
    """Both shafts see the one frequency, so each machine can have its own copy of the valve."""
    values, first = governor.parameters, units[record.unit]
    second_bus = whole(partner[0].removesuffix(".0"))
    second = units.get(f"{second_bus}-{partner[1].upper()}")
    shafts = [checked_governor(first, governor.model, values | dict.fromkeys(SHARES[1::2], 0.0))]
    if second is not None and second is not first:
        # The record's values are all on the turbine's rating, or else on the first machine's base.
        scale = 1.0 if values.get("Trate") else first.base_mva / second.base_mva
        shares = dict.fromkeys(SHARES, 0.0) | {name: values[name] * scale for name in SHARES[1::2]}
        shafts.append(checked_governor(second, governor.model, values | shares))
        text = "the machines of a cross-compound set trip one at a time, unless events name both"
        remarks.warn("dyr_cross_compound", text, f"{first.unit} with {second.unit}")
    elif second_bus != "0" or any(values[name] for name in SHARES[1::2]):
        text = "K2, K4, K6 and K8 are left out, as the case has no second machine for"
        remarks.warn("dyr_second_shaft_unused", text, record)
    elif abs(sum(values[name] for name in SHARES) - 1) > SHARE_ROUNDING:
        text = "K1 to K8 do not add up to 1, and scale the gain and limits as they stand, for"
        remarks.note("dyr_shares_unscaled", text, first.unit)
    return shafts
