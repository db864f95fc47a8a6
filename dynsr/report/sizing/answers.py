"""A sizing as a table and in words."""

from collections.abc import Iterator
from itertools import groupby

import pandas as pd

from dynsr.model.words import counted, dollars, how_often, joined, listed
from dynsr.planning.sizing_results import Sizing
from dynsr.report.briefs import Brief
from dynsr.report.tables import COLUMNS, Column, Table

CLOSE_SHARE = 0.002
"""Of the operating cost. Two unit commitments of one system can differ by as much."""
NAMED_SPANS = 4
_COLUMNS = {
    "size": Column("Size"),
    "capital_cost": Column("Capital", "$/year", 0),
    "operating_cost": Column("Operating", "$/year", 0),
    "interruption_cost": Column("Interruption", "$/year", 0),
    "total_cost": Column("Total", "$/year", 0),
    "more_cost": Column("Above best", "$/year", 0),
    "generators_online": Column("Generators", "mean", 2),
    "worst_nadir_hz": COLUMNS["worst_nadir_hz"],
    "choice": COLUMNS["choice"],
}


def size_name(sizing: Sizing, mw: float, mwh: float) -> str:
    if not mw:
        return f"no {sizing.summary['type']}"
    return f"{mw:,g} MVA" if sizing.summary["type"] == "condenser" else f"{mw:,g} MW, {mwh:,g} MWh"


def named_sizes(sizing: Sizing) -> pd.DataFrame:
    table = sizing.table
    return table.assign(
        size=[size_name(sizing, *size) for size in zip(table["p_max_mw"], table["energy_mwh"], strict=True)],
        more_cost=table["total_cost"] - sizing.summary["total_cost"],
    )


def sizes_table(sizing: Sizing, cheapest_first: bool = False) -> Table:
    table = named_sizes(sizing)
    choice = pd.Series("", table.index).mask(table["total_cost"].isna(), "not secure")
    choice = choice.mask(table["operating_cost"].isna(), "no schedule").mask(
        table["recommended"], "recommended"
    )
    table = table.assign(choice=choice)
    return Table.of(table.sort_values("total_cost") if cheapest_first else table, _COLUMNS, _COLUMNS)


def baseline(sizing: Sizing) -> pd.Series | None:
    """The row of the size in the tables, or else that of none, unless it is the recommended one."""
    table, own = named_sizes(sizing), sizing.system.units[sizing.system.unit_index[sizing.summary["unit"]]]
    mw, mwh = (own.base_mva, 0.0) if own.type == "condenser" else (own.p_max_mw, own.energy_mwh)
    is_own = (table["p_max_mw"] == mw) & (table["energy_mwh"] == mwh)
    rows = pd.concat(
        [table[is_own].assign(size="the present " + table["size"]), table[table["p_max_mw"] == 0]]
    )
    rows = rows[~rows["recommended"].astype(bool) & rows["operating_cost"].notna()]
    return rows.iloc[0] if len(rows) else None


def headline(sizing: Sizing) -> list[str]:
    best, base = sizing.summary, baseline(sizing)
    name, total = size_name(sizing, best["p_max_mw"], best["energy_mwh"]), dollars(best["total_cost"])
    told = (
        [f"Size {best['unit']} at {name}.", f"The system then costs {total} a year, capital included."]
        if best["p_max_mw"]
        else [
            f"No size of {best['unit']} that was tried pays for itself.",
            f"Without it, the system costs {total} a year.",
        ]
    )
    if base is not None and pd.notna(base["total_cost"]):
        told.append(f"That is {dollars(base['more_cost'])} less than with {base['size']}.")
    if best["status"] != "ok":
        told.insert(0, f"No size tried is secure: even with the best, {best['status']}.")
    return told


def sizing_answer(sizing: Sizing) -> list[str]:
    """The first paragraph is the headline."""
    best, table, base = sizing.summary, named_sizes(sizing), baseline(sizing)
    risk, series = "No credible outage sheds load.", sizing.system.series
    if best["sheds_per_year"]:
        risk = f"Load is shed {how_often(best['sheds_per_year'])}."
    elif best["outages_that_shed"]:
        risk = "A contingency sheds load, which is not priced, as it has no outage_prob."
    if best["collapses"]:
        risk += f" An outage collapses the system{' at the worst corner' * best['with_uncertainty']}."
    elif pd.notna(best["worst_nadir_hz"]):
        corner = f", or {best['worst_corner_nadir_hz']:.2f} Hz at the worst corner of the ranges"
        risk += f" The lowest nadir is {best['worst_nadir_hz']:.2f} Hz{corner * best['with_uncertainty']}."
    if series is not None and len(sizing.schedules) < len(series.days):
        risk += f" That is on the {len(sizing.schedules)} days that stand for the series."
    stops = (
        [] if base is None else [*_fewer_generators(sizing, base), *_first_to_stop_one(sizing, table, base)]
    )
    return [" ".join(headline(sizing)), risk, *filter(None, [" ".join(stops)]), *_other_sizes(sizing, table)]


def _other_sizes(sizing: Sizing, table: pd.DataFrame) -> Iterator[str]:
    others = table[~table["recommended"]].sort_values("total_cost")
    if len(close := others[others["more_cost"] < CLOSE_SHARE * abs(sizing.summary["operating_cost"])]):
        told = (f"{row.size} ({dollars(row.more_cost)} more)" for row in close.itertuples())
        yield (
            f"Too close to tell apart, within {100 * CLOSE_SHARE:g} % of the operating cost: "
            f"{listed(told, 3, '; ')}."
        )
    if len(refused := others[others["total_cost"].isna()].sort_values(["p_max_mw", "energy_mwh"])):
        yield f"Less secure, or with no schedule: {listed(refused['size'], 4, '; ')}. sizes.csv says why."
    if count := sizing.summary["sizes_ruled_out"]:
        yield (
            f"{counted(len(table), 'size was', 'sizes were')} scheduled, and {count:,} more ruled out by the "
            "result of a larger one."
        )


def online_by_size(sizing: Sizing) -> pd.DataFrame:
    """A row a size, and a column a period."""
    return sizing.online.pivot(index=["p_max_mw", "energy_mwh"], columns="time", values="generators_online")


def _fewer_generators(sizing: Sizing, base: pd.Series) -> Iterator[str]:
    online = online_by_size(sizing)
    now, before = (online.loc[row["p_max_mw"], row["energy_mwh"]] for row in (sizing.summary, base))
    if not (fewer := now < before).any():
        yield f"In no period do fewer generators run than with {base['size']}."
    elif len(fewer) == 1:
        yield f"{counted(int(now.iloc[0]), 'generator runs', 'generators run')}, not {before.iloc[0]:.0f}."
    elif fewer.all():
        yield f"In every period, fewer generators run than with {base['size']}."
    else:
        when = f"in {fewer.sum():,} of {len(fewer):,} periods"
        if len(spans := _spans(fewer, sizing.schedules[0].step_h)) <= NAMED_SPANS:
            when += f": {joined(spans)}" if fewer.index.normalize().nunique() == 1 else ""
        yield f"Fewer generators run than with {base['size']} {when}."


def _first_to_stop_one(sizing: Sizing, table: pd.DataFrame, base: pd.Series) -> Iterator[str]:
    """When wind and sun peak, since that is when generators run only for their reserve and inertia."""
    online, series, buses = online_by_size(sizing), sizing.system.series, sizing.system.buses
    time, when = online.columns[0], ""
    if series is not None:
        variable_mw = pd.Series(series.loads_mw(buses) - series.net_loads_mw(buses), series.times).reindex(
            online.columns
        )
        if variable_mw.max() <= 0:
            return
        time = variable_mw.idxmax()
        when = (
            f" at {time:%H:%M}"
            + f" on {time:%Y-%m-%d}" * (len(series.days) > 1)
            + ", when wind and sun peak,"
        )
    before = online.loc[(base["p_max_mw"], base["energy_mwh"]), time]
    secure = table.dropna(subset="total_cost").join(online[time].rename("count"), on=online.index.names)
    if len(able := secure[secure["count"] < before]):
        first = able.loc[able["capital_cost"].idxmin()]
        yield (
            f"Of the sizes tried, the smallest that stops one{when} is {first['size']}: "
            f"{first['count']:.0f} then run, not {before:.0f}."
        )


def _spans(chosen: pd.Series, step_h: float) -> list[str]:
    runs = (list(run) for is_chosen, run in groupby(chosen.index, chosen.get) if is_chosen)
    ends = ((run[0], run[-1] + pd.Timedelta(hours=step_h)) for run in runs)
    return [f"{first:%H:%M} to {f'{end:%H:%M}'.replace('00:00', '24:00')}" for first, end in ends]


def sizing_brief(sizing: Sizing) -> Brief:
    title = f"Sizing of {sizing.summary['unit']} in {sizing.system.name}"
    return Brief(title, sizing_answer(sizing)[:3], sizes_table(sizing, True), ".table", sizing.notes)
