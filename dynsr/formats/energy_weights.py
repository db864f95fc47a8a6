"""A table of X for each period, such as the weights.csv that `forecast-weight` writes."""

from typing import Annotated

from pydantic import Field

from dynsr.formats.records import Findings, column_names, read_records, without_columns
from dynsr.formats.tables import TableSource, table_of
from dynsr.model import Fault
from dynsr.model.fields import record
from dynsr.model.market import Period

Weight = Annotated[float, Field(ge=0, le=1)]
OF_THE_FORECAST = ("congested", "lower", "upper")


@record
class PeriodWeight:
    period: Period
    energy_weight: Weight


def read_energy_weights(source: TableSource, findings: Findings) -> dict[str, float]:
    table = table_of(source, column_names(PeriodWeight), "energy_weight")
    table = without_columns(table, OF_THE_FORECAST.__contains__)
    rows = read_records(table, PeriodWeight, findings).items
    findings.stop_at_faults()
    weights: dict[str, float] = {}
    for item, row in zip(rows, table.row_numbers, strict=True):
        if item.period in weights:
            subject = f"period {item.period}"
            findings.faults.append(Fault("it stands twice", "Keep one row", table.file, row, subject))
        weights[item.period] = item.energy_weight
    findings.stop_at_faults()
    return weights
