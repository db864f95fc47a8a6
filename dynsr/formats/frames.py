"""The tables of a system or a market as DataFrames, and DataFrames as a source for the readers of files.

A group is one DataFrame for the tables of a subfolder: `governors` and `devices` with a column `model`,
and `series` with columns of (profile, name).
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from dynsr.dynamics.governors import MODELS, NO_GOVERNOR
from dynsr.dynamics.network.devices import DEVICES as DEVICE_MODELS
from dynsr.formats import loading, market_loading
from dynsr.formats.cells import CellError
from dynsr.formats.device_tables import DEVICES
from dynsr.formats.files import MAX_ROWS, refuse_above
from dynsr.formats.governor_tables import GOVERNORS, governor_columns
from dynsr.formats.loading import TableKind
from dynsr.formats.records import Column, Findings, cell_value, columns_of
from dynsr.formats.series import SERIES
from dynsr.formats.source import Source
from dynsr.formats.tables import Table, frame_table
from dynsr.model import Fault, InputError, System
from dynsr.model.market import Market
from dynsr.model.series import PROFILES, Series
from dynsr.model.spelling import did_you_mean, folded
from dynsr.model.words import listed

_DTYPES = {float: float, int: "Int64", bool: "boolean"}


def kinds_of(owner: System | Market) -> dict[str, TableKind]:
    return {k.name: k for k in (loading.TABLES if isinstance(owner, System) else market_loading.TABLES)}


def parts_of(group: str) -> Collection[str]:
    return {GOVERNORS: (*MODELS, NO_GOVERNOR), DEVICES: tuple(DEVICE_MODELS), SERIES: PROFILES}.get(group, ())


def table_names(owner: System | Market) -> list[str]:
    return [*kinds_of(owner), *((GOVERNORS, DEVICES, SERIES) if isinstance(owner, System) else ())]


def frame_of(owner: System | Market, name: str) -> pd.DataFrame:
    _require_names(owner, [name])
    group, _, part = name.partition("/")
    content = getattr(owner, group)
    if group == SERIES:
        return _profile_frame(content, part) if part else _series_frame(content)
    if group in (GOVERNORS, DEVICES):
        items = [item for item in content if item.model == part or not part]
        models = [part] if part else dict.fromkeys(item.model for item in items)
        parameters = dict.fromkeys(name for model in models for name in _parameters(group, model))
        names = [Column("unit", str)] if part else [Column("unit", str), Column("model", str)]
        return _frame([vars(item) | item.parameters for item in items], [*names, *map(Column, parameters)])
    columns = columns_of(kinds_of(owner)[name].row)
    return _frame([{c.name: getattr(item, c.name) for c in columns} for item in content], columns)


def _frame(rows: list[dict[str, Any]], columns: Iterable[Column]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            c.name: pd.Series([row.get(c.name) for row in rows], dtype=_DTYPES.get(c.kind, object))
            for c in columns
        }
    )


def _parameters(group: str, model: str) -> list[str]:
    if model not in parts_of(group):
        return []
    if group == DEVICES:
        return list(DEVICE_MODELS[model].parameters)
    return [column.name for column in governor_columns(model)[1:]]


def _series_frame(series: Series | None) -> pd.DataFrame:
    if series is None:
        columns = pd.MultiIndex.from_arrays([[], []], names=["profile", None])
        return pd.DataFrame(index=pd.DatetimeIndex([], name="time"), columns=columns)
    return pd.concat(
        {kind: _profile_frame(series, kind) for kind in series.profiles}, axis=1, names=["profile"]
    )


def _profile_frame(series: Series | None, kind: str) -> pd.DataFrame:
    if series is None or kind not in series.profiles:
        return pd.DataFrame(
            index=pd.DatetimeIndex([], name="time") if series is None else series.times.copy()
        )
    names, values = series.profiles[kind]
    return pd.DataFrame(values.copy(), series.times.copy(), list(names))


def _require_names(owner: System | Market, names: Iterable[str]) -> None:
    whole, faults = table_names(owner), []
    for name in names:
        group, slash, _ = str(name).partition("/")
        known = [f"{group}/{part}" for part in parts_of(group)] if slash and group in whole else []
        if name not in (known := known or whole):
            remedy = f"{did_you_mean(str(name), known)}Use one of {', '.join(known)}"
            faults.append(Fault("there is no such table", remedy, value=name))
    if faults:
        raise InputError(faults)


class Frames(Source):
    """DataFrames by their tables' names, where None is a table that is taken away."""

    def __init__(self, owner: System | Market, frames: Mapping[str, Any]) -> None:
        _require_names(owner, frames)
        self.findings, self.unreadable = Findings(), set()
        self._names, self._tables = set(frames), dict[str, Table]()
        for name, frame in frames.items():
            try:
                self._add(owner, name, frame)
            except InputError as error:
                self.findings.faults += error.faults
        self.findings.stop_at_faults()

    def replaces(self, name: str) -> bool:
        return name in self._names or name.partition("/")[0] in self._names

    def has(self, name: str) -> bool:
        return name in self._tables

    def table(
        self, name: str, expected: Collection[str], required: bool = False, most_rows: int = MAX_ROWS
    ) -> Table | None:
        if (table := self._tables.get(name)) is not None:
            refuse_above(most_rows, len(table.rows), "rows", table.file)
        return table

    def _add(self, owner: System | Market, name: str, frame: Any) -> None:
        group, _, part = name.partition("/")
        if part and group in self._names:
            raise InputError(Fault(f"it is a part of {group}, which is given too", "Give one of them", name))
        if frame is None:
            return
        if not isinstance(frame, pd.DataFrame):
            remedy = "Give a DataFrame, or None for no table"
            if parts_of(name):
                remedy += (
                    f'; for one part, write with_tables({{"{name}/{next(iter(parts_of(name)))}": frame}})'
                )
            raise InputError(Fault(f"a {type(frame).__name__} is not a table", remedy, name))
        if name == SERIES:
            self._add_series(frame)
        elif group == SERIES and len(frame.columns):
            self._tables[name] = frame_table(_with_zone(frame), name)
        elif name in (GOVERNORS, DEVICES):
            self._add_models(frame_table(frame, name, "unit"))
        elif group != SERIES:
            key = "unit" if part else columns_of(kinds_of(owner)[name].row)[0].name
            self._tables[name] = frame_table(frame, name, key)

    def _add_series(self, frame: pd.DataFrame) -> None:
        if len(frame.columns) and frame.columns.nlevels != 2:
            remedy = 'Name the profile, as in with_tables({"series/load": frame})'
            raise InputError(Fault("its columns are not pairs of profile and name", remedy, SERIES))
        for kind in frame.columns.get_level_values(0).unique():
            if kind in PROFILES:
                profile = frame.loc[:, frame.columns.get_level_values(0) == kind].droplevel(0, axis=1)
                self._tables[f"{SERIES}/{kind}"] = frame_table(_with_zone(profile), f"{SERIES}/{kind}")
            else:
                remedy = f"{did_you_mean(str(kind), PROFILES)}Use one of {', '.join(PROFILES)}"
                self.findings.faults.append(Fault("there is no such profile", remedy, SERIES, value=kind))

    def _add_models(self, table: Table) -> None:
        """A table for each model, without the other models' columns where those are blank."""
        group, places = table.file, [p for p, name in enumerate(table.header) if folded(name) == "model"]
        if table.rows and len(places) != 1:
            remedy = f"Add one that says which of {', '.join(parts_of(group))} each row is"
            raise InputError(Fault("it needs one column called model", remedy, group))
        column, rows = Column("model", str, choices=tuple(parts_of(group))), dict[str, list[int]]()
        for index, row in enumerate(table.rows):
            try:
                rows.setdefault(cell_value(row[places[0]], column, None), []).append(index)
            except CellError as error:
                place = (group, table.row_numbers[index], None, "model", row[places[0]] or None)
                self.findings.faults.append(Fault(error.args[0], error.args[1], *place))
        of_any = {name for model in parts_of(group) for name in _parameters(group, model)}
        for model, indices in rows.items():
            own = ["unit", *_parameters(group, model)]
            # Filling a whole column would otherwise seem to reach the models that have no such parameter.
            remedy = f"Leave it blank; {model} has {listed(own[1:], len(own)) or 'none'}"
            self.findings.faults += [
                Fault("this model has no such parameter", remedy, group, table.row_numbers[k], None, name)
                for place, name in enumerate(table.header)
                if name in of_any and name not in own
                for k in [k for k in indices if table.rows[k][place]][:1]
            ]
            kept = [
                place
                for place, name in enumerate(table.header)
                if place not in places and (name in own or any(table.rows[k][place] for k in indices))
            ]
            self._tables[f"{group}/{model}"] = replace(
                table,
                file=f"{group}/{model}",
                header=[table.header[place] for place in kept],
                rows=[[table.rows[k][place] for place in kept] for k in indices],
                row_numbers=[table.row_numbers[k] for k in indices],
            )


def _with_zone(frame: pd.DataFrame) -> pd.DataFrame:
    """With the zone's name in the header, as a file has it: the cells tell only their offsets."""
    if "time" in frame.columns and frame.index.dtype.kind != "M" and frame["time"].ndim == 1:
        frame = frame.set_index("time")
    if frame.index.dtype.kind != "M":
        return frame
    zone = getattr(frame.index.tz, "key", None) or getattr(frame.index.tz, "zone", None) or ""
    return frame.rename_axis(f"time ({zone})" if "/" in zone else "time")
