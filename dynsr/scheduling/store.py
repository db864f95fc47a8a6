"""Finished days on disk, from which a broken run resumes."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from dynsr.model import DynsrError, Fault, InputError, Note
from dynsr.runtime.store import Store
from dynsr.scheduling.jobs import Day


class SavedDays(Store):
    """In a cache, as against a folder that the user chose, a day that cannot be saved stays in memory."""

    def __init__(self, folder: Path, reuse: bool = True, is_cache: bool = False) -> None:
        super().__init__(folder, reuse)
        self._is_cache, self._unsaved = is_cache, dict[str, Day]()

    def find(self, key: str) -> Day | None:
        if key in self._unsaved:
            return self._unsaved[key]
        if (day := super().find(key)) is None:
            return None
        units = {name: np.array(values, float) for name, values in day["units"].items()}
        return Day(**day | {"units": units, "notes": tuple(map(Note.of, day["notes"]))})

    def read(self, key: str) -> Day:
        if (day := self.find(key)) is None:
            raise DynsrError(f"A saved day has gone from {self.folder}. Run the schedule again.")
        return day

    def write(self, key: str, day: Day) -> None:
        try:
            super().write(key, asdict(day) | {"notes": [note.as_dict() for note in day.notes]})
        except OSError as error:
            if self._is_cache:
                self._unsaved[key] = day
                return
            problem = f"a finished day cannot be saved ({error.strerror})"
            raise InputError(Fault(problem, "Make room, and run it again", str(self.folder))) from None
