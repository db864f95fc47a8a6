"""Where two systems differ, cell by cell."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

from dynsr.model.system import System

ROW_NAMES = {
    "units": "unit",
    "buses": "bus",
    "branches": "label",
    "ufls": "stage",
    "governors": "unit",
    "costs": "unit",
    "contingencies": "outage",
    "protection": "unit",
    "devices": "unit",
    "starts": "unit",
    "products": "product",
    "fuel": "unit",
}
NO_BEARING = ("name", "notes", "origin", "series", "time")
"""On one hour's dispatch."""


class Difference(NamedTuple):
    table: str
    row: str
    column: str
    """Empty where the whole row is "absent" on one side and "present" on the other."""
    before: Any
    after: Any


def differences(before: System, after: System) -> Iterator[Difference]:
    for part in (part.name for part in fields(System) if part.name not in NO_BEARING):
        old, new = getattr(before, part), getattr(after, part)
        if old != new and part in ROW_NAMES:
            yield from _of_table(part, old, new)
        elif old != new:
            yield Difference("system", "", part, old, new)


def _of_table(table: str, before: Iterable[Any], after: Iterable[Any]) -> Iterator[Difference]:
    old, new = (_cells(rows, ROW_NAMES[table]) for rows in (before, after))
    for key in old | new:
        if key not in old or key not in new:
            yield Difference(
                table, key[0], "", *("present" if key in one else "absent" for one in (old, new))
            )
            continue
        for column in old[key] | new[key]:
            if old[key].get(column) != new[key].get(column):
                yield Difference(table, key[0], column, old[key].get(column), new[key].get(column))


def _cells(rows: Iterable[Any], name: str) -> dict[tuple[str, int], dict[str, Any]]:
    """Rows of one name are told apart by their order."""
    seen, found = Counter[str](), {}
    for row in rows:
        seen[key := getattr(row, name)] += 1
        cells = {part.name: getattr(row, part.name) for part in fields(row)}
        parameters = cells.pop("parameters", {})
        found[key, seen[key]] = cells | parameters
    return found
