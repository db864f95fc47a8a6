"""The tables of a pandapower network, from JSON, a workbook or memory.

They are plain data: no class that a file names is loaded.
"""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from dynsr.formats.cells import StoredNumber
from dynsr.formats.files import read_bytes
from dynsr.formats.grids.case import Case, Row
from dynsr.formats.workbooks import Grid, read_sheets
from dynsr.model import Fault, InputError

_FAILURES = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Net:
    def __init__(self, case: Case, tables: dict[str, dict[str, Row]], values: dict[str, Any]) -> None:
        self.case, self.tables, self.values = case, tables, values
        self.is_solved = bool(values.get("converged") or values.get("OPF_converged"))
        self.joined: dict[str, str] = {}
        """For a bus that a closed switch joins to another, that other."""
        self.subject = "the network"

    @classmethod
    def from_json(cls, case: Case, path: Path) -> Self:
        text = case.read_text(path)
        try:
            content = json.loads(text)
            if content["_class"] != "pandapowerNet":
                raise KeyError("pandapowerNet")
            items = _decoded(content["_object"])
            tables = {
                name: _rows(_decoded(item["_object"]))
                for name, item in items.items()
                if isinstance(item, dict) and item.get("_class") == "DataFrame"
            }
            return cls(
                case, tables, {name: _plain(item) for name, item in items.items() if name not in tables}
            )
        except _FAILURES as error:
            raise _not_a_network(error, "to_json", case) from None

    @classmethod
    def from_workbook(cls, case: Case, path: Path) -> Self:
        sheets = read_sheets(read_bytes(path, case.file), case.file)
        try:
            tables = {name: _sheet_rows(grid) for name, grid in sheets.items() if grid}
        except _FAILURES as error:
            raise _not_a_network(error, "to_excel", case) from None
        single = tables.pop("parameters", {})
        # pandapower 2 wrote a row for each value, where later versions write a column.
        values = single.get("0") or {name: row.get("parameter") for name, row in single.items()}
        return cls(case, tables, values | {"user_pf_options": tables.pop("user_pf_options", {}).get("0", {})})

    @classmethod
    def from_memory(cls, case: Case, net: Mapping[str, Any]) -> Self:
        frames = {name: item for name, item in net.items() if hasattr(item, "columns")}
        tables = {
            name: _rows(frame.astype(object).where(frame.notna(), None).to_dict("split"))
            for name, frame in frames.items()
        }
        return cls(case, tables, {name: item for name, item in net.items() if name not in tables})

    @property
    def options(self) -> Row:
        stored = self.values.get("user_pf_options")
        return stored if isinstance(stored, dict) else {}

    def rows(self, table: str) -> Iterator[tuple[str, Row]]:
        for index, row in self.tables.get(table, {}).items():
            self.subject = f"{table} {index}"
            self.case.place = (f"{self.case.file}, {self.subject}", None)
            yield index, row

    def bus(self, index: Any) -> str:
        name = str(int(index))
        while name in self.joined:
            name = self.joined[name]
        return name

    def kv(self, index: Any) -> float:
        return self.tables["bus"][str(int(index))]["vn_kv"]

    def result(self, table: str, index: str) -> Row:
        return self.tables.get(f"res_{table}", {}).get(index, {}) if self.is_solved else {}


def scaled(row: Row, column: str) -> float:
    return row.get(column, 0.0) * row.get("scaling", 1.0)


def _not_a_network(error: Exception, writer: str, case: Case) -> InputError:
    problem = f"it is not a pandapower network ({type(error).__name__}: {str(error)[:80]})"
    return InputError(Fault(problem, f"Write it with pandapower.{writer}", case.file))


def _decoded(item: Any) -> Any:
    return json.loads(item) if isinstance(item, str) else item


def _plain(item: Any) -> Any:
    """NumPy's scalars are stored with their class."""
    is_scalar = isinstance(item, dict) and str(item.get("_module")).startswith("numpy")
    return _decoded(item.get("_object")) if is_scalar and item.get("_class") != "array" else item


def _rows(frame: dict[str, Any]) -> dict[str, Row]:
    """Without blank cells."""
    if "data" not in frame:
        return {}
    return {
        str(index): {
            str(column): value
            for column, value in zip(frame["columns"], row, strict=True)
            if value is not None and not (isinstance(value, float) and value != value)
        }
        for index, row in zip(frame["index"], frame["data"], strict=True)
    }


def _sheet_rows(grid: Grid) -> dict[str, Row]:
    header = grid[0][1:]
    return {
        str(row[0]): {name: _cell(name, text) for name, text in zip(header, row[1:], strict=False) if text}
        for row in grid[1:]
        if any(row)
    }


def _cell(column: str, text: str) -> Any:
    if isinstance(text, StoredNumber) or text in ("inf", "-inf"):
        return float(text)
    if column == "points":
        return json.loads(re.sub(r"np\.\w+\(([^)]*)\)", r"\1", text).replace("(", "[").replace(")", "]"))
    return {"true": True, "false": False}.get(text, text)
