"""A span as stretches of days that run apart, and how they are joined.

Each stretch starts from a free state, so its first day is only a warm-up. That day is solved again between
the real end of the stretch before and the start of its own second day. If no schedule fits between the two,
the earlier stretch rolls on a day, and the join is tried there.

A day that has no schedule only because of how the day before ended is solved again, as one with that day.

With `solve_hours`, read "window" for "day" throughout.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from dynsr.allocation.commitment.links import Boundary
from dynsr.formats.schedule_state import Prior
from dynsr.model import System
from dynsr.model.series import Series
from dynsr.scheduling.curves import typical_periods
from dynsr.scheduling.jobs import (
    Day,
    DayOptions,
    Job,
    boundary_after,
    initial_boundary,
    memory_h,
    unchanged_h,
)
from dynsr.scheduling.resting import with_must_run_resting
from dynsr.scheduling.store import SavedDays
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.options import Options

Chain = Generator[Job, Day, Any]
"""Jobs that must run in order. Each is answered with its day."""

MOST_DAYS_BACK = 2
SHORTEST_DAY_H = 23


class Chosen(NamedTuple):
    key: str
    feasible: bool
    joins: bool = False
    hemmed_in: bool = False
    """It has no schedule, but would have one from a free state."""


class Part(NamedTuple):
    """What a day and a window share."""

    window: int
    periods: range
    """Of the series."""
    within: range
    """The same, counted from the window's first."""


@dataclass(eq=False)
class Span:
    """One system under one method. `days` are ranges of the periods of its series."""

    system: System
    days: list[range]
    stretch_days: int
    settings: DayOptions
    options: Options
    store: SavedDays
    initial: list[Prior] | None = None
    initial_notes: list[str] = field(default_factory=list)
    initial_is_tabled: bool = False
    """It comes from the units table."""
    final: Boundary | None = None
    chosen: dict[int, Chosen] = field(default_factory=dict)
    """For each window."""
    _ends: dict[int, Boundary | None] = field(default_factory=dict)
    """Of each stretch that is not yet joined to the next, by the next one's first day."""

    @property
    def series(self) -> Series:
        assert self.system.series is not None
        return self.system.series

    @cached_property
    def windows(self) -> list[range]:
        """The periods that are solved as one problem."""
        first, end = self.days[0].start, self.days[-1].stop
        if days := self.settings.whole_days:
            firsts = [day.start for day in self.days[::days]]
        else:
            firsts = list(range(first, end, round(self.settings.solve_hours / self.series.step_h)))
        return [range(*ends) for ends in pairwise([*firsts, end])]

    @property
    def stretches(self) -> list[range]:
        """Ranges of windows. They meet only at midnight, where a day's energy budget ends."""
        count, days = len(self.windows), self.settings.whole_days
        # A lone last day would only be a warm-up, so it goes with the stretch before.
        firsts = list(range(0, max(count - 1, 1), max(ceil(self.stretch_days / days), 2) if days else count))
        return [range(first, end) for first, end in zip(firsts, [*firsts[1:], count], strict=True)]

    def parts_of(self, day: range) -> list[Part]:
        parts = []
        for index in range(
            bisect_right(self.windows, day.start, key=lambda one: one.stop), len(self.windows)
        ):
            if (window := self.windows[index]).start >= day.stop:
                break
            first, end = max(window.start, day.start), min(window.stop, day.stop)
            parts.append(Part(index, range(first, end), range(first - window.start, end - window.start)))
        return parts

    def has_schedule(self, parts: list[Part]) -> bool:
        return all(self.chosen[part.window].feasible for part in parts)

    def job(self, day: int, before: Boundary | None, after: Boundary | None = None, count: int = 1) -> Job:
        periods, step_h = (
            range(self.windows[day].start, self.windows[day + count - 1].stop),
            self.series.step_h,
        )
        ahead = (
            round(self.settings.look_ahead_h / step_h) if after is None and not self.settings.cyclic else 0
        )
        system = self.system.replace(series=self._in_service.periods(periods.start, periods.stop + ahead))
        typical = tuple(self._typical[periods.start : periods.stop + ahead])
        return Job(system, len(periods), step_h, self.settings, self.options, before, after, typical)

    @cached_property
    def _in_service(self) -> Series:
        return with_must_run_resting(self.system, self.days[0].start, self.initial)

    @cached_property
    def _typical(self) -> list[System]:
        return typical_periods(self.system)

    @cached_property
    def first_boundary(self) -> Boundary | None:
        if self.initial is None:
            return None
        first = self.system.at(self.series.times[self.days[0].start])
        return initial_boundary(self.initial, Snapshot(first, self.options))

    def apart(self, stretch: range) -> Chain:
        """The stretch's days in order; from a free state, unless it is the first."""
        boundary = None if stretch.start else self.first_boundary
        for index in stretch:
            day = yield (job := self.job(index, boundary))
            self.chosen[index], boundary = Chosen(job.key, not day.problem), self._after(index, day, boundary)
        self._ends[stretch.stop] = boundary

    def foresee_join(self, stretch: range) -> Chain:
        """The join as it will almost always be asked for, so that all joins can be solved side by side."""
        boundary = self._ends.pop(stretch.start)
        if (
            boundary is not None
            and (after := self._start_of(range(stretch.start + 1, stretch.stop))) is not None
        ):
            yield self.job(stretch.start, boundary, after)

    def join(self) -> Chain:
        """Go through the span, and solve again each day that does not follow from the one before."""
        boundary, recent = self.first_boundary, deque[Boundary | None](maxlen=MOST_DAYS_BACK + 1)
        for stretch in self.stretches:
            joined, was_feasible = stretch.start == 0, False
            for index in stretch:
                if boundary is None and not was_feasible:  # it did start from a free state
                    joined = True
                was_feasible = self.chosen[index].feasible
                if not joined:
                    self.chosen[index] = yield from self._rejoin(range(index, stretch.stop), boundary)
                    joined = self.chosen[index].joins
                recent.append(boundary)
                if boundary is not None and not self.chosen[index].feasible:
                    yield from self._rescue(index, recent)
                    joined &= not self.chosen[index].feasible  # the next day began from a free state
                boundary = self._after(index, self.store.read(self.chosen[index].key), recent[-1])
        self.final = boundary

    def _rescue(self, index: int, recent: deque[Boundary | None]) -> Chain:
        """`recent` has the states in which the last few days began, this one last, and is kept true."""
        if (yield self.job(index, None)).problem:
            return
        self.chosen[index] = self.chosen[index]._replace(hemmed_in=True)
        for count in range(2, len(recent) + 1):
            first = index - count + 1
            if not self.chosen[first].feasible:
                return
            together = yield (job := self.job(first, recent[-count], count=count))
            if together.problem:
                continue
            for k, periods in enumerate(self.windows[first : index + 1]):
                offset, key = self.windows[first].start, f"{job.key}-{k}"
                day = together.part(range(periods.start - offset, periods.stop - offset))
                self.store.write(key, day)
                self.chosen[first + k] = Chosen(key, True)
                if k + 1 < count:
                    recent[k + 1 - count] = self._after(first + k, day, recent[k - count])
            return

    def _rejoin(self, rest: range, boundary: Boundary | None) -> Chain:
        """The first of these days: as a join into the others if it can be, or else with a free end."""
        if (after := self._start_of(rest[1:])) is not None:
            day = yield (job := self.job(rest.start, boundary, after))
            if not day.problem:
                return Chosen(job.key, True, joins=True)
        day = yield (job := self.job(rest.start, boundary))
        return Chosen(job.key, not day.problem)

    def _after(self, index: int, day: Day, before: Boundary | None) -> Boundary | None:
        boundary, periods = boundary_after(self.system, day, before, self.series.step_h), self.windows[index]
        today = next((one for one in self.days if one.start < periods.stop < one.stop), None)
        if boundary is None or today is None:
            return boundary
        today_mwh = day.units["p_mw"][max(today.start - periods.start, 0) :].sum(axis=0) * self.series.step_h
        if today.start < periods.start and before is not None and before.today_mwh is not None:
            today_mwh += before.today_mwh
        return boundary._replace(today_mwh=today_mwh)

    def _start_of(self, days: range) -> Boundary | None:
        """What the day before these must lead into."""
        longest_h = memory_h(self.system, np.array([[True], [False]])).max()
        ahead: list[Day] = []
        for index in days[: int(longest_h // SHORTEST_DAY_H) + 1]:
            if not self.chosen[index].feasible:
                break
            ahead.append(self.store.read(self.chosen[index].key))
        if not ahead:
            return None
        return ahead[0].boundary(
            self.system, 0, unchanged_h(np.vstack([day.online for day in ahead]), self.series.step_h)
        )
