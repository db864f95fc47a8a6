"""`forecast_energy_weight`: the X to clear coming periods with, learnt from the best X of past ones."""

from itertools import pairwise
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dynsr.forecasting import weight
from dynsr.forecasting.features import past_and_coming, period_features
from dynsr.forecasting.learners import one_thread
from dynsr.forecasting.options import BEST, option_faults
from dynsr.forecasting.results import WeightForecast
from dynsr.forecasting.scores import best_method, margins, score_table
from dynsr.forecasting.weight import METHODS, WINDOW_DAYS, Design, Periods
from dynsr.formats.market_loading import MarketSource, load_market
from dynsr.formats.outlook import OUTLOOK, outlook_in, read_outlook
from dynsr.formats.records import Findings
from dynsr.formats.tables import TableSource
from dynsr.markets.rules import AllRules, Rules
from dynsr.markets.sweep import best_energy_weight
from dynsr.model import Fault
from dynsr.model.fields import Array
from dynsr.model.market import Market
from dynsr.model.notes import Note, warning
from dynsr.model.options import spelt_out
from dynsr.model.progress import counting, progress
from dynsr.model.words import counted

BACKTEST_DAYS, LEAST_BACKTEST_DAYS = 7, 3
LEAST_TRAINING_DAYS = 7


@spelt_out(Rules)
def forecast_energy_weight(
    past: MarketSource,
    coming: MarketSource,
    past_outlook: TableSource | None = None,
    outlook: TableSource | None = None,
    *,
    method: str = BEST,
    level_pct: float = 90.0,
    seed: int = 0,
    **rules: Unpack[AllRules],
) -> WeightForecast:
    """X for each coming period. The options are the rules by which the past periods are cleared.

    Args:
        past: A market, as `load_market` takes it, whose requirements have `called_mw`.
        coming: The market that follows `past` with no gap. Its `called_mw` is never read.
        past_outlook: A file or DataFrame of period, expected_use_mw and congested. By default the past
            market's outlook.csv.
        outlook: The same for `coming`.
        method: constant, yesterday, last-week, linear, network; or best, for the one that did best in the
            backtest.
        level_pct: How often the interval should hold the outcome, from 50 to below 100.
        seed: For the network's first weights; the same seed gives the same forecast.
    """
    findings = Findings(option_faults(method, METHODS, level_pct, seed))
    history, market = load_market(past), load_market(coming)
    outlooks = [
        read_outlook(outlook_in(source) if given is None else given, loaded, findings)
        for source, given, loaded in ((past, past_outlook, history), (coming, outlook, market))
    ]
    findings.faults += _span_faults(history, market)
    findings.stop_at_faults()
    notes = [*map(Note.of, findings.notes), *history.notes, *market.notes]
    features = past_and_coming(
        period_features(history, outlooks[0]), period_features(market, outlooks[1]), notes
    )
    notes += _order_notes(history, features)
    progress(f"Finding the best X of {len(history.periods):,} past periods")
    periods = _labelled(history, features, rules)
    end = len(periods.best)
    first = end - periods.per_day * min(BACKTEST_DAYS, end // periods.per_day - LEAST_TRAINING_DAYS)
    with one_thread():
        designs = _designs(periods, first, seed, notes)
        tested = _backtest(periods, first, designs, seed)
        made = weight.next_periods(periods, range(end, len(features)), designs, seed)

    actual, scores = periods.best[first:], score_table(periods.best[first:], tested)
    scores["payment"] = [periods.paid(first, tested[name]).sum().round(6) for name in METHODS]
    used = best_method(scores, "payment") if method == BEST else method
    scores["used"] = scores["method"] == used
    low, high = margins(actual - tested[used], level_pct)
    table = _rows(market, periods.congested[end:]).assign(
        energy_weight=made[used],
        lower=(made[used] + low).clip(0, 1).round(2),
        upper=(made[used] + high).clip(0, 1).round(2),
    )
    backtest = _rows(history, periods.congested[:end])[first:].assign(best=actual, **tested)
    required_mw = features["required_mw"].to_numpy()[end:]
    paid = {
        "zero": np.zeros_like(actual),
        "forecast": tested[used],
        "best": actual,
        "one": np.ones_like(actual),
    }
    mean_weight = np.average(made[used], weights=required_mw if required_mw.any() else None)
    summary = {
        "energy_weight": round(float(mean_weight), 2),
        "method": used,
        "backtest_payment": {name: round(float(periods.paid(first, x).sum()), 6) for name, x in paid.items()},
        "level_pct": level_pct,
        "seed": seed,
    }
    chosen = _features_table(list(features), designs)
    kept = tuple(
        note for note in dict.fromkeys(notes) if (note.code, note.names) != ("tables_not_read", (OUTLOOK,))
    )
    return WeightForecast(table, scores, backtest.reset_index(drop=True), chosen, summary, kept)


def _span_faults(history: Market, market: Market) -> list[Fault]:
    per_day, least_days = 24 / history.period_h, LEAST_TRAINING_DAYS + LEAST_BACKTEST_DAYS
    if history.period_h != market.period_h or abs(per_day - round(per_day)) > 0.01:
        problem = f"period_h is {history.period_h:g} in the past and {market.period_h:g} in the coming market"
        return [Fault(problem, "Give both the same, and one that divides a day")]
    if len(history.periods) < least_days * round(per_day):
        problem = f"the history is too short: {counted(len(history.periods), 'period')}"
        return [
            Fault(problem, f"Give at least {least_days * round(per_day)}, {least_days} days", history.name)
        ]
    return []


def _order_notes(history: Market, features: pd.DataFrame) -> list[Note]:
    """Periods carry no times, so gaps and overlaps can only be suspected."""
    notes, labels = [], list(history.period_values.values())
    if gaps := [a for a, b in pairwise(labels) if isinstance(a, int) and b != a + 1]:
        notes.append(
            warning(
                "past_periods_have_gaps",
                f"the past periods have {counted(len(gaps), 'gap')}, first after period {gaps[0]}. Days "
                "are counted in periods, so yesterday and last week are out of step if any are missing.",
                gaps,
            )
        )
    past, coming = features.loc["past"], features.loc["coming"]
    if (same := (past.reindex(coming.index) == coming).all(axis=1)).any():
        notes.append(
            warning(
                "past_holds_coming",
                f"the past market also holds {counted(same.sum(), 'period')} to forecast, from period "
                f"{same.idxmax()}, with the same bids and requirement. If they are the same hours, X is "
                "learnt from its own answer: take them out of the past market.",
                same.index[same],
            )
        )
    return notes


def _labelled(history: Market, features: pd.DataFrame, rules: AllRules) -> Periods:
    sweep = best_energy_weight(history, **rules)
    return Periods(
        features=features.to_numpy(),
        congested=features["congested"].to_numpy() > 0,
        best=sweep.best["energy_weight"].to_numpy(),
        payments=sweep.table["payment"].to_numpy().reshape(len(history.periods), -1),
        weights=sweep.table["energy_weight"].unique(),
        per_day=round(24 / history.period_h),
    )


def _designs(periods: Periods, first: int, seed: int, notes: list[Note]) -> dict[bool, Design]:
    """Chosen on the periods before the backtest, so that its scores owe nothing to the choice."""
    designs = {}
    for congested in np.unique(periods.congested[first:]).tolist():
        kind, rows = "congested" if congested else "uncongested", periods.of_class(congested, first)
        progress(f"Choosing the features and the hidden size for {kind} periods")
        designs[congested] = weight.design(*periods.samples(rows), seed)
        if (periods.congested[: len(rows)][rows] != congested).any():
            notes.append(
                warning(
                    "few_periods_in_class",
                    f"fewer than {weight.LEAST_SAMPLES} periods in a window of {WINDOW_DAYS} days were "
                    f"{kind}, so that class learns from all periods.",
                    [kind],
                )
            )
    return designs


def _backtest(periods: Periods, first: int, designs: dict[bool, Design], seed: int) -> dict[str, Array]:
    starts = counting(range(first, len(periods.best), periods.per_day), "Backtesting X, day by day")
    days = [weight.next_periods(periods, range(s, s + periods.per_day), designs, seed) for s in starts]
    return {method: np.concatenate([day[method] for day in days]) for method in METHODS}


def _rows(market: Market, congested: Any) -> pd.DataFrame:
    return pd.DataFrame({"period": list(market.period_values.values()), "congested": congested})


def _features_table(names: list[str], designs: dict[bool, Design]) -> pd.DataFrame:
    rows = [
        (congested, name, 100 * share, kept, design.hidden)
        for congested, design in designs.items()
        for name, share, kept in zip(names, design.sensitivity, design.selected, strict=True)
    ]
    return pd.DataFrame(rows, columns=["congested", "feature", "sensitivity_pct", "selected", "hidden"])
