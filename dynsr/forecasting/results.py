"""What the forecasts return."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynsr.model.notes import Note
from dynsr.model.reporting import Result, reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief

HOW = {
    "constant": "keeping the X that paid least",
    "yesterday": "copying yesterday",
    "last-week": "copying last week",
    "linear": "the linear model",
    "network": "the network",
}
"""Each method, in the words that follow "by"."""


@dataclass(frozen=True, eq=False)
class Forecast(Result):
    table: pd.DataFrame
    """time, forecast, lower, upper (all MW), method, column, service, period."""
    scores: pd.DataFrame
    """column, method, mape_pct, mae_mw, periods, used."""
    backtest: pd.DataFrame
    """time, column, actual, and each method's forecast."""
    summary: dict[str, Any]
    notes: tuple[Note, ...] = ()

    @property
    def requirements(self) -> pd.DataFrame:
        """A market's requirements.csv."""
        return self.table[["period", "service", "forecast"]].rename(columns={"forecast": "mw"})

    def plot(self) -> "Figure":
        return reports().forecast_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_forecast(self, folder)

    def _brief(self) -> "Brief":
        return reports().forecast_brief(self)


@dataclass(frozen=True, eq=False)
class WeightForecast(Result):
    table: pd.DataFrame
    """period, congested, energy_weight, lower, upper."""
    scores: pd.DataFrame
    """method, mape_pct, mae, periods, payment, used."""
    backtest: pd.DataFrame
    """period, congested, best, and each method's X."""
    features: pd.DataFrame
    """congested, feature, sensitivity_pct, selected, hidden."""
    summary: dict[str, Any]
    notes: tuple[Note, ...] = ()

    @property
    def energy_weight(self) -> float:
        """One X for all the periods: their mean, weighted by the reserve required."""
        return self.summary["energy_weight"]

    def plot(self) -> "Figure":
        return reports().weight_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_weight_forecast(self, folder)

    def _brief(self) -> "Brief":
        return reports().weight_forecast_brief(self)
