"""What `check` and `convert` write. They start sooner without the solver and the simulator."""

from collections.abc import Iterable
from pathlib import Path

from dynsr.formats.loading import DEVICES, GOVERNORS, TABLES
from dynsr.formats.writing import save_system
from dynsr.model import System
from dynsr.report.output import keep_copy, staged


def write_check(notes: Iterable[str], folder: str | Path) -> None:
    with staged(folder, "check") as draft:
        draft.notes(notes)


def write_system(system: System, target: Path) -> None:
    """A converted system is there to be edited, so converting again must not lose the edits."""
    if target.suffix.lower() == ".xlsx":
        keep_copy(target)
        save_system(system, target)
        return
    # A table left over from another system would be read as part of this one.
    tables = [
        f"{GOVERNORS}/*.csv",
        f"{DEVICES}/*.csv",
        "series/*.csv",
        *(f"{kind.name}.csv" for kind in TABLES),
    ]
    with staged(target, "convert", displace=tables) as draft:
        save_system(system, draft.folder)
