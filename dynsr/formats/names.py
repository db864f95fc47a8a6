"""Names of buses and units that one table spells in another letter case than their own table does."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from dynsr.formats.records import Findings, draft
from dynsr.model.notes import assumption

T = TypeVar("T")


class Speller:
    """Case counts only between known names that differ in nothing else."""

    def __init__(self, known: Iterable[str], findings: Findings) -> None:
        self._findings, self._said = findings, set[str]()
        self._alike: dict[str, set[str]] = {}
        for name in known:
            self._alike.setdefault(name.casefold(), set()).add(name)

    def __call__(self, typed: str) -> str:
        alike = self._alike.get(typed.casefold(), set())
        if typed in alike or len(alike) != 1:
            return typed
        (name,) = alike
        if typed not in self._said:
            self._said.add(typed)
            self._findings.notes.append(assumption("letter_case", f"{typed} was read as {name}."))
        return name

    def respelt(self, items: Iterable[T], *columns: str) -> list[T]:
        return [self._item(item, columns) for item in items]

    def _item(self, item: T, columns: Iterable[str]) -> T:
        values = vars(item)
        changes = {c: name for c in columns if values.get(c) and (name := self(values[c])) != values[c]}
        return draft(type(item), values | changes) if changes else item


def with_own_spelling(tables: Mapping[str, Iterable[Any]], findings: Findings) -> dict[str, tuple[Any, ...]]:
    """A system's tables, with each bus and unit spelt as in `buses` and `units`."""
    buses = Speller((bus.bus for bus in tables["buses"]), findings)
    units = Speller((unit.unit for unit in tables["units"]), findings)
    products = Speller((row.product for row in tables.get("products", ())), findings)
    tables = {**tables, "units": products.respelt(tables["units"], "product")}
    return {
        name: tuple(
            units.respelt(
                buses.respelt(items, "bus", "from_bus", "to_bus", "regulated_bus", "injection"), "unit"
            )
        )
        for name, items in tables.items()
    }
