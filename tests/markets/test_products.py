"""A market's own reserves, how long a store keeps them up, and limits that vary by period."""

from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import dynsr
from dynsr import Branch, Bus
from dynsr.model.market import Capacity, Contract, Floor, Market, Need, Offer, Player, Region, ResponseTime
from tests.markets.test_ramps import sold


def battery_day(service="spin", hours=6, **store):
    terms = (("BAT", 50, 1), ("GAS", 100, 20))
    return Market(
        tuple(Offer(t, name, service, mw, price) for t in range(hours) for name, mw, price in terms),
        tuple(Need(t, service, 50) for t in range(hours)),
        (Player("BAT", 50, kind="storage", **store), Player("GAS")),
    )


@pytest.mark.parametrize(
    ("service", "store", "duration_h", "held_mw"),
    [
        ("spin", {"stored_mwh": 100}, 1, 50),
        ("spin", {"stored_mwh": 100}, 4, 25),
        ("spin", {"stored_mwh": 10}, 0.25, 40),
        ("reg_down", {"stored_mwh": 84, "efficiency_pct": 80}, 0.5, 40),
    ],
)
def test_a_store_backs_its_reserve_for_the_stated_time(service, store, duration_h, held_mw):
    market = battery_day(service, energy_mwh=100, **store)
    result = dynsr.market(market.replace(reserve_duration_h=duration_h))
    assert sold(result, "BAT", service) == approx([held_mw] * 6)
    own = market.replace(reserve_duration_h=9, services=(ResponseTime(service, duration_h=duration_h),))
    assert dynsr.market(own).awards.equals(result.awards)
    assert any("would hold" in text for text in dynsr.audit_market(replace(result, market=market)))


def test_the_charge_must_be_there_at_both_ends_of_a_period():
    market = battery_day(hours=1, energy_mwh=100, stored_mwh=10).replace(reserve_duration_h=0.5)
    selling = (Offer(0, "BAT", "energy", 4, 0, must_take=True),), (Need(0, "energy", 4),)
    buying = (Offer(0, "BAT", "energy", 20, 99, side="buy"), Offer(0, "GAS", "energy", 20, 1)), ()
    # Selling leaves 6 MWh at the end. While it charges, to stop is 20 MW of reserve beside its 10 MWh.
    for (offers, needs), held_mw in ((selling, 12), (buying, 40)):
        both = market.replace(offers=market.offers + offers, requirements=market.requirements + needs)
        assert sold(dynsr.market(both), "BAT", "spin") == approx([held_mw])


@pytest.mark.parametrize("period_h", [0.25, 1, 2])
@pytest.mark.parametrize(("service", "side", "bid"), [("spin", "sell", 0), ("reg_down", "buy", 100)])
def test_a_call_that_outlasts_the_period_keeps_up_the_output_too(service, side, bid, period_h):
    """60 MWh, of charge or of room, last 2 h at 20 MW of energy and 10 of reserve."""
    market = battery_day(service, hours=1, energy_mwh=120, stored_mwh=60)
    energy = Offer(0, "BAT", "energy", 20, bid, side=side), Offer(0, "GAS", "energy", 99, 50)
    market = market.replace(
        offers=market.offers + energy,
        requirements=(*market.requirements, Need(0, "energy", 30)),
        period_h=period_h,
    )
    long = market.replace(reserve_duration_h=2)
    result = dynsr.market(long)
    assert result.awards.query("player == 'BAT'")["mw"].abs().tolist() == approx([20, 10])
    assert result.prices["price"].tolist() == approx([50, 20])
    brief = dynsr.market(market.replace(reserve_duration_h=1.6))
    if period_h < 2:
        assert any("would hold" in text for text in dynsr.audit_market(replace(brief, market=long)))


def test_a_store_that_holds_no_reserve_may_sell_all_its_charge():
    market = battery_day(hours=1, energy_mwh=100, stored_mwh=40)
    energy = Offer(0, "BAT", "energy", 50, 0), Offer(0, "GAS", "energy", 99, 50)
    needs = (*market.requirements, Need(0, "energy", 60))
    result = dynsr.market(
        market.replace(offers=market.offers + energy, requirements=needs, reserve_duration_h=4)
    )
    assert result.awards.query("player == 'BAT'")["mw"].tolist() == approx([40, 0])


def test_a_store_that_sells_its_last_charge_may_hold_long_downward_reserve():
    market = battery_day("reg_down", hours=1, energy_mwh=100, stored_mwh=5)
    offers = (Offer(0, "BAT", "energy", 20, 0), Offer(0, "BAT", "reg_down", 10, 1), market.offers[1])
    needs = (*market.requirements, Need(0, "energy", 20))
    result = dynsr.market(
        market.replace(offers=offers, requirements=needs, period_h=0.25, reserve_duration_h=3)
    )
    assert sold(result, "BAT", "reg_down") == approx([10])


def test_each_reserve_of_a_store_lasts_its_own_time():
    """After 3 h, 10 MW of energy and 10 of non_spin leave 15 of 75 MWh: half an hour of 30 MW of spin."""
    terms = ("BAT", "energy", 10, 0), ("BAT", "spin", 99, 1), ("BAT", "non_spin", 10, 1)
    terms += ("GAS", "energy", 99, 500), ("GAS", "spin", 99, 2), ("GAS", "non_spin", 99, 90)
    market = Market(
        tuple(Offer(0, *row) for row in terms),
        tuple(Need(0, service, 50) for service in ("energy", "spin", "non_spin")),
        (Player("BAT", energy_mwh=100, stored_mwh=75), Player("GAS")),
        services=(ResponseTime("spin", duration_h=0.5), ResponseTime("non_spin", duration_h=3)),
    )
    assert dynsr.market(market).awards.query("player == 'BAT'")["mw"].tolist() == approx([10, 30, 10])


def test_a_run_says_when_reserve_has_no_duration_and_inertia_no_price():
    market = battery_day(hours=2, energy_mwh=100, stored_mwh=50)
    assert [(n.code, n.names) for n in dynsr.market(market).notes] == [("reserve_always_called", ("BAT",))]
    players = market.players[0], Player("GAS", inertia_mws=500)
    floored = market.replace(players=players, floors=(Floor(0, 100),), reserve_duration_h=2)
    assert [note.code for note in dynsr.market(floored).notes] == ["inertia_unpriced"]


def write(folder, **tables):
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))
    return folder


def test_a_reserve_of_the_markets_own_is_cleared_and_cascades(tmp_path):
    offers = (
        "period,player,service,max_mw,price",
        "1,A,Very Fast,70,3",
        "1,B,very_fast,30,14",
        "1,B,Spin,40,5",
    )
    needs = "period,service,mw", "1,very_fast,40", "1,spin,20"
    write(tmp_path, offers=offers, requirements=needs, services=("service,response_min", "very_fast,0.1"))
    assert dynsr.market(tmp_path).prices.set_index("service")["price"].to_dict() == {
        "very_fast": 3,
        "spin": 5,
    }
    assert dynsr.market(tmp_path, cascade=True).summary["bid_cost"] == approx(180)
    write(tmp_path, services=("service,response_min,cascades", "very_fast,0.1,no"))
    assert dynsr.market(tmp_path, cascade=True).summary["bid_cost"] == approx(220)
    write(tmp_path, services=("service,response_min", "very_fats,0.1"))
    with pytest.raises(dynsr.InputError, match=r"no such service\. Did you mean very_fats"):
        dynsr.market(tmp_path)


def test_no_reserve_stands_in_for_a_quicker_one_or_for_one_on_line():
    rows = ResponseTime("fast", 0.1), ResponseTime("late", 60), ResponseTime("start", 5, synchronised=False)
    products = Market((), services=rows).products
    assert products.cascade == ["fast", "reg_up", "spin", "non_spin", "late"]
    assert products.spinning == {"fast", "reg_up", "spin"}


def two_buses(offers, needs, rating_mw=90, **tables):
    return Market(
        tuple(Offer(1, *terms) for terms in offers),
        tuple(needs),
        (Player("A", bus="n"), Player("B", bus="s")),
        buses=(Bus("n", 0, region="N"), Bus("s", 50, region="S")),
        branches=(Branch("n", "s", 0.1, rating_mw=rating_mw),),
        **tables,
    )


def test_own_reserves_are_called_in_order_in_both_directions():
    services = ResponseTime("fast", 0.1), ResponseTime("lower", 5, "down")
    names = "fast", "spin", "reg_down", "lower"
    offers = [("A", "energy", 99, 10), *((p, s, 99, bid) for s in names for p, bid in (("A", 1), ("B", 5)))]
    market = two_buses(offers, [Need(1, s, 30, bus="s") for s in names], services=services)
    result = dynsr.market(market, deliverable=True, deliver_down=True)
    flows_mw = result.flows.set_index("state")["from_mw"]
    assert flows_mw[["energy", "spin", "reg_down", "lower"]].tolist() == approx([50, 90, 20, -10])
    assert result.summary["bid_cost"] == approx(500 + 40 + 20 * 5 + 60)


@pytest.mark.parametrize("network", ["dc", "ac"])
@pytest.mark.parametrize("regional_mw", [0, 1, 35])
def test_what_a_call_does_not_need_of_a_block_stays_idle(network, regional_mw):
    offers = ("A", "energy", 200, 10), ("A", "spin", 60, 1, 60), ("B", "spin", 100, 20)
    market = two_buses(offers, [Need(1, "spin", 30, bus="s"), Need(1, "spin", regional_mw, "N")])
    result = dynsr.market(market, network=network, deliverable=True)
    assert result.summary["bid_cost"] == approx(560, abs=0.01)
    assert result.buses.query("state == 'spin'")["idle_mw"].sum() == approx(60 - max(30, regional_mw))


def test_a_block_that_serves_two_regions_is_called_for_both():
    offers = ("A", "energy", 200, 10), ("A", "spin", 90, 1, 90), ("B", "spin", 100, 20)
    needs = Need(1, "spin", 20, "N"), Need(1, "spin", 30, "S")
    result = dynsr.market(two_buses(offers, needs, regions=(Region("S", 0),)), deliverable=True)
    assert (result.summary["bid_cost"], result.flows["from_mw"].tolist()) == (approx(590), approx([50, 80]))


def test_reactive_power_is_a_share_of_the_energy_sold():
    """B must give the load's 20 Mvar, as A has none, and so sell 50 MW though it is dearer."""
    market = two_buses((("A", "energy", 200, 10), ("B", "energy", 200, 30)), (), rating_mw=None)
    players = (
        Player("A", bus="n", q_min_mvar=0, q_max_mvar=0),
        Player("B", bus="s", q_min_pct=-40, q_max_pct=40),
    )
    branches = (Branch("n", "s", 1e-4),)
    market = market.replace(
        players=players, buses=(Bus("n", 0), Bus("s", 80, load_mvar=20)), branches=branches
    )
    assert dynsr.market(market, network="ac").awards["mw"].tolist() == approx([30, 50], abs=0.01)


def day(hours, **tables):
    terms = (("A", 10, 30), ("B", 20, 0))
    offers = [Offer(t, name, "spin", 50, bid, energy_price=e) for t in range(hours) for name, bid, e in terms]
    return Market(tuple(offers), tuple(Need(t, "spin", 40) for t in range(hours)), **tables)


def test_a_players_capacity_may_differ_by_period():
    capacities = Capacity(1, "A", 15), Capacity(2, "A", 45)
    market = day(3, players=(Player("A", 30), Player("B")), capacities=capacities)
    assert sold(dynsr.market(market), "A", "spin") == approx([30, 15, 40])
    with pytest.raises(dynsr.InputError, match="no such period"):
        dynsr.market(market.replace(capacities=(Capacity(7, "A", 1),)))


@pytest.mark.parametrize(("period_h", "longest_h"), [(1, 2), (0.5, 1.2)])
def test_no_run_outlasts_the_maximum(period_h, longest_h):
    contracts = (Contract("A", "spin", max_consecutive_hours=longest_h),)
    result = dynsr.market(day(5, contracts=contracts, period_h=period_h))
    assert sold(result, "A", "spin") == approx([40, 40, 0, 40, 40])
    assert dynsr.audit_market(replace(dynsr.market(day(5, period_h=period_h)), market=result.market))


def test_x_for_each_period_comes_from_a_file(tmp_path):
    path = tmp_path / "weights.csv"
    pd.DataFrame({"period": [1, 0], "congested": False, "energy_weight": [0.5, 0.1]}).to_csv(
        path, index=False
    )
    assert sold(dynsr.market(day(2), str(path)), "A", "spin") == approx([40, 0])
    with pytest.raises(dynsr.InputError, match="no X for period 2"):
        dynsr.market(day(3), path)
    with pytest.raises(dynsr.InputError, match="neither a number nor a file"):
        dynsr.market(day(3), "0,3")


def test_a_column_beside_x_is_warned_of_unless_the_forecast_wrote_it():
    weights = pd.DataFrame(
        {"period": [0, 1], "congested": False, "energy_weight": 0.1, "lower": 0, "upper": 1}
    )
    assert dynsr.market(day(2), weights).notes == dynsr.market(day(2), 0.1).notes
    note = dynsr.market(day(2), weights.assign(spin_weight=0.9)).notes[0]
    assert (note.severity, note.names) == ("warning", ("spin_weight",))


def test_each_published_zone_buys_its_own_reserve_at_its_own_price():
    result = dynsr.market("capacity-energy-zones", 0.28)
    assert result.regions["inside_mw"].tolist() == approx([42.68, 48.63])
    assert result.regions["price"].tolist() == approx(result.regions["last_accepted_price"].tolist())
    assert result.awards["called_mw"].sum() == approx(67.75)


def test_what_is_probably_not_meant_is_warned_of():
    offers = [Offer(1, "A", "energy", 100, 10), Offer(1, "S", "energy", 20, 0)]
    offers += [Offer(1, "B", "energy", 100, 90, 40), Offer(1, "B", "spin", 50, 1)]
    market = Market(
        tuple(offers),
        (Need(1, "energy", 50, "South"), Need(1, "spin", 30)),
        (Player("A"), Player("B", region="South"), Player("S", energy_mwh=40)),
        regions=(Region("South", max_import_mw=20),),
    )
    warned = {note.code: note.names for note in dynsr.market(market).notes if note.severity == "warning"}
    expected = {"reserve_while_off": "B", "store_drawn_down": "S", "imports_limit_only_reserve": "South"}
    assert warned == {code: (name,) for code, name in expected.items()}
