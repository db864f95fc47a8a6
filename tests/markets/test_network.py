"""Markets on a network, against published results, PYPOWER and an LP written apart."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import dynsr
from dynsr import Branch, Bus
from dynsr.model.market import Market, Need, Offer, Player
from studies.validation.network_pglib import PUBLISHED, every_unit_on
from tests.peers import pglib_path, pypower_case

UPWARD = ("energy", "reg_up", "spin", "non_spin")


def mw(result, service):
    return result.awards.query("service == @service")["mw"].tolist()


def nodal(result, service="energy"):
    return result.nodal_prices.query("service == @service")["price"].tolist()


def overloaded(result, *states):
    return set(result.flows.query("state in @states and loading_pct > 100.001")["branch"])


@cache
def seven_buses(network):
    return dynsr.market("thesis-7-bus", network=network)


def without(market, player):
    return market.replace(offers=tuple(offer for offer in market.offers if offer.player != player))


@pytest.mark.parametrize("rules", [{"network": "dc"}, {"deliverable": True}, {"staged": True}])
def test_the_four_bus_reference(rules):
    result = dynsr.market("thesis-4-bus-reference", **rules)
    assert mw(result, "energy") == pytest.approx([60, 85, 5])
    assert mw(result, "spin") == pytest.approx([0, 15, 85])
    assert nodal(result)[:3] == pytest.approx([10, 30, 45])


def test_the_references_outages_and_opposite_flows():
    """Tables 4.12 and 4.16 of the thesis. The reference caps imports at the rating."""
    market = dynsr.load_market("thesis-4-bus-reference")
    assert mw(dynsr.market(without(market, "G1"), network="dc"), "energy") == pytest.approx([115, 35])
    assert mw(dynsr.market(without(market, "G2"), network="dc"), "energy") == pytest.approx([60, 90])
    apart = dynsr.market(market.replace(branches=market.branches[1:]), network="dc")
    assert mw(apart, "energy") == pytest.approx([20, 105, 25])
    assert mw(apart, "spin") == pytest.approx([0, 15, 85])
    assert nodal(apart)[:3] == pytest.approx([10, 30, 45])
    opposite = market.replace(
        offers=tuple(replace(o, price=80) if o.price == 10 else o for o in market.offers),
        branches=(replace(market.branches[0], rating_mw=10), *market.branches[1:]),
    )
    assert mw(dynsr.market(opposite, network="dc"), "spin") == pytest.approx([15, 0, 85])
    capped = opposite.replace(regions=(replace(market.regions[0], max_import_mw=10),))
    result = dynsr.market(capped, network="dc")
    assert mw(result, "energy") + mw(result, "spin") == pytest.approx([10, 110, 30, 10, 5, 85])
    assert nodal(result)[:3] == pytest.approx([80, 30, 45])


def test_four_buses_with_the_listed_reactances():
    result = dynsr.market("thesis-4-bus", network="dc", sequential=True)
    assert mw(result, "energy") == pytest.approx([60, 88.40, 1.60], abs=0.005)
    assert nodal(result)[:3] == pytest.approx([10, 30, 45])
    reserves = [mw(result, service) for service in ("reg_down", *UPWARD[1:])]
    assert reserves == [[7.5, 0, 42.5], [0, 7.5, 42.5], [0, 15, 85], [0, 7.5, 42.5]]


def test_seven_buses_give_the_printed_flows_at_the_printed_dispatch():
    """Table 4.22, which is why the built-in case has equal reactances."""
    market = dynsr.load_market("thesis-7-bus")
    offers = tuple(Offer("1", f"G{k}", "energy", p, 1) for k, p in enumerate((41.05, 149.70, 86.25), 1))
    branches = tuple(replace(branch, rating_mw=None) for branch in market.branches)
    result = dynsr.market(market.replace(offers=offers, requirements=(), branches=branches), network="dc")
    printed_mw = [21.05, 65.15, 54.55, -2.17, -11.58, -9.47, 33.09, -10.68, -43.83]
    assert result.flows["from_mw"].tolist() == pytest.approx(printed_mw, abs=0.1)


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_seven_buses_plain_staged_and_deliverable(network):
    plain, staged, exact = (
        dynsr.market("thesis-7-bus", network=network, **{way: True})
        for way in ("all_called", "staged", "deliverable")
    )
    assert overloaded(plain, "energy") == {"2-4", "2-7"} and not overloaded(plain, "non_spin")
    assert any("on energy alone" in note and "2-4" in note and "2-7" in note for note in plain.notes)
    assert not overloaded(staged, *UPWARD) and not overloaded(exact, *UPWARD)
    assert plain.summary["bid_cost"] < exact.summary["bid_cost"] <= staged.summary["bid_cost"] * (1 + 1e-6)
    assert bool(overloaded(exact, "reg_down")) == ("deliver-down" in " ".join(exact.notes))


def test_staging_can_cost_more_than_the_exact_form():
    staged, exact = (dynsr.market("thesis-4-bus", **{way: True}).summary for way in ("staged", "deliverable"))
    assert staged["bid_cost"] > exact["bid_cost"] + 5


def test_regulation_down_is_kept_only_when_asked():
    assert overloaded(dynsr.market("thesis-4-bus", deliverable=True), "reg_down") == {"2-3"}
    for network in ("dc", "ac"):
        result = dynsr.market("thesis-4-bus", network=network, deliverable=True, deliver_down=True)
        assert not overloaded(result, "reg_down", *UPWARD)


@pytest.mark.parametrize("name", list(PUBLISHED)[:3])
def test_pglib_costs(name):
    system = dynsr.load(pglib_path(name))
    for network, published in zip(("dc", "ac"), PUBLISHED[name], strict=True):
        result = dynsr.market(every_unit_on(system), network=network)
        assert result.summary["bid_cost"] == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize("name", ["case5_pjm", "case30_ieee"])
def test_ac_prices_and_voltages_against_pypower(name):
    api = pytest.importorskip("pypower.api")
    quiet, case = api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10), pypower_case(name)
    result = dynsr.market(every_unit_on(dynsr.load(pglib_path(name))), network="ac")
    assert nodal(result) == pytest.approx(api.runopf(case, quiet)["bus"][:, 13], rel=5e-3)
    v_pu, at = result.buses["v_pu"].to_numpy(), case["gen"][:, 0].astype(int) - 1
    case["gen"][:, 1], case["gen"][:, 5] = mw(result, "energy"), v_pu[at]
    solved, _ = api.runpf(case, quiet)
    assert v_pu == pytest.approx(solved["bus"][:, 7], abs=1e-5)
    assert result.flows["from_mw"].to_numpy() == pytest.approx(solved["branch"][:, 13], abs=5e-3)


def random_market(seed, lumps=0):
    rng = np.random.default_rng(seed)
    buses = tuple(Bus(str(b), rng.uniform(5, 30), rng.uniform(0, 5)) for b in range(5))
    pairs = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]
    branches = tuple(
        Branch(str(a), str(b), rng.uniform(0.1, 0.3), 0.03, 0, rng.uniform(8, 25)) for a, b in pairs
    )
    players = tuple(Player(f"G{b}", 80, str(b)) for b in range(5))
    offers = [Offer("1", p.player, s, 60, rng.uniform(5, 50)) for s in UPWARD for p in players]
    offers[:lumps] = [replace(offer, min_mw=25) for offer in offers[:lumps]]
    needs = tuple(Need("1", s, rng.uniform(5, 15), bus=str(rng.integers(5))) for s in UPWARD[1:])
    return Market(tuple(offers), needs, players, buses=buses, branches=branches)


def angle_lp(market):
    """The deliverable DC clearing, with an angle for each bus and state."""
    incidence = np.array([[(b.from_bus == n) - (b.to_bus == n) for n in "01234"] for b in market.branches])
    flow = incidence / np.array([[b.x_pu] for b in market.branches])
    called = np.tril(np.ones((4, 4)))
    drawn = [[bus.load_mw for bus in market.buses]] + [
        n.mw * np.eye(5)[int(n.bus)] for n in market.requirements
    ]
    limits = np.hstack([np.zeros((24, 20)), np.kron(np.eye(4), flow)])
    caps = np.hstack([np.tile(np.eye(5), 4), np.zeros((5, 20))])
    return linprog(
        [offer.price for offer in market.offers] + [0] * 20,
        np.vstack([limits, -limits, caps]),
        [branch.rating_mw for branch in market.branches] * 8 + [80] * 5,
        np.hstack([np.kron(called, np.eye(5)), -np.kron(np.eye(4), incidence.T @ flow)]),
        (called @ np.array(drawn)).ravel(),
        [(0, 60)] * 20 + [(None, None)] * 20,
    ).fun


@pytest.mark.parametrize("seed", range(6))
def test_deliverable_matches_an_lp_with_angles(seed):
    market = random_market(seed)
    exact = market.replace(requirements=tuple(replace(need, max_mw=need.mw) for need in market.requirements))
    result = dynsr.market(exact, deliverable=True)
    assert result.summary["bid_cost"] == pytest.approx(angle_lp(market))
    assert dynsr.market(exact, staged=True).summary["bid_cost"] >= result.summary["bid_cost"] - 1e-6
    shuffled = exact.replace(
        **{t: getattr(exact, t)[::-1] for t in ("offers", "buses", "branches", "players")}
    )
    pd.testing.assert_frame_equal(dynsr.market(shuffled, deliverable=True).awards, result.awards, atol=1e-5)


@pytest.mark.parametrize(("network", "step_mw", "within"), [("dc", 1e-3, 1e-5), ("ac", 0.2, 1e-2)])
def test_a_nodal_price_is_the_cost_of_more_demand(network, step_mw, within):
    market = random_market(2)

    def cleared(bus, change_mw):
        buses = tuple(replace(b, load_mw=b.load_mw + change_mw * (b.bus == bus)) for b in market.buses)
        return dynsr.market(market.replace(buses=buses), network=network, deliverable=True)

    prices = nodal(cleared("", 0))
    assert np.ptp(prices) > 1
    for bus in (1, 4):
        more, less = (cleared(str(bus), way * step_mw).summary["bid_cost"] for way in (1, -1))
        assert prices[bus] == pytest.approx((more - less) / (2 * step_mw), rel=within)


def test_ac_with_whole_numbers_matches_enumeration():
    market = random_market(0, lumps=3)
    market, costs = market.replace(offers=market.offers[:5], requirements=()), []
    for chosen in product((0, 1), repeat=3):
        lumps = [
            replace(offer, min_mw=0, max_mw=size_mw * on, must_take=firm)
            for offer, on in zip(market.offers, chosen, strict=False)
            for size_mw, firm in ((25, True), (35, False))
        ]
        fixed = market.replace(offers=(*lumps, *market.offers[3:]))
        with suppress(dynsr.InfeasibleError):
            costs.append(dynsr.market(fixed, network="ac").summary["bid_cost"])
    assert dynsr.market(market, network="ac").summary["bid_cost"] == pytest.approx(min(costs), rel=1e-4)


def feeder(load_mw, *needs, **branch):
    buses, players = (Bus("plant", 0), Bus("town", load_mw)), (Player("G", bus="plant"),)
    branches = (Branch("plant", "town", 0.5, **branch),)
    return Market((Offer("1", "G", "energy", 999, 10),), needs, players, buses=buses, branches=branches)


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_what_the_network_cannot_do_is_named(network):
    with pytest.raises(dynsr.InfeasibleError, match=r"on energy alone: branch plant-town.* overloaded by 10"):
        dynsr.market(feeder(20, rating_mw=10), network=network)
    with pytest.raises(
        dynsr.InfeasibleError, match="island of bus town has no supply, and is short by 20 MW"
    ):
        dynsr.market(feeder(20).replace(branches=()), network=network)
    dark = dynsr.market(feeder(20).replace(branches=()), network=network, shortfall_price=500)
    assert dark.buses["unserved_mw"].tolist() == [0, 20] and np.isnan(nodal(dark)[1])
    shed = dynsr.market(feeder(20, rating_mw=10), network=network, shortfall_price=500)
    assert shed.summary["shortfall_mwh"] == pytest.approx(10, abs=0.02)
    assert nodal(shed) == pytest.approx([10, 10])


def test_a_low_voltage_and_a_power_flow_with_no_solution_are_named():
    with pytest.raises(dynsr.InfeasibleError, match="voltage at bus town is too low"):
        dynsr.market(feeder(116), network="ac")
    with pytest.raises(dynsr.ConvergenceError, match=r"period 1, on energy alone.*not converge.*bus town"):
        dynsr.market(feeder(0).replace(buses=(Bus("plant", 0), Bus("town", 5, 90))), network="ac")
    assert mw(dynsr.market(feeder(110), network="ac"), "energy") == pytest.approx([110], abs=1e-3)
    market = feeder(50, Need("1", "spin", 150))
    called = dynsr.market(
        market.replace(offers=(*market.offers, Offer("1", "G", "spin", 150, 1))), network="ac"
    )
    assert any("spin called" in note and "does not converge" in note for note in called.notes)


def test_a_unit_is_started_for_its_reactive_power():
    market = feeder(60)
    support = Player("S", bus="town", min_output_mw=5, q_min_mvar=0, q_max_mvar=40)
    market = market.replace(
        offers=(*market.offers, Offer("1", "S", "energy", 5, 90)), players=(*market.players, support)
    )
    assert mw(dynsr.market(market, network="ac"), "energy") == pytest.approx([60, 0], abs=1e-3)
    strict = market.replace(buses=(market.buses[0], Bus("town", 60, 30, v_min_pu=1.0)))
    assert mw(dynsr.market(strict, network="ac"), "energy") == pytest.approx([55, 5], abs=1e-3)


def test_faults_that_matter_only_on_a_network():
    market = feeder(20).replace(players=(), branches=(Branch("plant", "town", 0),))
    assert mw(dynsr.market(market), "energy") == [20]
    with pytest.raises(dynsr.InputError, match=r"(?s)no bus is given for G.*needs a reactance"):
        dynsr.market(market, network="dc")
    with pytest.raises(dynsr.InputError, match="cannot go with deliverable"):
        dynsr.market(market, staged=True, deliverable=True)


@pytest.mark.parametrize(
    ("network", "table", "column", "finding"),
    [
        ("dc", "flows", "from_mw", "does not balance"),
        ("dc", "flows", "from_mw", "voltage law"),
        ("dc", "buses", "drawn_mw", "no requirement explains"),
        ("dc", "nodal_prices", "price", "price at its bus"),
        ("ac", "buses", "angle_deg", "do not explain"),
        ("ac", "buses", "v_pu", "voltage at bus 2 is outside"),
        ("ac", "buses", "supplied_mvar", "reactive power at bus 2 does not"),
    ],
)
def test_the_audit_sees_a_changed_result(network, table, column, finding):
    result = seven_buses(network)
    changed = getattr(result, table).copy()
    changed.loc[1, column] += 1
    assert finding in " ".join(dynsr.audit_market(replace(result, **{table: changed})))


def test_the_audit_sees_reserve_that_cannot_be_delivered():
    result = seven_buses("dc")
    claimed = replace(result, rules=result.rules.replace(deliverable=True))
    assert "period 1, state reg_up: branch 2-4 is overloaded" in dynsr.audit_market(claimed)
