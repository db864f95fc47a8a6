"""The one way up from a result or a system to the code that reads, draws and writes it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynsr.model.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief


def reports() -> Any:
    """What dynsr/report/__init__.pyi lists. Nothing of it loads until it is called."""
    import dynsr.report

    return dynsr.report


class Result(ABC):
    """What every result can do. A subclass names its figure, its writer and its brief in `reports()`."""

    def __init_subclass__(cls) -> None:
        # `dataclass` would write a repr of every field, unless the class has one of its own.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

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
