"""Puts a solution into a PSS/E raw file."""

from collections import defaultdict

from dynsr.formats.exporting.solution import LoadFactors, Solution
from dynsr.formats.exporting.text import FINE_DECIMALS, POWER_DECIMALS, Text, written
from dynsr.formats.files import decode
from dynsr.formats.grids.raw.fields import layout, sections
from dynsr.formats.grids.raw.text import RawText, Record, token_spans
from dynsr.formats.grids.raw.transformers import read_transformer, star_name

Values = dict[str, tuple[float, int]]
"""By field: the value, and its decimals."""
_LOAD_FIELDS = ("PL IP YP", "QL IQ YQ DGENQ")


class RawFile:
    def __init__(self, data: bytes, file: str) -> None:
        self._data = data
        text = RawText(decode(data, file)[0], file)
        self._version = text.version
        self._records: dict[str, list[Record]] = defaultdict(list)
        self._stars: dict[str, Record] = {}
        order = sections(text.version)
        for section in order[: order.index("area")]:
            for record in text.section(section):
                self._records[section].append(record)
                if section == "transformer" and (found := read_transformer(record, text)).windings[2:]:
                    self._stars[star_name(record)] = found.impedances
        self.swing_buses = [bus.bus("I") for bus in self._records["bus"] if bus.number("IDE", 1) == 3]

    def with_loads(self, factors: LoadFactors) -> bytes:
        text = Text(self._data)
        # In version 23 a bus's record holds its load.
        for record in self._records["bus"] + self._records["load"]:
            if record.in_service and record.bus("I") in factors:
                values = {
                    name: (record.number(name) * factor, POWER_DECIMALS)
                    for names, factor in zip(_LOAD_FIELDS, factors[record.bus("I")], strict=True)
                    for name in names.split()
                    if record.number(name)
                }
                self._put(text, record, values)
        return text.data()

    def with_solution(self, solution: Solution) -> bytes:
        text, voltages = Text(self._data), solution.voltages
        for record in self._records["bus"]:
            if (bus := record.bus("I")) in voltages:
                values = _fine(VM=voltages[bus][0], VA=voltages[bus][1])
                kind = solution.bus_type(bus)
                self._put(text, record, values | ({"IDE": (kind, 0)} if kind else {}))
        for bus, record in self._stars.items():
            if bus in voltages:
                self._put(text, record, _fine(VMSTAR=voltages[bus][0], ANSTAR=voltages[bus][1]))
        # Of two records with one id, the later holds.
        units = {f"{unit.bus('I')}-{unit.text('ID', '1')}": unit for unit in self._records["generator"]}
        for name, output in solution.outputs.items():
            record = units[name]
            values = {"PG": (output.p_mw, POWER_DECIMALS), "QG": (output.q_mvar, POWER_DECIMALS)}
            remote = record.bus("IREG") if record.number("IREG") else record.bus("I")
            if not output.running:
                values["STAT"] = (0, 0)
            elif remote != (held := output.regulated_bus or record.bus("I")):
                values["IREG"] = (float(output.regulated_bus or 0), 0)
                values |= _fine(VS=output.v_set_pu or voltages[held][0])
                values |= {"NREG": (0, 0)} if record.number("NREG") else {}
            elif output.v_set_pu:
                values |= _fine(VS=output.v_set_pu)
            self._put(text, record, values)
        return text.data()

    def _put(self, text: Text, record: Record, values: Values) -> None:
        spans, names = token_spans(text.lines[record.row - 1]), layout(record.kind, self._version)
        beyond = {}
        for name, value in values.items():
            if (place := names.index(name)) < len(spans):
                text.put_number(record.row, spans[place], *value)
            else:
                beyond[place] = written(*value)
        if beyond:
            # The record ends early. Fields left blank keep their defaults.
            added = "".join(f",{beyond.get(place, '')}" for place in range(len(spans), max(beyond) + 1))
            text.put(record.row, (spans[-1][1], spans[-1][1]), added)


def _fine(**values: float) -> Values:
    return {name: (value, FINE_DECIMALS) for name, value in values.items()}
