"""Results that are one table save and draw as the others do, and stay DataFrames."""

import pickle

import pandas as pd
import pytest
from matplotlib.figure import Figure

import dynsr
from dynsr.markets.table_results import TableResult


def outages():
    return dynsr.market_outages(dynsr.market(dynsr.market_of_system("peru")), "peru")


@pytest.mark.parametrize("make", [lambda: dynsr.compare_markets("thesis-joint"), outages])
def test_it_is_saved_and_drawn(make, tmp_path):
    result = make()
    table = result[0] if isinstance(result, tuple) else result
    result.save(tmp_path, excel=True)
    assert isinstance(result.plot(), Figure) and (tmp_path / "tables.xlsx").exists()
    assert list(pd.read_csv(tmp_path / f"{table.stem}.csv")) == list(table)


def test_it_is_still_a_dataframe():
    frame = pd.DataFrame({"condition": ["a", "$b$"], "cost": [1.0, 2.0], "payment": [3.0, 4.0]})
    table = pickle.loads(pickle.dumps(TableResult.of(frame, "contract_costs", "EUR", ())))
    pd.testing.assert_frame_equal(table, frame)
    assert type(table.set_index("condition")) is pd.DataFrame
    assert [bar.get_height() for bar in table.plot.bar(x="condition", y="cost").patches] == [1, 2]
    axes = table.plot().axes[0]
    assert [bar.get_width() for bar in axes.patches] == [1, 2, 3, 4] and axes.get_xlabel() == "Amount (EUR)"
