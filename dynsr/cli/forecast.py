"""The commands that forecast."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dynsr
from dynsr.cli.options import RESULTS, Out
from dynsr.cli.shell import finish, working

HistoryFile = Annotated[
    Path, Argument(metavar="HISTORY.csv", help="A table with a time column and past requirements in MW.")
]
Columns = Annotated[
    list[str], Option(metavar="NAME", help="The requirement to forecast; repeat it for more.")
]
Load = Annotated[
    str | None, Option(metavar="NAME", help="A column known a day ahead, such as the load forecast.")
]
Day = Annotated[
    str | None, Option(metavar="DATE", help="The day to forecast. Default: after the last value.")
]
Services = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="Each column's service in requirements.csv. Default: from its name, or spin."
    ),
]
Zone = Annotated[str | None, Option(metavar="NAME", help="Where days begin, such as America/Chicago.")]
TimesZone = Annotated[
    str | None, Option(metavar="NAME", help="The zone of times that name none, such as UTC. Default: --zone.")
]
Method = Annotated[str, Option(metavar="NAME", help="best, yesterday, last-week, linear or network.")]
WeightMethod = Annotated[
    str, Option(metavar="NAME", help="best, constant, yesterday, last-week, linear or network.")
]
Level = Annotated[float, Option(metavar="PCT", help="The share of backtest errors that the interval holds.")]
BacktestDays = Annotated[int, Option(metavar="N", help="Days on which the methods are scored.")]
Seed = Annotated[int, Option(metavar="N", help="Seeds the networks.")]
Past = Annotated[str, Argument(metavar="PAST", help="A market of past periods, with called_mw.")]
Coming = Annotated[str, Argument(metavar="MARKET", help="The market whose periods follow them.")]
OutlookFile = Annotated[
    Path | None,
    Option(
        metavar="CSV",
        help="period, expected_use_mw, congested. Default: outlook.csv in that market's folder.",
    ),
]
Cascade = Annotated[bool, Option("--cascade", help="The past periods clear with a cascade.")]


def forecast(
    history: HistoryFile,
    column: Columns,
    load: Load = None,
    day: Day = None,
    service: Services = None,
    zone: Zone = None,
    times_zone: TimesZone = None,
    method: Method = "best",
    level: Level = 90.0,
    backtest_days: BacktestDays = 28,
    seed: Seed = 0,
    out: Out = RESULTS / "forecast",
) -> None:
    """A day's reserve requirements, from their history."""
    from dynsr.report import terminal
    from dynsr.report.forecast import writing as report

    options: dict[str, Any] = {
        "service": service,
        "zone": zone,
        "level_pct": level,
        "backtest_days": backtest_days,
    }
    with working(out):
        result = dynsr.forecast(
            history, column, load, day, method=method, times_zone=times_zone, seed=seed, **options
        )
        report.write_forecast(result, out)
    terminal.say(*report.forecast_answer(result))
    terminal.show_table(report.scores_table(result.scores), "scores.csv", limit=len(result.scores))
    finish(result.notes, out)


def forecast_weight(
    past: Past,
    market: Coming,
    past_outlook: OutlookFile = None,
    outlook: OutlookFile = None,
    cascade: Cascade = False,
    method: WeightMethod = "best",
    level: Level = 90.0,
    seed: Seed = 0,
    out: Out = RESULTS / "forecast-weight",
) -> None:
    """The energy weight X to clear a market with, from past markets."""
    from dynsr.report import terminal
    from dynsr.report.forecast import writing as report

    with working(out):
        result = dynsr.forecast_energy_weight(
            past, market, past_outlook, outlook, method=method, level_pct=level, seed=seed, cascade=cascade
        )
        report.write_weight_forecast(result, out)
    terminal.say(*report.weight_answer(result))
    terminal.show_table(report.scores_table(result.scores), "scores.csv")
    finish(result.notes, out)
