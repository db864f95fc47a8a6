"""A link's flow as a decision."""

from dataclasses import replace

import numpy as np
import pytest

import dynsr
from dynsr.allocation.offers import Offers
from dynsr.allocation.period import Period
from dynsr.allocation.problem import Problem
from dynsr.dynamics.fleet import Fleet
from dynsr.grid.dc import DcNetwork
from dynsr.model import Bus, InfeasibleError, Link, System, Unit


def pair(cost_a=10, cost_b=50, **link):
    units = Unit("A", "A", "steam", 300, cost_a), Unit("B", "B", "gas", 300, cost_b)
    return System(units, (Bus("A", 100), Bus("B", 96)), links=(Link("DC", "A", "B", loss_pct=4, **link),))


def energy_only(system):
    period = Period(Offers(Fleet(system), allow_collapse=True), DcNetwork(system))
    return period, period.allocation(Problem([period], "fixed").solve())


@pytest.mark.parametrize(
    ("system", "flow_mw", "prices"),
    [
        (pair(rating_mw=200), 100, [10, 10 / 0.96]),
        (pair(rating_mw=50), 50, [10, 50]),
        (pair(50, 10, rating_mw=200), -100 / 0.96, [10 / 0.96, 10]),
        (pair(50, 10, rating_mw=200, p_min_mw=0), 0, [50, 10]),
        (pair(10, 10.3, rating_mw=200), 0, [10, 10.3]),
        # Sent both ways at once, power would be burnt for the subsidy.
        (pair(-20, -1, rating_mw=200), 100, [-20, -20 / 0.96]),
    ],
)
def test_the_dispatch_and_the_market_choose_the_same_flow(system, flow_mw, prices):
    allocation = energy_only(system)[1]
    assert allocation.point.link_mw == pytest.approx([flow_mw], abs=2e-3)
    assert allocation.bus_prices == pytest.approx(prices, abs=1e-4)
    cleared = dynsr.market(dynsr.market_of_system(system, spin_mw=0))
    assert cleared.links["flow_mw"].tolist() == pytest.approx([flow_mw], abs=2e-3)
    assert cleared.nodal_prices.query("service == 'energy'")["price"].tolist() == pytest.approx(
        prices, abs=1e-4
    )


def test_prices_in_both_islands_are_the_cost_of_more_infeed():
    system = dynsr.load("strait")
    prices = energy_only(system)[1].bus_prices
    for place in (0, 3, 5):
        costs = []
        for mw in (-0.2, 0.2):
            buses = tuple(replace(b, injection_mw=mw * (k == place)) for k, b in enumerate(system.buses))
            costs.append(energy_only(system.replace(buses=buses))[1].solution.objective)
        assert prices[place] == pytest.approx((costs[0] - costs[1]) / 0.4, rel=1e-3)


def test_the_audit_balances_each_area():
    system = dynsr.load("strait")
    point = energy_only(system)[1].point
    units = system.table("units").assign(p_mw=point.p_mw, reserve_mw=0.0, reserve_down_mw=0.0)
    assert dynsr.audit(system, units, None, link_mw=point.link_mw) == []
    assert len(dynsr.audit(system, units, None, link_mw=point.link_mw - 1)) == 2


def test_what_each_area_loses_with_a_link():
    period, allocation = energy_only(pair(rating_mw=50))
    for variable in period.network.injections.variables:
        variable.set_value(allocation.solution.value(variable), skip_validation=True)
    assert np.array([lost() for lost in period.lost_infeed([], [0])[1]]) == pytest.approx([-50, 48])


def test_an_area_that_is_short_is_named():
    with pytest.raises(InfeasibleError, match="Generation is short by 28 MW in bus B"):
        energy_only(pair(rating_mw=50).replace_unit("B", p_max_mw=20))
