"""Limits, risk and prices by area: after a tie opens, across a link, and on islands apart."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dynsr
from dynsr import Branch, Bus, Contingency, Event, InfeasibleError, InputError, SheddingStage, System, Unit
from dynsr.model import Link, OperatingPoint
from dynsr.model.series import Series
from dynsr.report.answers import dispatch_answer
from dynsr.security.coverage import coverage
from dynsr.simulation.evaluator import Evaluator
from dynsr.simulation.options import Options
from dynsr.simulation.risk import REPORT, Risk

STAGES = SheddingStage("1", 49, 10, 0.2), SheddingStage("2", 48.7, 15, 0.2)
TIE = {
    "branches": (Branch("N", "S", 0.05, rating_mw=300),),
    "contingencies": (Contingency("Tie", branch="N-S"),),
}
STATED = {"uncertainty": False}


def two_areas(north_mw=2000, south_mw=600, reserve_cost=20, outage_prob=0, **tables):
    """Cheap steam in the north, and dear gas in the south."""
    both = {"must_run": True, "outage_prob": outage_prob}
    units = [Unit(f"N{k}", "N", "steam", 600, 20 + k / 10, 100, 1, h_s=5, **both) for k in range(5)]
    units += [Unit(f"S{k}", "S", "gas", 200, 81 + k, 40, reserve_cost, h_s=4, **both) for k in range(4)]
    buses = Bus("N", north_mw, region="North"), Bus("S", south_mw, region="South")
    return System(tuple(units), buses, ufls=STAGES, nominal_hz=50, load_damping=1, voll_per_mwh=1e4, **tables)


def alone(system, bus):
    units, buses = (tuple(row for row in rows if row.bus == bus) for rows in (system.units, system.buses))
    return system.replace(units=units, buses=buses, branches=(), contingencies=(), links=())


def cheapest(system, **options):
    return dynsr.dispatch(system, "economic", 0, **STATED | options)


def cost(system, **options):
    return cheapest(system, **options).summary["operating_cost"]


def south(result):
    return result.areas.set_index("area").loc["South"]


def test_the_tie_carries_what_the_south_can_lose():
    result = dynsr.dispatch(two_areas(**TIE), "verified", no_shedding=True, **STATED)
    import_mw, island = result.branches["flow_mw"][0], alone(result.system, "S")
    island = island.replace(buses=(Bus("S", 600, injection_mw=import_mw),))

    def apart(loss_mw):
        table = result.units.query("bus == 'S'")[["unit", "p_mw", "reserve_mw"]]
        return dynsr.simulate(island, dispatch=table, events=[Event(loss_mw=loss_mw)]).outages.iloc[0]

    assert apart(import_mw).shed_mw == 0 and apart(1.01 * import_mw).shed_mw > 0
    assert (south(result).import_mw, south(result).worst_nadir_hz) == approx(
        (import_mw, apart(import_mw).nadir_hz), abs=1e-3
    )
    assert "MW in South" in dispatch_answer(result)[0]


def test_the_flow_is_lowered_where_reserve_beyond_the_tie_costs_more():
    cheap, dear = (
        south(cheapest(two_areas(reserve_cost=bid, **TIE), min_nadir_hz=49.2)) for bid in (20, 200)
    )
    assert dear.reserve_mw == 0 and dear.import_mw < 20 < 100 < cheap.import_mw


def test_the_exporting_area_keeps_to_the_peak():
    result = cheapest(two_areas(**TIE), max_peak_hz=50.2)
    assert 50.19 < result.areas["worst_peak_hz"][0] <= 50.2


@pytest.mark.parametrize("tables", [TIE, {"links": (Link("Cable", "N", "S", 300, loss_pct=2),)}])
def test_area_prices_match_finite_differences(tables):
    limit = {"min_nadir_hz": 49.2}
    result = cheapest(system := two_areas(**tables), **limit)
    north = [cost(two_areas(north_mw=mw, **tables), **limit) for mw in (2010, 1990)]
    in_south = [cost(two_areas(south_mw=mw, **tables), **limit) for mw in (605, 595)]
    slopes = (north[0] - north[1]) / 20, (in_south[0] - in_south[1]) / 10
    assert result.buses["load_price"].tolist() == approx(slopes, rel=0.01) and slopes[1] > 3 * slopes[0]

    def with_battery(mw):
        battery = Unit("Battery", "S", "battery", mw, 0, -mw, mva=20, max_move_mw=0, schedule_mw=0)
        return cheapest(system.replace(units=(*system.units, battery)), **limit)

    less, at, more = map(with_battery, (2, 4, 6))
    saving = (less.summary["operating_cost"] - more.summary["operating_cost"]) / 4
    assert at.units["reserve_price"].iloc[-1] == approx(saving, rel=0.03)
    assert (at.units.query("bus == 'N'")["reserve_price"] == 0).all()


@pytest.mark.parametrize("how", [{"method": "largest-unit"}, {"method": "verified", **STATED}])
def test_islands_with_no_link_are_dispatched_as_if_apart(how):
    system = two_areas(south_mw=400, outage_prob=1e-4)
    both, parts = dynsr.dispatch(system, **how), [dynsr.dispatch(alone(system, bus), **how) for bus in "NS"]
    assert both.summary["total_cost"] == approx(sum(one.summary["total_cost"] for one in parts), rel=2e-3)
    for name in ("reserve_mw", "expected_shed_mw", "sheds_per_year", "worst_nadir_hz"):
        assert both.areas[name].tolist() == approx([one.summary[name] for one in parts], rel=0.03, abs=1e-4)


def test_the_n_1_rule_covers_the_tie_from_beyond_it():
    found = south(dynsr.dispatch(two_areas(**TIE), "largest-unit", **STATED))
    assert found.reserve_mw == approx(found.import_mw) and found.import_mw == approx(300)


def test_a_day_and_a_market_hold_the_tie_as_the_hour_does(tmp_path):
    system, how = two_areas(**TIE), {"min_nadir_hz": 49.2, **STATED}
    hour, market = cheapest(system, **how), dynsr.secure_market(None, system, network="dc", **how)
    flat = Series(pd.DatetimeIndex(["2027-01-15"]), {"load": (["total"], [[2600]])})
    day = dynsr.schedule(
        system.replace(series=flat), method="economic", requirement=0, workers=1, store=tmp_path, **how
    )
    least, day_cost = hour.summary["operating_cost"], day.summary["operating_cost"] / day.summary["hours"]
    assert market.summary["bid_cost"] == approx(least, rel=2e-3)
    assert day_cost == approx(least, rel=2e-3 + day.summary["optimality_gap"])
    assert day.areas["worst_nadir_hz"].min() >= 49.2 and day.areas["import_mw"][1] > 150
    day.save(tmp_path / "day")
    assert "<h2>Areas</h2>" in (tmp_path / "day/report.html").read_text(encoding="utf-8")


def linked(loss_at, loss_mw, reserve_cost=20, **link):
    cable = Link("Cable", "N", "S", 300, outage_prob=0, **link)
    rows = (Contingency("Trip", loss_mw=loss_mw, bus=loss_at),)
    return two_areas(reserve_cost=reserve_cost, links=(cable,), contingencies=rows)


def test_a_link_leaves_room_to_bring_reserve_from_the_far_side():
    """The south's own reserve costs far more than the energy that the link then leaves to its sets."""
    result = cheapest(linked("S", 80, 500, response_mw_per_hz=400), min_nadir_hz=49.2)
    north = result.areas.iloc[0]
    assert south(result).reserve_mw == approx(0, abs=0.1) and 49.2 <= south(result).worst_nadir_hz < 49.22
    assert 200 < south(result).import_mw < 240 and north.reserve_mw > 40


def test_an_area_that_a_link_drags_down_keeps_to_the_limit():
    """The south's relays are set high, and nothing trips there."""
    system = linked("N", 300, response_mw_per_hz=400)
    system = system.replace(ufls=(SheddingStage("1", 49.7, 10, 0.1, bus="S"),))
    result = cheapest(system, no_shedding=True)
    assert result.summary["outages_that_shed"] == 0 and 49.68 < south(result).worst_nadir_hz < 49.72
    assert result.areas["worst_nadir_hz"][0] < 49.69


def test_a_saved_dispatch_is_replayed_with_the_flow_that_it_gave_its_link():
    """The table has no flows, and most of the losses are in the north."""
    result = dynsr.dispatch("strait", "largest-unit", **STATED)
    table, headline = result.units[["unit", "p_mw", "reserve_mw"]], dispatch_answer(result)
    replayed = dynsr.simulate("strait", "Cable", table, traces=False).outages.iloc[0]
    assert replayed.loss_mw == approx(south(result).import_mw, abs=1e-2)
    assert any("Losing Cable (" in paragraph for paragraph in headline)


def test_an_area_keeps_a_machine_on_for_the_loss_of_its_tie():
    system = two_areas(south_mw=100, **TIE)
    system = system.replace(
        units=tuple(replace(unit, must_run=False, no_load_cost=100) for unit in system.units)
    )
    free, kept = dynsr.dispatch(system, "economic", 0), cheapest(system, min_nadir_hz=48)
    assert south(free).generation_mw == 0 and free.summary["collapses"] == 1
    assert south(kept).generation_mw > 0 and south(kept).worst_nadir_hz >= 48


def test_a_feeder_with_no_unit_is_lost_with_its_line_and_stops_no_dispatch():
    system = two_areas(south_mw=100, **TIE)
    system = system.replace(
        units=system.units[:5], contingencies=(Contingency("Tie", branch="N-S", outage_prob=1e-3),)
    )
    result = cheapest(system, no_shedding=True, uncertainty=True)
    assert result.summary["limits_hold_in_ranges"] and "load_cut_off" in {note.code for note in result.notes}
    assert result.areas["expected_shed_mw"].tolist() == approx([0, 0.1])
    assert result.summary["expected_shed_mw"] == approx(0.1)


def test_a_refusal_names_the_area():
    with pytest.raises(InfeasibleError, match=r"loss of Tie .* RoCoF is .* in South"):
        cheapest(two_areas(south_mw=1000, **TIE), max_rocof_hz_s=1)


def test_what_a_dispatch_cannot_yet_allow_for_is_refused():
    with pytest.raises(InputError, match="needs the uniform model"):
        cheapest(two_areas(**TIE), model="network")
    rows = Contingency("Trip", loss_mw=300), Contingency("Trip", branch="N-S", below_hz=49.5)
    with pytest.raises(InputError, match="split that the frequency sets off"):
        cheapest(two_areas(**TIE | {"contingencies": rows}))


def test_a_verdict_names_the_tie_and_the_link_that_it_leaves_out():
    def left_out(system, line_outages=False):
        return coverage(system, False, line_outages)["leaves_out"]

    tied = two_areas(outage_prob=1e-3, **TIE)
    assert left_out(tied) == left_out(tied.replace(contingencies=()), line_outages=True) == ""
    assert left_out(tied.replace(contingencies=())) == "the tie N-S"
    assert left_out(tied.replace(contingencies=(), branches=tied.branches * 2)) == ""
    assert left_out(two_areas(outage_prob=1e-3, links=(Link("DC", "N", "S", 300, outage_prob=0),))) == "DC"


def test_a_branch_is_tripped_by_name_and_its_unpriced_shed_is_in_the_headline():
    system = two_areas(outage_prob=1e-3, branches=TIE["branches"])
    result = cheapest(system, line_outages=True)
    assert "branch N-S also sheds load, which is not priced" in dispatch_answer(result)[0]
    expected = result.outages.set_index("outage").loc["branch N-S"]
    runs = dynsr.simulate(system, ["branch N-S", "S-N"], result).outages
    assert runs["loss_mw"].tolist() == approx([south(result)["import_mw"]] * 2)
    assert runs["nadir_hz"].tolist() == approx([expected["nadir_hz"]] * 2, abs=1e-3)


def test_check_tells_of_likely_slips_in_links_and_stages():
    def told(system):
        return {note.code: list(note.names) for note in dynsr.check(system)}

    linked = two_areas(links=(Link("DC", "N", "S", 300, loss_pct=0.03),))
    assert told(linked)["percent_as_fraction"] == ["loss_pct of DC"]
    assert not {"area_without_stages", "link_within_area"} & told(linked).keys()
    assert told(linked.replace(ufls=(replace(STAGES[0], bus="N"),)))["area_without_stages"] == ["South"]
    assert told(linked.replace(branches=TIE["branches"]))["link_within_area"] == ["DC"]


def test_a_long_step_invents_no_collapse_of_an_island_that_just_survives():
    """The diesels' power falls with their speed, so the fall feeds itself, and so does a step's error."""
    units = [
        Unit("Main", "N", "steam", 1000, 20),
        *(Unit(f"D{k}", "S", "diesel", 30, 190, 6) for k in range(3)),
    ]
    stages = [SheddingStage(str(k), 48.8 - 0.3 * k, 10 + 5 * k, 0.2) for k in range(3)]
    link = Link("Cable", "N", "S", 40, loss_pct=3, outage_prob=5e-4)
    system = System(
        tuple(units), (Bus("N", 500), Bus("S", 70)), ufls=tuple(stages), links=(link,), nominal_hz=50
    )
    point = OperatingPoint.of(system, np.array([540, 19.2, 6, 6]), np.array([0, 0, 5.0342678, 4.5]))
    evaluation = Evaluator(system, Options())(point)
    assert evaluation.worst["nadir_hz"].iloc[-1] == approx(45.8432, abs=1e-3)  # at steps down to 0.6 ms
    assert not Risk.of(evaluation, REPORT).collapses[-1]
