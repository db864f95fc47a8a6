"""Results that are one table. Each is a DataFrame that can also be saved and drawn as other results are."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from pandas.plotting import PlotAccessor

from dynsr.model.notes import Note
from dynsr.model.reporting import Result, reports
from dynsr.model.words import in_currency

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Plot(PlotAccessor):
    def __init__(self, table: "TableResult") -> None:
        super().__init__(table)
        self.table = table

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if arguments or keywords:
            return super().__call__(*arguments, **keywords)
        with in_currency(self.table.currency):
            return reports().table_result_figure(self.table)


@Result.register
class TableResult(pd.DataFrame):
    """`plot()` gives its main figure; with arguments it is pandas' own. What is derived from it is plain."""

    _metadata = ["stem", "currency", "notes"]  # noqa: RUF012 - pandas' own way to declare attributes
    stem: str
    """Of its file in the folder of `dynsr market`."""
    currency: str
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame, stem: str, currency: str, notes: tuple[Note, ...]) -> "TableResult":
        table = cls(frame)
        table.stem, table.currency, table.notes = stem, currency, notes
        return table

    @property
    def plot(self) -> _Plot:
        return _Plot(self)

    def save(self, folder: str | Path, excel: bool = False) -> None:
        """Write the table, its figure and its notes into `folder`; with `excel`, also a workbook."""
        reports().save_result(lambda path: reports().write_table_result(self, path), folder, excel)


@Result.register
class MarketOutages(NamedTuple):
    outages: TableResult
    notes: tuple[Note, ...]

    def plot(self) -> "Figure":
        """The lowest frequency of each period."""
        return self.outages.plot()

    def save(self, folder: str | Path, excel: bool = False) -> None:
        self.outages.save(folder, excel)

    def _repr_html_(self) -> str | None:
        return self.outages._repr_html_()
