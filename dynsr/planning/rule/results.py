"""What `operating_rule` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynsr.model import Note, System
from dynsr.model.reporting import Result, reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief


@dataclass(frozen=True, eq=False)
class OperatingRule(Result):
    system: System
    table: pd.DataFrame
    """A row a cell, which runs from load_from_mw to load_mw and from renewable_from_mw to renewable_mw of
    available wind and sun. units_online names the sets, joined by +. reserve_mw is the least that they and
    the stores hold in the cell, and curtailed_mw is at its upper edges. Also lineup, renewable_limit_mw,
    worst_corner_nadir_hz, worst_corner_rocof_hz_s, sheds_per_year, hours_per_year, secure and status."""
    lineups: pd.DataFrame
    """lineup, units_online, and the least_mw and most_mw that those sets can make."""
    hours: pd.DataFrame
    """The series run by the rule: a row a period, with costs and fuel_litres for an hour."""
    summary: dict[str, Any]
    """The limits; the costs, fuel and sheds of a year by the rule; above_optimised_pct; and today."""
    notes: tuple[Note, ...] = ()
    _options: Mapping[str, Any] = field(default_factory=dict)

    def plot(self) -> "Figure":
        """The lineup of each cell."""
        return reports().rule_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_rule(self, folder)

    def _brief(self) -> "Brief":
        return reports().rule_brief(self)
