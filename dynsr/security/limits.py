"""What must hold after every credible outage, which of it a dispatch breaks, and what then gives way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynsr.allocation.loss import FALL, RISE
from dynsr.dynamics.batch import Outcome
from dynsr.model import System
from dynsr.model.fields import Array, Flags
from dynsr.model.words import lost, megawatts
from dynsr.security.levels import ROCOF_CLEARANCE, SIMULATED_ROCOF_CLEARANCE, inside, stage_level
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.evaluator import Evaluation
from dynsr.simulation.margins import Level
from dynsr.simulation.ranges import HEAVY, STATED, WORST, Scenario
from dynsr.simulation.risk import HOURS_A_YEAR, REPORT, Risk

ROUNDING = 1e-9
STEP_ERROR_SHARE = 0.2
"""Of the clearance that cuts aim at: what a dispatch must keep."""
COLLAPSE_CLEARANCE_HZ = 0.01
"""Cuts aim this far short of a collapse, and a dispatch must keep half of it."""
COLLAPSE, NO_SHEDDING, NO_POWER_FLOW, UNFORMED = "collapse", "no shedding", "power flow", "unformed"
UNUSABLE = 1e6
"""The size of the violation of a dispatch that could not run even with no outage."""
_WHERE = {WORST: " at the worst corner of the ranges", HEAVY: " at the highest inertia of the ranges"}


class Limit(NamedTuple):
    """A kind of limit on a figure of each outage."""

    option: str
    column: str
    """In a table of outages."""
    sign: int
    """1 for a least value; -1 for a greatest size."""
    unit: str
    remedy: str

    def clearance(self, values: Array, limit: float) -> Array:
        """Below 0 where the limit is broken."""
        return self.sign * (abs(values) - limit)


LIMITS = {
    "nadir": Limit("min_nadir_hz", "nadir_hz", 1, "Hz", "inertia or fast reserve"),
    "settled frequency": Limit("min_settled_hz", "final_hz", 1, "Hz", "reserve"),
    "RoCoF": Limit("max_rocof_hz_s", "rocof_hz_s", -1, "Hz/s", "inertia"),
    "peak": Limit("max_peak_hz", "peak_hz", -1, "Hz", "inertia or fast downward reserve"),
}


class Violation(NamedTuple):
    limit: str
    outage: int
    size: float
    """In Hz or Hz/s. A collapse adds the nominal frequency."""
    text: str
    loss_mw: float = 0.0
    collapses: bool = False
    value: float = 0.0
    """The size of the figure that is limited."""


@dataclass(frozen=True)
class Criteria:
    snapshot: Snapshot
    limits: Mapping[str, float]
    """By the names of LIMITS, and NO_SHEDDING."""
    in_ranges: frozenset[str]
    """The limits that hold at the worst corner. All hold at the stated values."""
    survives: bool
    """No credible outage may collapse the system at the worst corner, but for those excused."""
    excused: frozenset[int] = frozenset()

    @classmethod
    def of(cls, snapshot: Snapshot, avoids_collapse: bool) -> "Criteria":
        options = snapshot.options
        limits = {name: value for name, limit in LIMITS.items() if (value := getattr(options, limit.option))}
        limits |= {NO_SHEDDING: 0.0} if options.no_shedding else {}
        in_ranges = frozenset(limits if snapshot.ranges.worst == WORST else ())
        return cls(snapshot, limits, in_ranges, avoids_collapse and not options.allow_collapse)

    @property
    def lifted(self) -> "Criteria":
        return Criteria(self.snapshot, {}, frozenset(), False)

    @property
    def never_shedding(self) -> "Criteria":
        return replace(
            self, limits={**self.limits, NO_SHEDDING: 0.0}, in_ranges=self.in_ranges | {NO_SHEDDING}
        )

    def scenario(self, limit: str) -> Scenario:
        return self.snapshot.ranges.worst if limit in self.in_ranges else STATED

    def _guarded(self, limit: str) -> tuple[Scenario, ...]:
        if limit not in self.in_ranges:
            return (STATED,)
        return self.snapshot.ranges.unshed if limit == NO_SHEDDING else self.snapshot.ranges.guarded

    @property
    def floor_hz(self) -> float:
        """No stage at or below this acts anywhere in the ranges, nor does a collapse come."""
        system, worst, limits = self.snapshot.system, self.snapshot.ranges.worst, self.limits
        held = {name for name in limits if self.scenario(name) == worst}
        if NO_SHEDDING in held:
            return system.nominal_hz
        if held or (self.survives and not self.excused):
            return max(limits["nadir"] if "nadir" in held else 0.0, system.collapse_threshold_hz)
        return 0.0

    @property
    def levels(self) -> list[Level]:
        snapshot, limits, levels = self.snapshot, self.limits, list[Level]()
        stages, collapse_hz = snapshot.simulator.stages, snapshot.system.collapse_threshold_hz
        if hz := limits.get("nadir"):
            levels += [
                Level("nadir", inside(snapshot, hz), at, stages=len(stages)) for at in self._guarded("nadir")
            ]
        if hz := limits.get("settled frequency"):
            # A stage that acts only at the worst corner leaves the frequency higher there.
            scenarios = dict.fromkeys((*self._guarded("settled frequency"), STATED))
            levels += [Level("settled", inside(snapshot, hz), scenario) for scenario in scenarios]
        if hz_s := limits.get("RoCoF"):
            window_s = snapshot.options.rocof_window_s or 0.0
            exact = not (window_s or snapshot.system.trips_may_spread) and snapshot.outages.sudden.all()
            hz_s *= 1 - (ROCOF_CLEARANCE if exact else SIMULATED_ROCOF_CLEARANCE)
            levels += [
                Level("rocof", hz_s, at, stages=len(stages), way=way, window_s=window_s)
                for way in (FALL, RISE)
                for at in self._guarded("RoCoF")
            ]
        if hz := limits.get("peak"):
            levels += [
                Level("peak", inside(snapshot, hz), at, stages=len(stages), way=RISE)
                for at in self._guarded("peak")
            ]
        for k, stage in enumerate(stages if NO_SHEDDING in limits else ()):
            sooner = [j for j in range(k) if stages[j].delay_s <= stage.delay_s and not stages[j].rocof_hz_s]
            if stage.threshold_hz > collapse_hz and snapshot.losses.sheds_alone(k, sooner):
                levels += [stage_level(snapshot, k, at) for at in self._guarded(NO_SHEDDING)]
        guarded = {(one.measure, one.scenario) for one in levels if not (one.dwell_s or one.rocof_hz_s)}
        high_hz = snapshot.system.collapse_high_threshold_hz
        for scenario, excused in self._collapse_scenarios():
            low = Level(
                "nadir", collapse_hz + COLLAPSE_CLEARANCE_HZ, scenario, 0.0, len(stages), excused=excused
            )
            high = low._replace(measure="peak", value=high_hz - COLLAPSE_CLEARANCE_HZ, way=RISE)
            levels += [one for one in (low, high) if (one.measure, scenario) not in guarded]
        return levels

    def _collapse_scenarios(self) -> list[tuple[Scenario, frozenset[int]]]:
        """A collapse breaks any limit, so where one holds, no outage is excused."""
        found = dict.fromkeys(self.snapshot.ranges.survived if self.survives else (), self.excused)
        if self.limits and (self.excused or not found):
            found[STATED] = frozenset()
        if any(self.scenario(name) == WORST for name in self.limits):
            found = dict.fromkeys(self.snapshot.ranges.guarded, frozenset())
        return list(found.items())

    def violations(self, evaluation: Evaluation) -> list[Violation]:
        """The worst credible outage for each limit that is broken, and each outage that collapses."""
        if evaluation.failure:
            return [Violation(NO_POWER_FLOW, 0, UNUSABLE, evaluation.failure.rstrip("."))]
        if self.snapshot.offers.must_form_grid and not self.snapshot.offers.is_formed(
            evaluation.point.online
        ):
            return [Violation(UNFORMED, 0, UNUSABLE, "no grid-forming unit is online")]
        found: list[Violation] = []
        for name in self.limits if evaluation.credible.any() else ():
            for scenario in dict.fromkeys((*self._guarded(name), STATED)):
                if violation := self._of_limit(name, evaluation, scenario):
                    found.append(violation)
                    break
        for scenario in self.snapshot.ranges.survived if self.survives else ():
            found += self._collapses(evaluation, scenario)
        return found

    def _of_limit(self, name: str, evaluation: Evaluation, scenario: Scenario) -> Violation | None:
        outages, limit, system = evaluation.at(scenario), self.limits[name], self.snapshot.system
        if name == NO_SHEDDING:
            below_hz = np.maximum(self.snapshot.first_stage_hz - outages["nadir_hz"], 0.0)
            size = np.where(_sheds(outages), below_hz + 1e-6, 0)
        else:
            unit, values = LIMITS[name].unit, abs(evaluation.limited(scenario, LIMITS[name].column))
            # Another run of the same dispatch, at another step, must find the limit held too.
            clearance = STEP_ERROR_SHARE * abs(inside(self.snapshot, limit) - limit) if unit == "Hz" else 0.0
            size = np.minimum(clearance - LIMITS[name].clearance(values, limit), system.nominal_hz)
        size = np.where(outages["collapsed"], np.maximum(size, 0.0) + system.nominal_hz, size)
        size = np.where(evaluation.credible, size, 0.0)
        if size[row := size.argmax()] <= ROUNDING:
            return None
        worst, area = outages.iloc[row], self._area_of(name, evaluation, scenario, int(row))
        if worst["collapsed"]:
            what = _collapse(worst)
        elif name == NO_SHEDDING:
            what = f"{megawatts(worst['shed_mw'])} of load is shed"
        else:
            what = f"the {name} is {values[row]:.3f} {unit}"
        what += area
        what += _WHERE.get(scenario, "")
        what += "" if name == NO_SHEDDING or worst["collapsed"] else f", against a limit of {limit:g} {unit}"
        text, value = f"{_after(worst)} {what}", 0.0 if name == NO_SHEDDING else values[row]
        return Violation(
            name, evaluation.outage[row], size[row], text, worst["loss_mw"], worst["collapsed"], value
        )

    def _area_of(self, name: str, evaluation: Evaluation, scenario: Scenario, row: int) -> str:
        """Such as " in South", for the area that comes off worst; blank where there is one."""
        losses = self.snapshot.losses.each(evaluation.outage[row])
        figures = {}
        for area, loss in enumerate(losses):
            if loss.area and loss.area.load_mw > 0 and evaluation.is_lit[row, area]:
                run = evaluation.in_area(scenario, area).iloc[row]
                kept = (
                    LIMITS[name].clearance(run[LIMITS[name].column], 0.0)
                    if name in LIMITS
                    else -run["shed_mw"]
                )
                figures[f" in {loss.area.name}"] = not run["collapsed"], kept
        return min(figures, key=figures.__getitem__, default="")

    def _collapses(self, evaluation: Evaluation, scenario: Scenario) -> Iterator[Violation]:
        outages, system = evaluation.at(scenario), self.snapshot.system
        short_hz = COLLAPSE_CLEARANCE_HZ / 2 - collapse_clearance_hz(system, outages)
        for row in np.flatnonzero((short_hz > 0) & evaluation.credible):
            if (outage := int(evaluation.outage[row])) not in self.excused:
                run = outages.iloc[row]
                size = short_hz[row] + run["collapsed"] * system.nominal_hz
                yield Violation(
                    COLLAPSE,
                    outage,
                    size,
                    f"{_after(run)} {_collapse(run)}{self._area_of('nadir', evaluation, scenario, int(row))}",
                    run["loss_mw"],
                    run["collapsed"],
                )

    def broken_in(self, table: pd.DataFrame, evaluation: Evaluation) -> Flags:
        """The outages of a table that break some limit, or collapse the system."""
        found = table["collapsed"].to_numpy() | ((NO_SHEDDING in self.limits) & _sheds(table))
        for name in self.limits.keys() & LIMITS:
            values = evaluation.where_limited(table, LIMITS[name].column)
            found |= LIMITS[name].clearance(values, self.limits[name]) < 0
        return found

    def breaks_per_year(self, evaluation: Evaluation) -> float:
        """How often an outage breaks some limit, over the ranges."""
        limits = self.limits

        def broken(outcome: Outcome) -> Flags:
            found = outcome.collapsed | ((NO_SHEDDING in limits) & evaluation.relays_act(outcome))
            for name in limits.keys() & LIMITS:
                found |= LIMITS[name].clearance(getattr(outcome, LIMITS[name].column), limits[name]) < 0
            return found

        if not limits:
            return 0.0
        hidden = evaluation.credible & self._rests_on_relays(evaluation.worst)
        chance = evaluation.chance_on_network(lambda table: self.broken_in(table, evaluation))
        drawn = hidden.any() or (chance is None and self.violations(evaluation))
        return max(
            HOURS_A_YEAR * (chance or 0.0),
            Risk.of(evaluation, REPORT).per_year(broken, hidden) if drawn else 0.0,
        )

    def _rests_on_relays(self, worst: pd.DataFrame) -> Flags:
        """The outages that a relay helps at the worst corner, and that may do worse well inside the ranges.

        The frequency goes furthest where a relay just fails to act, and overshoots most where it just acts.
        """
        system, loss_mw, knock_on_mw = self.snapshot.system, worst["loss_mw"], worst["knock_on_mw"]
        by_rocof = any(stage.rocof_hz_s for stage in system.ufls)
        shed = (worst["shed_mw"] > 0) & bool(by_rocof or {"settled frequency", "peak"} & self.limits.keys())
        first_mw = loss_mw - knock_on_mw
        return np.asarray(shed | (first_mw * knock_on_mw < 0) | ((first_mw < 0) & bool(system.protection)))

    def relaxed(self, nearest: Sequence[Violation]) -> "Criteria | None":
        """What to ask once the nearest dispatch breaks these. None if nothing may give way.

        Limits go back to the stated values first. Then the largest outage may collapse, and then the others.
        """
        broken = {violation.limit for violation in nearest} - {COLLAPSE}
        if broken:
            if (
                not self.in_ranges
                or broken & {NO_POWER_FLOW, UNFORMED}
                or self.snapshot.options.strict_limits
            ):
                return None
            return replace(
                self, in_ranges=self.in_ranges - (broken if broken <= self.in_ranges else self.in_ranges)
            )
        collapses = sorted(nearest, key=lambda violation: (not violation.collapses, -abs(violation.loss_mw)))
        excused = {
            violation.outage
            for violation in collapses[: None if self.excused or self.snapshot.evaluate.settings else 1]
        }
        return replace(self, excused=self.excused | excused)


def collapse_clearance_hz(system: System, outages: pd.DataFrame) -> Array:
    """How far each outage keeps from the nearer collapse."""
    low_hz = outages["nadir_hz"].to_numpy() - system.collapse_threshold_hz
    return np.minimum(low_hz, system.collapse_high_threshold_hz - outages["peak_hz"].to_numpy())


def _sheds(outages: pd.DataFrame) -> Flags:
    """By relays or a collapse. Load that is cut off, with no unit to serve it, is beyond any dispatch."""
    return (outages["shed_mw"] - outages.get("cut_off_mw", 0.0)).to_numpy() > ROUNDING


def _after(run: pd.Series) -> str:
    return f"after the loss of {run['outage']} ({lost(run['loss_mw'])})"


def _collapse(run: pd.Series) -> str:
    return f"there is a {run['instability']}" if run.get("instability") else "the frequency collapses"


def size_of(violations: Sequence[Violation]) -> float:
    return float(sum(violation.size for violation in violations))
