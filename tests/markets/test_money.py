"""Prices and payments where duals are not unique, penalties apply or awards are tokens."""

import pytest
from pytest import approx

import dynsr
from dynsr.model import Branch, Bus
from dynsr.model.market import Contract, Floor, Market, Need, Offer, Player


def paid(result):
    return result.prices["price"].tolist(), result.summary["payment"]


def said(result):
    return " ".join(result.notes)


def test_the_sweep_counts_the_penalty_of_buying_nothing():
    need = Need(1, "spin", 50, shortfall_price=60, called_mw=20)
    market = Market((Offer(1, "A", "spin", 100, 10, energy_price=100),), (need,))
    sweep = dynsr.best_energy_weight(market, 0.25)
    assert sweep.table["payment"].tolist() == approx([2500, 2500, 2500, 3000, 3000])
    assert sweep.energy_weight == 0


def test_the_sweep_counts_make_whole_and_passes_on_warnings():
    offers = (Offer(1, "A", "spin", 50, 10), Offer(1, "B", "spin", 50, 20, 30))
    sweep = dynsr.best_energy_weight(Market(offers, (Need(1, "spin", 60, called_mw=0),)), 1)
    assert sweep.table[["make_whole", "payment"]].to_numpy().tolist() == [[300, 900]] * 2
    short = Market(offers, (Need(1, "spin", 110, shortfall_price=99, called_mw=0),))
    assert "at X = 0, the awards are short" in said(dynsr.best_energy_weight(short, 1))


def test_the_sweep_never_gains_from_a_price_of_0():
    offers = (Offer(1, "A", "spin", 100, 10, 0, 40), Offer(1, "B", "spin", 60, 30, 60, 10))
    sweep = dynsr.best_energy_weight(Market(offers, (Need(1, "spin", 50, called_mw=20),)), 1)
    assert sweep.table["payment"].tolist() == approx([1300, 2000])


@pytest.mark.parametrize(
    ("offers", "need", "price", "payment"),
    [
        ([("A", 100, 20, 50), ("B", 100, 30, 50)], Need(1, "energy", 50), 20, 1000),
        ([("A", 50, 20, 50), ("B", 100, 30, 0)], Need(1, "energy", 50), 20, 1000),
        ([("A", 50, 10, 0), ("B", 40, 30, 20)], Need(1, "energy", 70), 30, 2100),
        ([("A", 20, 5, 20)], Need(1, "spin", 15), 5, 100),
        ([("A", 100, 10, 100)], Need(1, "energy", 80, surplus_price=500), 10, 1000),
        ([("A", 10, 5, 0), ("B", 1, 2000, 0)], Need(1, "spin", 100, shortfall_price=1000), 5, 50),
        ([("A", 10, 5, 0), ("B", 1, 2000, 0)], Need(1, "energy", 100, shortfall_price=1000), 5, 50),
        ([("A", 10, 2000, 0)], Need(1, "energy", 100, shortfall_price=1000), 0, 0),
    ],
)
def test_with_no_offer_at_the_margin_the_dearest_one_needed_sets_the_price(offers, need, price, payment):
    steps = tuple(Offer(1, name, need.service, *terms) for name, *terms in offers)
    assert paid(dynsr.market(Market(steps, (need,)))) == ([price], payment)


def test_a_period_that_cannot_fall_leaves_the_duals_of_the_others_alone():
    offers = [
        Offer(1, "A", "energy", 100, 20, 50),
        Offer(2, "A", "energy", 50, 7),
        Offer(2, "B", "energy", 9, 8),
    ]
    needs = (Need(1, "energy", 50), Need(2, "energy", 50))
    result = dynsr.market(Market(tuple(offers), needs, contracts=(Contract("A", max_hours=2),)))
    assert result.prices["dual_price"].tolist() == [20, 7]


def test_a_penalty_reaches_no_other_price():
    offers = (Offer(1, "A", "energy", 100, 10), Offer(1, "A", "reg_up", 100, 4), Offer(1, "A", "spin", 9, 2))
    needs = (Need(1, "energy", 80), Need(1, "reg_up", 5), Need(1, "spin", 50, shortfall_price=1000))
    assert paid(dynsr.market(Market(offers, needs, (Player("A", 100),)), cascade=True))[0] == [10, 4, 4]


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_a_penalty_is_no_nodal_price(network):
    market = Market(
        (Offer(1, "A", "energy", 100, 10), Offer(1, "B", "energy", 20, 30)),
        players=(Player("A", bus="1"), Player("B", bus="2")),
        buses=(Bus("1", 10), Bus("2", 80)),
        branches=(Branch("1", "2", 0.1, rating_mw=40),),
    )
    result = dynsr.market(market, network=network, shortfall_price=1000)
    assert result.nodal_prices["price"].tolist() == approx([10, 30], abs=0.01)


@pytest.mark.parametrize("network", ["dc", "ac"])
@pytest.mark.parametrize(("load_mw", "prices", "warned"), [(80, [-500, 30], True), (30, [10, 10], False)])
def test_a_surplus_price_that_sets_a_nodal_price_is_named(network, load_mw, prices, warned):
    """With 80 MW a full branch cuts A's surplus off. With 30 MW one price is lifted to A's bid."""
    market = Market(
        (Offer(1, "A", "energy", 100, 10, must_take=True), Offer(1, "B", "energy", 100, 30)),
        players=(Player("A", bus="1"), Player("B", bus="2")),
        buses=(Bus("1", 0), Bus("2", load_mw)),
        branches=(Branch("1", "2", 0.1, rating_mw=40),),
    )
    result = dynsr.market(market, network=network, surplus_price=500)
    assert result.nodal_prices["price"].tolist() == approx(prices, abs=0.01)
    assert (
        "surplus_price on energy, and no offer, sets the dual at these buses: 1 (" in said(result)
    ) == warned


def test_a_minimum_pay_raises_the_payment():
    offers = (Offer(1, "A", "spin", 100, 10), Offer(1, "B", "spin", 100, 50))
    market = Market(offers, (Need(1, "spin", 50),), contracts=(Contract("A", min_pay=800),))
    assert paid(dynsr.market(market)) == ([10], 800)
    assert dynsr.contract_costs(market)["payment"].tolist() == approx([300, 300])


def test_a_minimum_pay_that_no_award_can_reach_is_named():
    offers = (Offer(1, "A", "spin", 100, 10, energy_price=20), Offer(1, "B", "spin", 100, 50))
    market = Market(offers, (Need(1, "spin", 50),), contracts=(Contract("A", min_pay=2000),))
    assert "less than their min_pay: A, all services" in said(dynsr.market(market))
    assert "min_pay" not in said(dynsr.market(market, 0.5))
    with pytest.raises(dynsr.InfeasibleError, match=r"(?s)short by 50 MW.*less than their min_pay"):
        dynsr.market(market.replace(offers=offers[:1]))


def test_make_whole_is_part_of_the_payment_in_every_table():
    offers = (Offer(1, "A", "spin", 50, 10), Offer(1, "B", "spin", 50, 20, min_mw=30))
    result = dynsr.market(Market(offers, (Need(1, "spin", 60),)))
    assert paid(result) == ([10], 900)
    assert result.awards["payment"].tolist() == result.statements["net"].tolist() == [300, 600]
    assert result.prices["payment"].tolist() == [900]


@pytest.mark.parametrize("rules", [{}, {"pricing": "last-accepted"}, {"objective": "payment"}], ids=str)
def test_cascaded_prices_keep_their_order_under_every_rule(rules):
    needs = tuple(Need(1, service, 10) for service in ("reg_up", "spin", "non_spin"))
    offers = (Offer(1, "A", "reg_up", 10, 3), Offer(1, "A2", "reg_up", 10, 50), Offer(1, "B", "spin", 100, 9))
    assert paid(dynsr.market(Market(offers, needs[:2]), cascade=True, **rules)) == ([9, 9], 180)
    offers = (
        Offer(1, "A", "reg_up", 100, 3),
        Offer(1, "B", "spin", 100, 9),
        Offer(1, "C", "non_spin", 100, 7),
    )
    assert paid(dynsr.market(Market(offers, needs), cascade=True, **rules)) == ([3, 3, 3], 90)


def inertia_market(min_mw):
    offers = (Offer(1, "A", "energy", 100, 10), Offer(1, "B", "energy", 100, 50, min_mw))
    return Market(
        (*offers, Offer(1, "B", "spin", 100, 1)),
        (Need(1, "energy", 80), Need(1, "spin", 10)),
        (Player("A", 100), Player("B", 100, inertia_mws=500)),
        floors=(Floor(1, 400),),
    )


def test_inertia_counts_only_from_plant_that_runs():
    result = dynsr.market(inertia_market(40))
    assert result.awards["mw"].tolist() == [40, 40, 10]
    assert "minimal" not in said(result)
    assert "minimal award of 0.01 MW: B in period 1" in said(dynsr.market(inertia_market(0)))


def test_a_token_hour_of_a_contract_is_named():
    bids = ((1, "A", 10), (2, "A", 900), (1, "B", 50), (2, "B", 5))
    offers = tuple(Offer(t, name, "spin", 100, price) for t, name, price in bids)
    market = Market(
        offers, (Need(1, "spin", 50), Need(2, "spin", 50)), contracts=(Contract("A", min_hours=2),)
    )
    result = dynsr.market(market)
    assert result.prices["price"].tolist() == [10, 5]
    assert "A in period 2. Give these contracts a min_mw" in said(result)


@pytest.mark.parametrize(("mw", "words"), [(0, "make 103 MW."), (100, "make 203 MW. If the rows are")])
def test_an_energy_requirement_adds_to_the_load(mw, words):
    offers = tuple(Offer(t, "A", "energy", 300, 20) for t in (1, 2))
    result = dynsr.market(Market(offers, (Need(1, "energy", mw, losses_mw=3),), buses=(Bus("1", 100),)))
    assert result.awards["mw"].tolist() == [103 + mw, 100]
    assert words in said(result)


def test_a_contract_of_a_player_that_sells_only_energy_binds_the_first_stage():
    offers = (
        Offer(1, "A", "energy", 100, 10),
        Offer(1, "B", "energy", 100, 50),
        Offer(1, "B", "spin", 50, 2),
    )
    needs = (Need(1, "energy", 50), Need(1, "spin", 20))
    market = Market(offers, needs, contracts=(Contract("A", min_energy_mwh=80),))
    assert dynsr.market(market, sequential=True).summary["bid_cost"] == 2540
    with pytest.raises(dynsr.InfeasibleError, match=r"over all services \(A\)"):
        dynsr.market(market.replace(offers=(*offers, Offer(1, "A", "spin", 1, 2))), sequential=True)


NOON, LATER = "2026-01-01 12:00", "2026-01-01 12:15"


@pytest.mark.parametrize(
    ("offers", "needs", "words"),
    [
        ([(1, "energy", 10), (2, "energy", 10)], [(1, "energy")], "no demand for energy in period 2"),
        ([(1, "spin", 5)], [(1, "spin"), (1, "reg_up")], "$3,000.00 of the penalty is in no statement"),
        ([(1, "spin", -1)], [(1, "spin")], "300 MW of spin for 30 MW"),
        ([(NOON, "spin", 1), (LATER, "spin", 1)], [(NOON, "spin")], "Set period_h = 0.25"),
    ],
)
def test_likely_slips_are_warned_of(offers, needs, words):
    steps = tuple(Offer(period, "A", service, 300, price) for period, service, price in offers)
    assert words in said(dynsr.market(Market(steps, tuple(Need(*n, 30) for n in needs)), shortfall_price=100))


def test_a_store_depends_on_the_order_of_the_periods_so_it_is_stated():
    offers = tuple(Offer(period, "S", "energy", 5, 1) for period in ("morning", "evening"))
    market = Market(offers, (Need("morning", "energy", 1),), (Player("S", energy_mwh=9),))
    assert "in this order: evening, morning" in said(dynsr.market(market))


def test_the_sellers_gross_payment_stands_beside_the_net():
    offers = (Offer(1, "A", "energy", 100, 20), Offer(1, "B", "energy", 50, 40, side="buy"))
    summary = dynsr.market(Market(offers)).summary
    assert (summary["payment"], summary["seller_payment"]) == (0, 1000)
