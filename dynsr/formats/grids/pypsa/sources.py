"""A PyPSA network's tables, from a CSV folder, a workbook, a netCDF file or memory."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dynsr.formats.files import read_bytes
from dynsr.formats.grids.case import Case
from dynsr.formats.grids.pypsa.fields import COMPONENTS, NOT_READ
from dynsr.formats.records import read_numbers
from dynsr.formats.tables import Table, frame_table, read_table, sheet_table
from dynsr.formats.workbooks import read_sheets
from dynsr.model import Fault, InputError
from dynsr.model.fields import Array

Columns = dict[str, Array]
_SHORTENED = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}
"""A sheet's name has at most 31 characters."""
_NAMES = ("name", "snapshot", "timestep", "period", "objective", "weightings")


@dataclass
class Tables:
    """Each is read when it is asked for, since results can be large."""

    static: dict[str, Callable[[], Table]] = field(default_factory=dict)
    series: dict[tuple[str, str], Callable[[], Columns]] = field(default_factory=dict)
    """By component and attribute."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """Of the network itself."""


def is_pypsa(path: Path) -> bool:
    def has(*names: str) -> bool:
        return all((path / f"{name}.csv").is_file() for name in names)

    return (has("buses", "network") or has("buses", "generators", "loads")) and not any(
        path.glob("[uU]nits.*")
    )


def is_pypsa_workbook(sheets: list[str]) -> bool:
    return {"network", "buses", "snapshots"} <= {*sheets} and "units" not in sheets


def from_folder(case: Case, folder: Path) -> Tables:
    def read(name: str, expected: Collection[str]) -> Table:
        return read_table(folder / f"{name}.csv", expected, f"{name}.csv")

    names = [path.stem for path in sorted(folder.glob("*.csv")) if not path.name.startswith((".", "~$"))]
    return _from_cells(case, names, read)


def from_workbook(case: Case, path: Path) -> Tables:
    sheets = read_sheets(read_bytes(path, path.name), path.name)
    grids = {_SHORTENED.get(name, name): grid for name, grid in sheets.items() if grid}

    def read(name: str, expected: Collection[str]) -> Table:
        return sheet_table(grids[name], expected, f"{path.name}, sheet {name}")

    return _from_cells(case, grids, read)


def _from_cells(case: Case, names: Collection[str], read: Callable[[str, Collection[str]], Table]) -> Tables:
    def columns(name: str) -> Columns:
        # The header's first cell is empty, so only the components' names tell it from a title.
        component = name.partition("-")[0]
        table = read(name, read(component, _NAMES).cells(0) if component in names else ())
        for row in table.rows:
            row[1:] = ["" if cell in ("nan", "inf", "-inf") else cell for cell in row[1:]]
        unit = "pu" if name.endswith("_pu") else "mw"
        values = read_numbers(table, range(1, len(table.header)), case.findings, unit)
        case.stop_at_faults()
        return dict(zip(table.header[1:], values.T, strict=True))

    tables = Tables()
    for name in names:
        component, _, attribute = name.partition("-")
        if attribute:
            tables.series[component, attribute] = partial(columns, name)
        else:
            tables.static[name] = partial(read, name, _NAMES)
    if "network" in names and (table := read("network", _NAMES)).rows:
        tables.attributes = dict(zip(table.header, table.rows[0], strict=True))
    return tables


def from_netcdf(case: Case, path: Path) -> Tables:
    try:
        import netCDF4  # noqa: F401
        import xarray
    except ImportError:
        remedy = "Run pip install 'dynsr[netcdf]', or write the network with export_to_csv_folder"
        raise InputError(Fault("reading netCDF needs xarray and netCDF4", remedy, path.name)) from None
    try:
        data = xarray.load_dataset(path, engine="netcdf4")
        if "buses_i" not in data.variables:
            raise KeyError("it has no buses")
    except Exception as error:  # Each library has its own errors for a damaged file.
        problem = f"it is not a PyPSA network ({str(error)[:80]})"
        raise InputError(Fault(problem, "Write it with export_to_netcdf", path.name)) from None
    if "scenario" in data.dims:
        raise _has_scenarios(case)
    import pandas as pd

    tables = Tables(attributes={name.removeprefix("network_"): value for name, value in data.attrs.items()})
    for index in map(str, data.dims):
        name = index.removesuffix("_i")
        if found := re.fullmatch(r"(\w+?)_t_(\w+)", name):
            tables.series[found[1], found[2]] = partial(
                _columns, data[name].transpose(..., index).to_pandas()
            )
        else:
            own = [str(v) for v in data.data_vars if data[v].dims == (index,)]
            frame = pd.DataFrame(
                {v.removeprefix(f"{name}_"): data[v].to_numpy() for v in own}, data[index].to_numpy()
            )
            tables.static[name] = partial(_table, frame, f"{path.name}, {name}")
    return tables


def from_memory(case: Case, network: Any) -> Tables:
    if getattr(network, "has_scenarios", False):
        raise _has_scenarios(case)
    tables = Tables(attributes={"pypsa_version": getattr(network, "pypsa_version", "")})
    snapshots = network.snapshot_weightings.reset_index()
    tables.static["snapshots"] = partial(frame_table, snapshots, f"{case.file}, snapshots")
    for name in (*COMPONENTS, *NOT_READ):
        # PyPSA's newer interface gives an object with `static` and `dynamic` in place of a frame.
        if (held := getattr(network, name, None)) is None:
            continue
        is_frame = hasattr(type(held), "columns")
        tables.static[name] = partial(_table, held if is_frame else held.static, f"{case.file}, {name}")
        for attribute, frame in (getattr(network, f"{name}_t", {}) if is_frame else held.dynamic).items():
            if not frame.empty:
                tables.series[name, attribute] = partial(_columns, frame)
    return tables


def _has_scenarios(case: Case) -> InputError:
    remedy = "Take one with the network's get_scenario, and import that"
    return InputError(Fault("the network has several scenarios", remedy, case.file))


def _table(frame: Any, file: str) -> Table:
    return frame_table(frame.rename_axis("name"), file)


def _columns(frame: Any) -> Columns:
    return dict(zip(map(str, frame.columns), np.asarray(frame, float).T, strict=True))
