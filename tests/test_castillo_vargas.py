import pytest

import dynsr
from studies.validation.castillo_vargas import PRINTED, from_published_figures


def test_costs_and_expected_shed_of_the_printed_dispatches():
    table = from_published_figures(dynsr.load("peru"))
    # Worked out apart, from the printed tables. Table 4's reserves are 2 % of output before rounding.
    bids = dynsr.load("peru").column("reserve_cost")
    rounding = bids @ (PRINTED["equal r"] - 0.02 * PRINTED["equal p"])
    assert table["cost"]["dynamic"] == pytest.approx(35_277.87, abs=0.005)
    assert table["cost"]["equal"] - rounding == pytest.approx(35_388.53, abs=0.005)
    assert table["expected shed"].to_dict() == pytest.approx({"equal": 0.895, "dynamic": 0.901}, abs=5e-4)
