"""One hour of one system with the options chosen: what every method works on."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dynsr.allocation.offers import Offers
from dynsr.allocation.period import Period
from dynsr.allocation.problem import EXACT, Problem, Stop
from dynsr.formats.loading import checked, load
from dynsr.formats.stages import for_choosing_reserve
from dynsr.model import Fault, InfeasibleError, InputError, OperatingPoint, System
from dynsr.model.fields import Array
from dynsr.model.notes import Note, assumption
from dynsr.model.options import checked_options
from dynsr.security.effort import Effort
from dynsr.security.reach import Reach, reach_of
from dynsr.simulation.assumptions import system_notes
from dynsr.simulation.evaluator import Evaluator
from dynsr.simulation.options import Options


class Snapshot:
    """A schedule gives its day's `effort`, and has its `stores_followed` from period to period."""

    def __init__(
        self, system: System, options: Options, effort: Effort | None = None, stores_followed: bool = False
    ) -> None:
        system = for_choosing_reserve(system)
        system = _without_reserve_caps(system) if options.full_headroom else system
        self.system, self.options = system, options
        self.effort = effort or Effort.for_hour(system, options)
        self.evaluate = Evaluator(system, options, self.effort.rough_simulation)
        self.simulator, self.outages = self.evaluate.simulator, self.evaluate.outages
        self.ranges, self.network = self.evaluate.ranges, self.simulator.network
        fleet = self.simulator.fleet
        self.offers = Offers(
            fleet, options.min_online or 0, options.allow_collapse, stores_followed, options.full_headroom
        )
        self.first_stage_hz = self.evaluate.first_stage_hz

    @classmethod
    def checked(cls, system: System, **options: Any) -> "Snapshot":
        snapshot = cls(checked(load(system)), checked_options(Options, **options))
        low_hz, high_hz = snapshot.system.collapse_threshold_hz, snapshot.system.nominal_hz
        problem = f"it is not between the collapse frequency ({low_hz:.4g} Hz) and nominal ({high_hz:g} Hz)"
        limits_hz = {name: getattr(snapshot.options, name) for name in ("min_nadir_hz", "min_settled_hz")}
        if faults := [
            Fault(
                problem, "Give the lowest frequency allowed, not a drop", subject=f"option {name}", value=hz
            )
            for name, hz in limits_hz.items()
            if hz is not None and not low_hz <= hz < high_hz
        ]:
            raise InputError(faults)
        return snapshot

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        left_out = (
            (assumption("no_losses", "Network losses are left out."),)
            if self.network.lossy and not self.options.losses
            else ()
        )
        notes = self.ranges.note, *left_out, *system_notes(self.simulator)
        if self.options.model == "uniform":
            return notes
        from dynsr.simulation.network_notes import on_the_network

        carried = assumption(
            "network_ranges",
            "The network model runs the worst corner, the stated values, and points on the line from the "
            "worst corner to the best. The uniform model, corrected outage by outage, gives risk.csv and "
            "what follows the horizon.",
        )
        return (*self.reach.notes, carried, *on_the_network(notes))

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.evaluate, lambda: Problem([self.period()], self.options.min_power))

    def period(self, hours: float = 1.0) -> Period:
        if (machines := int(self.offers.counts_online.sum())) < self.offers.min_online:
            raise InfeasibleError(
                f"{self.offers.min_online} synchronous generators must run, and only {machines} can. Lower "
                "--min-online."
            )
        return Period(self.offers, self.network, self.options.losses, hours)

    def problem(self, stop: Stop = EXACT) -> Problem:
        (period := self.period()).set_rule("reach", self.reach.rule)
        return Problem([period], self.options.min_power, stop)

    def unit_costs(self, point: OperatingPoint) -> Array:
        offers = self.offers
        return (
            offers.output_cost(point.p_mw)
            + offers.no_load_cost * point.online
            + offers.reserve_cost * point.reserve_mw
        )

    def node_factors(self, p_mw: Array) -> Array:
        return self.network.node_factors(p_mw) if self.simulator.losses else np.ones(len(p_mw))


def _without_reserve_caps(system: System) -> System:
    capped = [unit.unit for unit in system.units if unit.r_max_pct is not None and unit.type != "load"]
    if not (capped or system.reserve_within_ramp):
        return system
    text = "With all headroom as reserve, neither r_max_pct nor a ramp caps it."
    return system.replace(
        units=tuple(replace(unit, r_max_pct=None) if unit.unit in capped else unit for unit in system.units),
        reserve_within_ramp=False,
        notes=(*system.notes, assumption("reserve_caps_lifted", text)),
    )
