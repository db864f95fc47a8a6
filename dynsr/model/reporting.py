"""The one way up from a result, a system or a market to the code that reads, draws and writes it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import wraps
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from dynsr.model.errors import Fault, InputError
from dynsr.model.notes import Note
from dynsr.model.words import CURRENCY, in_currency

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief


def reports() -> Any:
    """What dynsr/report/__init__.pyi lists. Nothing of it loads until it is called."""
    import dynsr.report

    return dynsr.report


def _formats() -> Any:
    import dynsr.formats

    return dynsr.formats


class HasTables:
    """The tables of a system or a market, as DataFrames."""

    def table(self, name: str) -> "pd.DataFrame":
        """A copy of one table, with the columns of its file and NaN for a blank.

        `name` is a key of `tables`, or a part of one such as "governors/tgov1" or "series/load".
        """
        return _formats().frame_of(self, name)

    @property
    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """A copy of every table. To make an edit count, give the table to `with_tables`."""
        return MappingProxyType({name: self.table(name) for name in _formats().table_names(self)})

    def with_tables(
        self, tables: "Mapping[str, pd.DataFrame | None] | None" = None, /, **named: "pd.DataFrame | None"
    ) -> Self:
        """A copy in which each DataFrame replaces the whole table of its name, and None takes it away.

        They are read and checked as files are: an InputError lists every fault, counting rows from 1.
        """
        if tables is not None and not isinstance(tables, Mapping):
            raise InputError(Fault("this table has no name", "Name it, as in with_tables(buses=frame)"))
        return _formats().with_tables(self, {**(tables or {}), **named})

    def replace(self, **changes: Any) -> Self:
        """A copy with other fields. A DataFrame among them goes through `with_tables`."""
        frames = {name: changes.pop(name) for name in list(changes) if hasattr(changes[name], "columns")}
        changed = replace(self, **changes)  # type: ignore[type-var]
        return changed.with_tables(frames) if frames else changed


def _in_own_currency(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def shown(result: "Result", *arguments: Any, **keywords: Any) -> Any:
        with in_currency(result.currency):
            return method(result, *arguments, **keywords)

    return shown


class Result(ABC):
    """What every result can do. A subclass names its figure, its writer and its brief in `reports()`."""

    def __init_subclass__(cls) -> None:
        # `dataclass` would write a repr of every field, unless the class has one of its own.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]
        for name in ("plot", "_write", "_brief"):
            setattr(cls, name, _in_own_currency(getattr(cls, name)))

    @property
    def currency(self) -> str:
        """That of its system or its market."""
        owner = getattr(self, "system", None) or getattr(self, "market", None)
        return getattr(owner, "currency", CURRENCY.get())

    @abstractmethod
    def plot(self) -> "Figure":
        """Its main figure. A notebook shows it; in a script, call its `savefig`."""

    @abstractmethod
    def _write(self, folder: str | Path) -> Iterable[Note] | None:
        """Returns any notes that arise in writing."""

    @abstractmethod
    def _brief(self) -> "Brief": ...

    def save(self, folder: str | Path, excel: bool = False) -> None:
        """Write the files of its command into `folder`; with `excel`, also its tables as one workbook."""
        reports().save_result(self._write, folder, excel)

    def __repr__(self) -> str:
        return self._brief().text()

    def _repr_html_(self) -> str:
        return self._brief().html()
