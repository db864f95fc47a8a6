"""What `size` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynsr.model import Note, System
from dynsr.model.reporting import Result, reports
from dynsr.scheduling.results import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief

NOT_BUILT = "plant_not_built"
"""The code of the note that today is taken to lack the plant of the tables."""


@dataclass(frozen=True, eq=False)
class Sizing(Result):
    """The yearly cost of each size of a plant, and the best."""

    system: System
    table: pd.DataFrame
    """A row for each size that was scheduled: p_max_mw (for a condenser, MVA), energy_mwh; capital_cost,
    operating_cost, interruption_cost and total_cost, in $ a year; the means reserve_mw, sheds_per_year and
    generators_online; worst_nadir_hz, worst_corner_nadir_hz, worst_rocof_hz_s,
    outages_that_shed, collapses, optimality_gap, fuel_litres, renewable_pct, curtailed_mwh and
    series_correction; against today, running_saving, saving, investment, npv and payback_years; status and
    recommended.
    A size that is less secure than the best has no total_cost, and its status says why."""
    summary: dict[str, Any]
    """The recommended row, with the unit, the capital costs, the limits, today and sizes_ruled_out.
    For wind and sun, also hosting_mw, hosting_energy_mw and hosting_time."""
    online: pd.DataFrame
    """p_max_mw, energy_mwh, time and generators_online: how many synchronous generators run."""
    sized_system: System
    """The system with the recommended size. A battery is full."""
    schedules: tuple[Schedule, ...]
    """Of the recommended size: one of a short series, or else one for each typical day."""
    notes: tuple[Note, ...] = ()
    _options: Mapping[str, Any] = field(default_factory=dict)

    def plot(self) -> "Figure":
        """The yearly cost against the size."""
        return reports().sizing_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_sizing(self, folder)

    def _brief(self) -> "Brief":
        return reports().sizing_brief(self)
