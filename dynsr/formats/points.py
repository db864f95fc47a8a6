"""Read an operating point from dispatch.csv."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from dynsr.formats.records import column_names, without_columns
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
_RESULTS = re.compile(
    r".*(?:price|revenue|cost)|time|method|bus|type|online|lostopportunity|makewhole|profit|movedmw|inertiamws"
    r"|storedmwh|fuellitres|capacityresponse|nodefactor|effectivereservemw"
)
"""The other columns of dispatch.csv and schedule.csv, which follow from the dispatch."""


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
    rows, notes = read_unit_rows(without_columns(table, _RESULTS.fullmatch), DispatchRow, system, _slips)
    given = np.array([[getattr(row, name) for row in rows] for name in RESERVES], float)
    up_mw, down_mw = np.where(np.isnan(given), np.inf, np.maximum(given, 0.0))
    return OperatingPoint.of(system, np.array([row.p_mw for row in rows]), up_mw, down_mw), notes


def _slips(row: DispatchRow, unit: Unit) -> Iterator[Slip]:
    yield from point_breaches(unit, row.p_mw, row.reserve_mw, row.reserve_down_mw)
    for name in RESERVES:
        if (getattr(row, name) or 0.0) < -ROUNDING_MW:
            yield name, "it is below 0", "Give 0 or more"
