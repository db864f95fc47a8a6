"""What `dispatch` and `compare` return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynsr.model import Note, OperatingPoint, System
from dynsr.model.reporting import Result, reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief

BASE = "base"
"""The name of the system itself among its scenarios."""


@dataclass(frozen=True, eq=False)
class Dispatch(Result):
    system: System
    method: str
    point: OperatingPoint
    units: pd.DataFrame
    """unit, p_mw, reserve_mw, energy_price, reserve_price, bus, type, online, cost, energy_revenue,
    reserve_revenue, lost_opportunity, make_whole, profit, moved_mw,
    inertia_mws, inertia_price, size_price, stored_mwh (at the hour's end), reserve_down_mw,
    reserve_down_price; `dynamic` adds capacity_response, node_factor and effective_reserve_mw."""
    buses: pd.DataFrame
    """bus, load_mw, price, and its parts price_energy, price_losses, price_congestion; load_price."""
    branches: pd.DataFrame
    """from_bus, to_bus, flow_mw, rating_mw, losses_mw, congestion_price, branch."""
    outages: pd.DataFrame
    """Every outage of this dispatch, as `simulate` gives it. Over the ranges and with the takeover, it gains
    mean_shed_mw, sheds_per_year, worst_corner_nadir_hz, worst_corner_peak_hz and worst_corner_collapsed."""
    summary: dict[str, Any]
    """operating_cost, reserve_mw, losses_mw, inertia_mws, inertia_price, shortfall_mw, make_whole, status,
    optimality_gap, converged, and the options. Over the ranges: expected_shed_mw, interruption_cost,
    total_cost, expected_ens_mwh, sheds_per_year, worst_corner_nadir_hz, collapses, limits_hold_in_ranges,
    limit_breaks_per_year, late_shed_mw, late_collapse_s. At the stated values: worst_nadir_hz, worst_outage,
    worst_rocof_hz_s (the steepest, up or down), worst_settled_hz, worst_peak_hz. The last three and the worst
    corner may come from other outages, named by worst_rocof_outage, worst_settled_outage, worst_peak_outage
    and worst_corner_outage. Also reserve_down_mw, worst_corner_peak_hz, and in words what the verdict
    `covers` and `leaves_out`. `dynamic` adds model_shed_mw and effective_reserve_mw. A value may be None."""
    notes: tuple[Note, ...] = ()
    risk: pd.DataFrame = field(default_factory=pd.DataFrame)
    """frequency_hz, and per_year: how often an outage takes the frequency past it, down or up."""
    overloads: pd.DataFrame | None = None
    """outage, branch, flow_mw and rating_mw, where a credible outage leaves a branch above its rating."""
    links: pd.DataFrame | None = None
    """link, from_bus, to_bus, flow_mw, rating_mw, losses_mw. None with no links."""
    areas: pd.DataFrame | None = None
    """For each area that has load, and a frequency of its own always or after some credible outage: area,
    load_mw, generation_mw, import_mw, reserve_mw, reserve_down_mw, inertia_mws; energy_price, reserve_price
    and reserve_down_price, as means by MW; and its own worst_ figures, expected_shed_mw and sheds_per_year.
    """

    def plot(self) -> "Figure":
        """How often the frequency passes each level, and which outages shed load."""
        return reports().dispatch_risk_figure(self)

    def _write(self, folder: str | Path) -> tuple[Note, ...]:
        return reports().write_dispatch(self, folder)

    def _brief(self) -> "Brief":
        return reports().dispatch_brief(self)


@dataclass(frozen=True, eq=False)
class Scenario:
    """Another system beside a comparison's own, the base."""

    system: System
    inputs: pd.DataFrame
    """table, row, column, before and after, for each value that differs from the base."""
    comparison: "Comparison | None"
    """None if it has no feasible dispatch."""
    changes: pd.DataFrame
    """A row a unit, between the two recommended dispatches: online, p_mw, reserve_mw, energy_price,
    reserve_price and cost, each with its base_ column and, but for online, its change_ column."""
    status: str

    @property
    def dispatch(self) -> Dispatch | None:
        """The recommended one."""
        return None if self.comparison is None else self.comparison.dispatches[self.comparison.recommended]

    def __repr__(self) -> str:
        return f"<Scenario: {len(self.inputs)} inputs differ; {self.status}>"


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    system: System
    table: pd.DataFrame
    """method, the keys of each summary, and status: "ok", or what fell short."""
    dispatches: dict[str, Dispatch]
    """A method with no feasible answer has a row in the table but no entry here."""
    recommended: str
    notes: tuple[Note, ...] = ()
    scenarios: dict[str, Scenario] = field(default_factory=dict)

    @property
    def scenario_table(self) -> pd.DataFrame:
        """scenario and the summary of its recommended dispatch, with the base first."""
        rows = [{"scenario": BASE, **self.dispatches[self.recommended].summary}]
        for name, one in self.scenarios.items():
            rows.append(
                {"scenario": name, **(one.dispatch.summary if one.dispatch else {"status": one.status})}
            )
        return pd.DataFrame(rows)

    def plot(self) -> "Figure":
        """Each method's cost."""
        return reports().comparison_figure(self)

    def _write(self, folder: str | Path) -> tuple[Note, ...]:
        return reports().write_comparison(self, folder)

    def _brief(self) -> "Brief":
        return reports().comparison_brief(self)
