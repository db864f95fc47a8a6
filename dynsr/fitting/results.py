"""What `fit` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynsr.model import Note, System
from dynsr.model.reporting import Result, reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief

PREDICTORS = {
    "left_out": "the fit",
    "constant": "a constant drop",
    "proportional": "a drop in proportion to the loss",
    "stated": "the stated values",
}
"""Each has a column NAME_drop_hz in the events, and a key NAME_error_hz in the summary."""
BASELINES = ("constant", "proportional")


@dataclass(frozen=True, eq=False)
class Fit(Result):
    system: System
    """As it was stated."""
    fitted: System
    """With the overlay laid over it. On totals, both only carry the products and the settings."""
    table: pd.DataFrame
    """parameter, value, low, high (the 90 % interval), stated, status, trades_with."""
    events: pd.DataFrame
    """name, event, loss_mw, onset_s, initial_hz, drop_hz, rms_hz, and the drop as each predictor gives
    it: fitted_drop_hz, left_out_drop_hz, constant_drop_hz, proportional_drop_hz, stated_drop_hz and
    worst_corner_drop_hz. own_inertia, own_load_damping and own_delivery are each event's fit alone."""
    traces: pd.DataFrame
    """name, time_s (from the onset), measured_hz, fitted_hz, stated_hz."""
    dispatches: pd.DataFrame
    """A row each for the stated and the fitted values: case, status, reserve_mw, operating_cost,
    interruption_cost, total_cost, sheds_per_year, worst_nadir_hz, worst_corner_nadir_hz. It may be empty."""
    summary: dict[str, Any]
    """events, the mean errors in the drop (left_out_error_hz, constant_error_hz, proportional_error_hz,
    stated_error_hz), no_better_than, the three ranges and measured_ranges."""
    notes: tuple[Note, ...] = ()
    _options: dict[str, Any] = field(default_factory=dict)

    def plot(self) -> "Figure":
        """Each recording beside its fit; or, with only drops, each prediction beside the drop."""
        return reports().fit_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_fit(self, folder)

    def _brief(self) -> "Brief":
        return reports().fit_brief(self)
