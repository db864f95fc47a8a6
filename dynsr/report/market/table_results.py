"""The figure and the files of a market result that is one table."""

from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from dynsr.report.output import staged
from dynsr.report.style import add_legend, dress, money, name_rows, new_figure, plain, rows_height_in, series

if TYPE_CHECKING:
    from dynsr.markets.table_results import TableResult

BARS = {
    "comparison": ("The market under each set of rules", {"bid_cost": "Bid cost", "payment": "Payment"}),
    "contract_costs": ("What the contracts add", {"cost": "Cost", "payment": "Payment"}),
}


def table_result_figure(table: "TableResult") -> Figure:
    if table.stem not in BARS:
        return _nadirs_figure(table)
    title, columns = BARS[table.stem]
    axes = (figure := new_figure(title, rows_height_in(2 * len(table)))).subplots()
    for k, (column, label) in enumerate(columns.items()):
        places = [row + 0.4 * k - 0.2 for row in range(len(table))]
        axes.barh(places, table[column], 0.4, label=label, color=series(k)["color"])
    name_rows(dress(axes, f"Amount ({money()})"), list(map(plain, table.iloc[:, 0])))
    add_legend(figure)
    return figure


def _nadirs_figure(table: "TableResult") -> Figure:
    lowest_hz = table[table["credible"]].groupby("period", sort=False)["nadir_hz"].min()
    axes = (figure := new_figure("The lowest frequency after a credible outage")).subplots()
    dress(axes, "Period", "Nadir (Hz)").plot(lowest_hz.index, lowest_hz, "o-", color=series(0)["color"])
    return figure


def write_table_result(table: "TableResult", folder: str | Path) -> None:
    with staged(folder, f"market {table.stem}") as draft:
        draft.table(f"{table.stem}.csv", table)
        draft.figure(f"figures/{table.stem.replace('_', '-')}.png", table.plot())
        draft.notes(table.notes)
