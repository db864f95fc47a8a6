"""What `factors`, `requirement` and `study` return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynsr.dispatching.results import Comparison, Dispatch, Scenario
from dynsr.model import Note, System
from dynsr.model.reporting import Result, reports
from dynsr.simulation.results import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief


@dataclass(frozen=True, eq=False)
class Factors(Result):
    system: System
    units: pd.DataFrame
    """unit, capacity_response, node_factor, p_mw, reserve_mw: the last two are where it was measured."""
    window_s: float
    notes: tuple[Note, ...] = ()

    def plot(self) -> "Figure":
        return reports().factors_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_factors(self, folder)

    def _brief(self) -> "Brief":
        return reports().factors_brief(self)


@dataclass(frozen=True, eq=False)
class Requirement(Result):
    system: System
    curve: pd.DataFrame
    """Equal shares, a row a level: reserve_pct, reserve_mw, effective_reserve_mw, expected_shed_mw,
    interruption_cost, expected_ens_mwh, operating_cost, total_cost, fitted_shed_mw."""
    segments: pd.DataFrame
    """The corners of the convex fit: effective_reserve_mw, expected_shed_mw, interruption_cost."""
    summary: dict[str, Any]
    """requirement_mw, the reserve of the recommended dispatch, with requirement_total_cost,
    requirement_sheds_per_year, status and never_shedding_total_cost; demand_mw; then the equal-share curve's
    row of least total cost, fit_error_mw (largest) and fit_rms_mw."""
    notes: tuple[Note, ...] = ()
    frontier: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The least cost at each level of risk, from the cheapest dispatch to the safest: reserve_mw,
    operating_cost, interruption_cost, total_cost, sheds_per_year, recommended."""
    dispatch: Dispatch | None = None
    """The recommended one."""

    def plot(self) -> "Figure":
        return reports().requirement_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_requirement(self, folder)

    def _brief(self) -> "Brief":
        return reports().requirement_brief(self)


@dataclass(frozen=True, eq=False)
class Study(Result):
    system: System
    comparison: Comparison
    requirement: Requirement
    factors: Factors
    all_outages: Simulation
    """Every outage of the recommended dispatch, with traces."""
    worst_outage: dict[str, Simulation] = field(default_factory=dict)
    """For each method, the outage with its lowest nadir, with each unit's power."""
    notes: tuple[Note, ...] = ()
    uniform: Dispatch | None = None
    """With the network model: what the uniform one alone would have recommended."""
    options: dict[str, Any] = field(default_factory=dict)
    """Those that it ran with."""

    @property
    def scenarios(self) -> dict[str, Scenario]:
        return self.comparison.scenarios

    def plot(self) -> "Figure":
        """The least cost at each level of risk, with the recommended dispatch marked."""
        return reports().frontier_figure(self.requirement.frontier)

    def _write(self, folder: str | Path) -> tuple[Note, ...]:
        return reports().write_study(self, folder)

    def _brief(self) -> "Brief":
        return reports().study_brief(self)
