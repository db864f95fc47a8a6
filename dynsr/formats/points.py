"""Read an operating point from dispatch.csv."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from dynsr.formats.records import column_names
from dynsr.formats.tables import TableSource, table_of
from dynsr.formats.unit_rows import read_unit_rows
from dynsr.model import Fault, InputError, OperatingPoint, System, Unit
from dynsr.model.checks import ROUNDING_MW, point_breaches
from dynsr.model.fields import Name, record
from dynsr.model.provider_checks import Slip
from dynsr.model.spelling import match_names


@record
class DispatchRow:
    unit: Name
    p_mw: float
    reserve_mw: float | None = None
    reserve_down_mw: float | None = None


RESERVES = ("reserve_mw", "reserve_down_mw")


def read_point(source: TableSource, system: System) -> tuple[OperatingPoint, list[str]]:
    """From a file or a DataFrame; and notes. A reserve that is not given is inf."""
    table = table_of(source, column_names(DispatchRow), "dispatch")
    for place in match_names(table.header, ["time"]).get("time", ()):
        if (periods := len({cells[place] for cells in table.rows})) > 1:
            problem = f"this is a schedule of {periods} periods, and a dispatch is one"
            raise InputError(Fault(problem, "Keep only the rows of one time", table.file, column="time"))
    for place in chain(*match_names(table.header, RESERVES).values()):
        for cells in table.rows:
            cells[place] = "" if cells[place].lower() == "inf" else cells[place]
    # Unused columns are no news here: dispatch.csv has many.
    rows, _ = read_unit_rows(table, DispatchRow, system, _slips)
    given = np.array([[getattr(row, name) for row in rows] for name in RESERVES], float)
    up_mw, down_mw = np.where(np.isnan(given), np.inf, np.maximum(given, 0.0))
    return OperatingPoint.of(system, np.array([row.p_mw for row in rows]), up_mw, down_mw), table.notes


def _slips(row: DispatchRow, unit: Unit) -> Iterator[Slip]:
    yield from point_breaches(unit, row.p_mw, row.reserve_mw, row.reserve_down_mw)
    for name in RESERVES:
        if (getattr(row, name) or 0.0) < -ROUNDING_MW:
            yield name, "it is below 0", "Give 0 or more"
