"""A schedule's units, from made-up tables of any size."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from dynsr.model import Bus, System, Unit
from dynsr.report.schedule.operation import Operation, commitment_figure, stack_figure, storage_figure

TYPES = ["nuclear", *["steam"] * 20, *["ccgt"] * 15, *["hydro"] * 20, *["gas"] * 60, *["solar"] * 34]


def operation_of(types, times, p_mw, stored_mwh):
    """The last two units are batteries of 10 MWh."""
    units = [Unit(f"_$G{k}", "0", kind, 100, 30) for k, kind in enumerate(types)]
    units += [Unit(name, "0", "battery", 5, 0, -5, energy_mwh=10) for name in ("B1", "B2")]
    system = System(tuple(units), (Bus("0", 100),))
    stored = np.column_stack([np.full((len(times), len(types)), np.nan), stored_mwh])
    day = pd.DataFrame({"p_mw": p_mw.ravel(), "stored_mwh": stored.ravel()})
    day = day.assign(online=day["p_mw"] != 0, reserve_mw=1.0 * (day["p_mw"] > 50))
    return Operation.of(system, pd.DataFrame({"time": times, "demand_mw": p_mw.sum(axis=1)}), [day], 1.0)


def made_up_year(days=365):
    times = pd.date_range("2025-01-01", periods=24 * days, freq="h", tz="America/Chicago")
    times = times[times.day_of_year != 3]
    need = 70 + 25 * np.sin(times.hour / 24 * 2 * np.pi) + 20 * np.cos(times.day_of_year / 58)
    p_mw = (10 * (need.to_numpy()[:, None] - np.arange(len(TYPES)) % 116)).clip(0, 100)
    swing = np.cos(times.hour.to_numpy() / 24 * 2 * np.pi)[:, None].repeat(2, axis=1)
    return operation_of(TYPES, times, np.hstack([p_mw, 5 * swing]), 5 + 4 * swing)


@pytest.fixture(scope="module")
def three_hours():
    p_mw = np.array([[60.0, 0, 4, -3], [0, 20, 0, 0], [70, 20, -2, 0]])
    times = pd.date_range("2025-03-03", periods=3, freq="h")
    return operation_of(["gas", "steam"], times, p_mw, [[1, 8], [1, 8], [3, 8]])


def test_the_stack_holds_all_output_above_zero_and_all_charging_below(three_hours):
    axes = stack_figure(three_hours).axes[0]
    assert tuple(axes.dataLim.intervaly) == (-3, 90)
    assert list(axes.lines[0].get_ydata()) == [61, 61, 20, 20, 88, 88]


def test_the_commitment_tells_running_from_holding_reserve(three_hours):
    axes = commitment_figure(three_hours).axes[1]
    assert [label.get_text()[-2:] for label in axes.get_yticklabels()][:2] == ["G1", "G0"]
    assert axes.collections[0].get_array()[:2].tolist() == [[0, 0.5, 0.5], [1, 0, 1]]
    assert three_hours.totals().iloc[0].tolist() == ["_$G0", "gas", 2, 1, 130, pytest.approx(2 / 3)]


def test_the_state_of_charge_stands_at_each_periods_end(three_hours):
    line = storage_figure(three_hours).axes[0].lines[0]
    assert [time.hour for time in line.get_xdata()] == [1, 2, 3] and list(line.get_ydata()) == [10, 10, 30]


def test_a_year_of_150_units_is_drawn_by_day_and_type_with_its_gap():
    year = made_up_year()
    days = year.shown(year.demand_mw.to_frame()).iloc[::2, 0]
    assert len(days) == 365 and days.index[days.isna()].day.tolist() == [3]
    assert len(stack_figure(year).legends[0].get_texts()) == 8
    assert tuple(storage_figure(year).axes[0].dataLim.intervaly) == pytest.approx((10, 90))
    FigureCanvasAgg(figure := commitment_figure(year)).draw()
    labels = [label.get_window_extent() for label in figure.axes[1].get_yticklabels()]
    assert len(labels) == 7 and not any(a.overlaps(b) for a, b in pairwise(labels))
