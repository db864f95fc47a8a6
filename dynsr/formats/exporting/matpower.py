"""Puts a solution into a MATPOWER `.m` file."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, islice

from dynsr.formats.cells import fortran_number
from dynsr.formats.exporting.solution import LoadFactors, Solution
from dynsr.formats.exporting.text import FINE_DECIMALS, POWER_DECIMALS, Span, Text, written
from dynsr.formats.files import decode
from dynsr.formats.grids.matlab import Workspace
from dynsr.formats.grids.matpower_fields import ALL_COLUMNS
from dynsr.model import Fault, InputError, Link

Cells = dict[str, tuple[int, Span]]
"""Where each column of one row stands."""


class MatpowerFile:
    def __init__(self, data: bytes, file: str) -> None:
        self._data, self._file = data, file
        space, code = Workspace(decode(data, file)[0], file), _code(Text(data).lines)
        buses, units = ([f"{bus:.15g}" for bus in space.table(name)[:, 0]] for name in ("bus", "gen"))
        self._buses = dict(zip(buses, _cells(space, code, "bus"), strict=True))
        self._units: dict[str, Cells] = {}
        count: Counter[str] = Counter()
        for bus, cells in zip(units, _cells(space, code, "gen"), strict=True):
            count[bus] += 1
            self._units[f"{bus}-{count[bus]}"] = cells
        self.swing_buses = [bus for bus, row in zip(buses, space.table("bus"), strict=True) if row[1] == 3]

    def with_loads(self, factors: LoadFactors) -> bytes:
        text = Text(self._data)
        for bus, pair in factors.items():
            for column, factor in zip(("PD", "QD"), pair, strict=True):
                row, span = self._buses[bus][column]
                # Scaled as it stands, since later code may convert it from kW.
                cell = text.lines[row - 1][slice(*span)]
                if (value := fortran_number(cell)) == value:
                    text.put_number(row, span, value * factor, FINE_DECIMALS)
                else:
                    text.put(row, span, f"({cell})*{written(factor, FINE_DECIMALS)}")
        return text.data()

    def with_links(self, flows_mw: Iterable[tuple[Link, float]]) -> bytes:
        """Each goes to the row in service that has its ends and its flow."""
        text = Text(self._data)
        space = Workspace(decode(self._data, self._file)[0], self._file)
        rows = list(
            zip(space.table("dcline").tolist(), _cells(space, _code(text.lines), "dcline"), strict=True)
        )
        for link, mw in flows_mw:
            for place, ((first, second, status, filed_mw, *rest), cells) in enumerate(rows):
                ends = f"{first:.15g}", f"{second:.15g}"
                if status > 0 and (*ends, filed_mw) == (link.from_bus, link.to_bus, link.p_mw):
                    moved_mw = (mw - filed_mw) * (1 - link.loss_pct / 100)
                    text.put_number(*cells["PF"], mw, POWER_DECIMALS)
                    text.put_number(*cells["PT"], rest[0] + moved_mw, POWER_DECIMALS)
                    del rows[place]
                    break
        return text.data()

    def with_solution(self, solution: Solution) -> bytes:
        text = Text(self._data)
        for bus, (v_pu, angle_deg) in solution.voltages.items():
            text.put_number(*self._buses[bus]["VM"], v_pu, FINE_DECIMALS)
            text.put_number(*self._buses[bus]["VA"], angle_deg, FINE_DECIMALS)
            if kind := solution.bus_type(bus):
                text.put_number(*self._buses[bus]["BUS_TYPE"], kind, 0)
        for name, output in solution.outputs.items():
            cells, bus = self._units[name], name.rpartition("-")[0]
            text.put_number(*cells["PG"], output.p_mw, POWER_DECIMALS)
            text.put_number(*cells["QG"], output.q_mvar, POWER_DECIMALS)
            if output.running:
                # MATPOWER holds VG whatever the reactive limits, and its own OPF writes the result there.
                text.put_number(*cells["VG"], solution.voltages[bus][0], FINE_DECIMALS)
            else:
                text.put_number(*cells["GEN_STATUS"], 0, 0)
        return text.data()


def _code(lines: list[str]) -> list[str]:
    """The lines, without comments and continuation marks."""
    found, depth = [], 0
    for line in lines:
        depth += line.strip() == "%{"
        found.append("" if depth else re.split(r"[%#]|\.\.\.", line, maxsplit=1)[0])
        depth -= bool(depth) and line.strip() == "%}"
    return found


def _cells(space: Workspace, code: list[str], name: str) -> list[Cells]:
    rows, starts = space.matrices[name].cells, [0, *accumulate(len(line) + 1 for line in code)]
    for table in reversed(list(re.finditer(rf"\b{name}\s*=\s*\[([^\]]*)", "\n".join(code)))):
        cells = list(re.finditer(r"[^\s,;]+", table[1]))
        if [cell[0] for cell in cells] == [cell for row in rows for cell in row]:
            places = []
            for cell in cells:
                row = bisect_right(starts, at := table.start(1) + cell.start())
                places.append((row, (at - starts[row - 1], at - starts[row - 1] + len(cell[0]))))
            left, columns = iter(places), ALL_COLUMNS[name].split()
            return [dict(zip(columns, list(islice(left, len(row))), strict=False)) for row in rows]
    remedy = "Write the case out as plain tables with MATPOWER's savecase"
    raise InputError(Fault(f"the values of {name} cannot be told apart in its text", remedy, space.file))
