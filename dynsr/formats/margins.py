"""What people put round a table's data: a row of units under the header, and rows of totals."""

import math
import re
import unicodedata
from collections.abc import Sequence

from dynsr.formats.cells import CellError, number
from dynsr.model.spelling import folded

_SIZES = {
    **{
        f"{prefix}{base}": (base, size)
        for base in ("w", "wh", "va", "var")
        for prefix, size in (("k", 1e-3), ("m", 1.0), ("g", 1e3))
    },
    **dict.fromkeys(("s", "sec", "seconds", "mws/mva", "mj/mva"), ("time", 1.0)),
    **dict.fromkeys(("h", "hr", "hours"), ("time", 3600.0)),
    **dict.fromkeys(("d", "day", "days"), ("time", 86400.0)),
    **dict.fromkeys(("yr", "year", "years"), ("time", 8760 * 3600.0)),
    **dict.fromkeys(("%", "pct", "percent", "%/s"), ("share", 0.01)),
    **dict.fromkeys(("pu", "prob", "1/h", "/h", "pu/s", "1/s", "pu/pu", "ratio", "fraction"), ("share", 1.0)),
    **dict.fromkeys(("1/yr", "/yr", "1/year", "/year"), ("yearly", 1 / 8760)),
    **{"ms": ("time", 1e-3), "min": ("time", 60.0), "hz": ("hz", 1.0), "mhz": ("hz", 1e-3)},
    **{"deg": ("angle", 1.0), "°": ("angle", 1.0), "rad": ("angle", 180 / math.pi)},
    **{"mw/min": ("ramp", 1.0), "mw/h": ("ramp", 1 / 60), "mw/s": ("ramp", 60.0)},
    **{name: (name, 1.0) for name in ("kv", "ohm", "ω", "km", "mws", "w", "%/min")},
}
"""Each unit's kind, and its size in the unit of that kind that has size 1."""
_MONEY = re.compile(r"(?:[a-z]{0,2}[$€£¥]|usd|eur|gbp|pen|chf|aud|cad|nzd|inr|zar|brl|jpy|cny)(?:/(.+))?")
_PRICED_PER = re.compile(r"[km]wh?(?:/?h)?|mwh?\^?2(?:/?h)?|mvarh?|h|hr|hour|start(?:-?up)?")
"""Not a fuel's unit, such as MMBtu, nor a month or a year."""
_A_MW = r"[km]wh?(?:/?h)?"
_PER_COLUMN = {
    **dict.fromkeys(("energy_cost", "reserve_cost", "move_cost"), _A_MW),
    "no_load_cost": "h|hr|hour",
    "start_cost": "start(?:-?up)?",
    "quadratic_cost": r"mwh?\^?2(?:/?h)?",
}
_OWN_UNITS = {"mttf": "h", "trate": "mw"}
"""Of columns whose names do not end in theirs."""
_OTHER_MONEY = re.compile(r"(?:[km][$€£]|[$€£][km]|c|ct|¢|p|cents?)(?:/.+)?|\w+/[km]wh?")
_NO_UNIT = ("", "-", "–", "—", "name", "text", "id", "n/a", "true/false", "yes/no", "utc")
_PLAIN_TOTALS = ("total", "totals", "sum", "subtotal", "grandtotal", "totalmw", "totalload", "totalcapacity")
"""These name no equipment. Any other label with such a word may: "Total Energies 1"."""
_TOTAL = re.compile(r"(?:\w+ )?(?:(?:sub-?|grand)?total[es]?|sum|summe|suma|gesamt|σ)(?:[\W_].*)?", re.I)


def _bare(unit: str) -> str:
    bare = re.sub(r"[\s()\[\].·*]", "", unicodedata.normalize("NFKC", unit).lower())
    return bare if bare.strip("-–—") else bare[:1]


def is_row_of_units(row: Sequence[str]) -> bool:
    given = [
        unit for unit in map(_bare, row) if unit not in _NO_UNIT and not re.match("(yyyy|dd|hh)[-/:my]", unit)
    ]
    if not given:
        return len(row) > 1
    known = [
        u for u in given if u in _SIZES or _MONEY.fullmatch(u) or ("/" in u and _OTHER_MONEY.fullmatch(u))
    ]
    # The first cell names the row, so there a word such as "H" or "S" is no unit.
    has_name = _bare(row[0]) in given[:1] and len(_bare(row[0])) < 2 and len(given) < 3
    has_number = any(re.match(r"[+-]?[\d.,]+(?!/[hsy])", unit) for unit in given)
    return len(row) > 1 and 2 * len(known) > len(given) and not has_name and not has_number


def unit_factor(unit: str, column: str) -> float:
    """What turns a number in `unit` into the column's own, which the end of its name gives."""
    given, own = _bare(unit), "mw/min" if column.endswith("mw_per_min") else column.rpartition("_")[2].lower()
    money, own = _MONEY.fullmatch(given), _OWN_UNITS.get(own, own)
    if given in _NO_UNIT:
        return 1.0
    if own in ("cost", "price"):
        per_kw = bool(money and (money[1] or "").startswith("kw"))
        if money and (not money[1] or re.fullmatch(_PER_COLUMN.get(column, _PRICED_PER.pattern), money[1])):
            return 1e3 if per_kw else 1.0
    elif given in _SIZES:
        kind, size = _SIZES[given]
        if own in _SIZES and _SIZES[own][0] == kind:
            return size / _SIZES[own][1]
        # A governor's parameters are per unit or seconds, and their names do not say which.
        if (own not in _SIZES and kind in ("share", "time")) or (own, kind) == ("prob", "yearly"):
            return size
    raise CellError(
        f"its row of units gives {unit}, which is not this column's", "Give the column's own unit"
    )


def is_total(row: Sequence[str]) -> bool:
    return bool(_TOTAL.fullmatch(next(filter(None, row), "")))


def adds_up(total: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether a row called Total is one, and not a unit or a bus of that name."""
    label = next(place for place, cell in enumerate(total) if _TOTAL.fullmatch(cell))
    filled = [place for place, cell in enumerate(total) if cell not in _NO_UNIT and place > label]
    has_words = any(cell[:1].isalpha() for place, cell in enumerate(total) if place != label)
    if (has_words or len(rows) < 2) and folded(total[label]) not in _PLAIN_TOTALS:
        return False
    sums = [place for place in filled if not total[place].startswith("=")]
    for mark in ".,":
        try:
            values = {place: _figure(total[place], mark) for place in sums}
        except CellError:
            continue
        for place, value in values.items():
            try:
                added = sum(_figure(row[place], mark) for row in rows if row[place] not in _NO_UNIT)
            except CellError:
                continue
            if value and math.isclose(value, added, rel_tol=1e-3):
                return True
    return bool(rows) and not sums and folded(total[label]) in _PLAIN_TOTALS


def _figure(text: str, mark: str) -> float:
    return number(re.sub(r"\s*(%|MWh?|MVA)$", "", text) if text[-1] in "%WhA" else text, "", mark)
