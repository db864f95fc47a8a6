"""A PyPSA network's components as rows, in which an attribute that has a series is an array."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from dynsr.formats.grids.case import Case, Row
from dynsr.formats.grids.columns import rows_in
from dynsr.formats.grids.pypsa.fields import COMPONENTS, NOT_READ, OTHER_TABLES, PORT
from dynsr.formats.grids.pypsa.snapshots import Snapshots
from dynsr.formats.grids.pypsa.sources import Columns, Tables
from dynsr.formats.tables import Table

SOLVED = "solved"
"""The key of a row's solved power, in a network that has a result."""


class Network:
    def __init__(self, case: Case, tables: Tables) -> None:
        self.case, self._tables = case, tables
        self._series = cache(self._read_series)
        loads = list(self._series("loads", "p_set").values())
        times = tables.static["snapshots"]() if "snapshots" in tables.static else None
        self.snapshots = Snapshots(case, times, np.nansum(loads, axis=0) if loads else np.zeros(1))
        self.is_solved = any(
            (name, COMPONENTS[name].result) in tables.series
            for name in ("generators", "storage_units", "links")
        )
        self._rows = {name: list(self._read(name)) for name in COMPONENTS if name in tables.static}
        self._drop_stale_result()
        self._report_tables()

    @property
    def is_older(self) -> bool:
        """Before PyPSA 1, a static p_set was 0 by default and counted only in power flows."""
        return str(self._tables.attributes.get("pypsa_version", "")).startswith("0.")

    @cached_property
    def is_optimised(self) -> bool:
        sizes = (row.get(f"{k}_nom_opt") for rows in self._rows.values() for row in rows for k in "pse")
        return any(sizes) or any(self._tables.attributes.get(key) for key in ("objective", "_objective"))

    def rows(self, component: str) -> Iterator[Row]:
        for row in self._rows.get(component, ()):
            self.case.place = row["place"]
            yield row

    def result(self, component: str, attribute: str, name: str) -> Any:
        """None if there is no such result. A column of zeros, or a status of 1 throughout, is left out."""
        if not self.is_solved or (component, attribute) not in self._tables.series:
            return None
        return self._cut(component, attribute).get(name, float(attribute == "status"))

    def size(self, row: Row, nominal: str) -> float:
        if not row[f"{nominal}_extendable"]:
            return row[nominal]
        if self.is_optimised:
            self.case.assume("optimised_size", "Extendable equipment has its optimised size", row["name"])
            return max(row[f"{nominal}_opt"], 0.0)
        if row[f"{nominal}_set"] is not None:
            return row[f"{nominal}_set"]
        self.case.warn(
            "not_extended", "the network is not optimised, so today's size is taken for", row["name"]
        )
        return max(row[nominal], row[f"{nominal}_min"])

    def steady(self, row: Row, attribute: str) -> Any:
        """The value in the tables' hour of something that cannot change with time here."""
        value = row[attribute]
        if self.snapshots.has_series and self.snapshots.varies(value):
            text = f"{attribute} changes with time, and is held at its value in the tables' hour for"
            self.case.warn("series_not_read", text, row["name"])
        if not isinstance(value, np.ndarray):
            return value
        return None if math.isnan(at_peak := self.snapshots.at_peak(value)) else at_peak

    def _read_series(self, component: str, attribute: str) -> Columns:
        read = self._tables.series.get((component, attribute))
        return read() if read else {}

    def _cut(self, component: str, attribute: str) -> Columns:
        columns, snapshots = self._series(component, attribute), self.snapshots
        if columns and len(next(iter(columns.values()))) != snapshots.total:
            self.case.place = (f"{component}-{attribute}", None)
            self.case.fault(
                f"it does not have {snapshots.total} rows, one for each snapshot", "Export the network again"
            )
            self.case.stop_at_faults()
        if snapshots.count == snapshots.total:
            return columns
        return {name: values[snapshots.chosen] for name, values in columns.items()}

    def _read(self, name: str) -> Iterator[Row]:
        component, table = COMPONENTS[name], self._tables.static[name]()
        if "name" not in table.header:
            table = replace(table, header=["name", *table.header[1:]])
        read = dict(component.read)
        for port in filter(None, map(PORT.fullmatch, table.header) if name == "links" else ()):
            read |= {port[0]: "", f"efficiency{port[1]}": 1.0}
        attributes = [attribute for owner, attribute in self._tables.series if owner == name]
        series = {a: self._cut(name, a) for a in attributes if a in read or a in component.fields.unread}
        unknown = {attribute: 1 for attribute in attributes if not component.fields.knows(attribute)}
        results = self._cut(name, component.result) if self.is_solved else {}
        for row, others in zip(
            rows_in(self.case, table, read, infinite=True), _others(table, read), strict=True
        ):
            for attribute, columns in series.items():
                if (values := columns.get(row["name"])) is None:
                    continue
                if attribute not in read:
                    unusual = values[~np.isnan(values) & (values != component.fields.unread[attribute])]
                    others[attribute] = unusual[0] if len(unusual) else None
                elif read[attribute] is not None and np.isnan(values).any():
                    self.case.fault(f"its series of {attribute} lacks a value", "Fill it in", row["name"])
                else:
                    row[attribute] = values
            if self.snapshots.year is not None and "lifetime" in row:
                row["active"] &= (
                    row["build_year"] <= self.snapshots.year < row["build_year"] + row["lifetime"]
                )
            if row.get("active", True):
                component.fields.report(self.case, name, row["name"], others | unknown)
            yield row | {"place": self.case.place, SOLVED: results.get(row["name"], 0.0)}
        self.case.stop_at_faults()

    def _drop_stale_result(self) -> None:
        """A network keeps its result when it is edited."""
        edited = [
            row["name"]
            for name in ("generators", "storage_units", "links")
            for row in self.rows(name)
            if np.isnan(row[SOLVED]).any() or (not row["active"] and np.any(np.abs(row[SOLVED]) > 1e-3))
        ]
        if self.is_solved and ("loads", "p") in self._tables.series:
            edited += [
                row["name"]
                for row in self.rows("loads")
                if not np.allclose(row[SOLVED], row["p_set"], 1e-5, 1e-3)
                and (row["active"] or np.any(row[SOLVED]))
            ]
        if self.is_solved and not edited:
            edited = [*self._unbalanced_buses(), *self._moved_set_points()]
        for name in edited:
            self.case.warn("stale_result", "the stored result is not used, since it does not match", name)
            self.is_solved = False

    def _unbalanced_buses(self) -> Iterator[str]:
        """Deleting a component deletes its result, but not its share of its bus's."""
        processes = self._tables.static.get("processes")
        if ("buses", "p") not in self._tables.series or (processes and processes().rows):
            return
        stored = self._cut("buses", "p")
        left_mw = {row["name"]: stored.get(row["name"], 0.0) for row in self.rows("buses")}
        for name in ("generators", "storage_units", "stores", "loads"):
            has_result = name != "loads" or ("loads", "p") in self._tables.series
            for row in self.rows(name):
                if row["bus"] in left_mw and row["active"]:
                    p_mw = row[SOLVED if has_result else "p_set"] * row.get("sign", 1.0)
                    left_mw[row["bus"]] = left_mw[row["bus"]] - p_mw
        # PyPSA's methods differ on whether a bus's power counts these.
        unsure = {row["bus"] for row in self.rows("shunt_impedances")}
        unsure |= {row["bus"] for row in self.rows("loads") if not row["active"]}
        unsure |= {bus for row in self.rows("links") for key, bus in row.items() if key.startswith("bus")}
        for bus, mw in left_mw.items():
            if bus not in unsure and np.any(np.abs(mw) > 1e-2 + 1e-4 * np.abs(stored.get(bus, 0.0))):
                yield f"bus {bus}"

    def _moved_set_points(self) -> list[str]:
        """After a power flow, only the slack gives other than its p_set."""
        if self.is_optimised or ("buses", "v_ang") not in self._tables.series:
            return []
        rows = [row for row in self.rows("generators") if row["active"]]
        off_mw = [self.snapshots.dense(row[SOLVED]) - self.snapshots.dense(row["p_set"]) for row in rows]
        moved = [row for row, mw in zip(rows, off_mw, strict=True) if np.any(np.abs(mw) > 1e-3)]
        # An AC one may share the slack out, and then all that move, move the same way.
        signs = np.sign(np.nan_to_num(off_mw).round(3)).reshape(len(rows), self.snapshots.count)
        is_shared = len(moved) > 1 and np.all(np.abs(signs.sum(axis=0)) == np.abs(signs).sum(axis=0))
        if is_shared and ("generators", "q") in self._tables.series:
            return []
        return [row["name"] for row in moved if row["control"] != "Slack"]

    def _report_tables(self) -> None:
        for name, read in self._tables.static.items():
            if (
                name not in COMPONENTS
                and not OTHER_TABLES.knows(name)
                and (name not in NOT_READ or read().rows)
            ):
                self.case.warn("tables_not_read", "these tables are not read", name)
        for name, attribute in self._tables.series:
            if name not in self._tables.static:
                self.case.warn("tables_not_read", "these tables are not read", f"{name}-{attribute}")


def _others(table: Table, read: Row) -> Iterator[Row]:
    places = [(place, name) for place, name in enumerate(table.header) if name not in read]
    for cells in table.rows:
        yield {name: _plain(cells[place]) for place, name in places}


def _plain(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text
