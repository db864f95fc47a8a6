"""Small PyPSA folders, written without that tool. Each cost is worked out by hand."""

import random
import re
import sys

import pytest

import dynsr

GENERATORS = "name,bus,p_nom,carrier,marginal_cost{}\ncheap,a,300,coal,10{}\ndear,b,300,OCGT,50{}"
ROUNDS = 150
FILES = {
    "network": "name\nsmall",
    "buses": "name,v_nom\na,380\nb,380",
    "lines": "name,bus0,bus1,x,s_nom\nab,a,b,10,500",
    "generators": GENERATORS.format("", "", ""),
    "loads": "name,bus,p_set\ntown,b,200",
}


@pytest.fixture
def load(tmp_path):
    def written(**changes):
        for name, text in (FILES | changes).items():
            (tmp_path / f"{name.replace('__', '-')}.csv").write_text(text)
        return dynsr.load(tmp_path)

    return written


def hours(*clock, weight=1):
    rows = (f"{n},2030-01-01 {hour:02}:00:00,{weight}" for n, hour in enumerate(clock))
    return "\n".join([",snapshot,objective", *rows])


def cost(system, over_series=False):
    options = {"method": "economic", "requirement": 0, "losses": False, "horizon_s": 1}
    result = (dynsr.schedule if over_series else dynsr.dispatch)(system, **options)
    return pytest.approx(result.summary["operating_cost"], rel=1e-4)


def codes(system):
    return {note.code: note.names for note in system.notes}


@pytest.mark.parametrize(("clock", "has_series"), [((0, 1, 2), True), ((0, 3, 6), True), ((0, 1, 5), False)])
def test_it_stands_at_its_peak_with_or_without_a_series(load, clock, has_series):
    system = load(
        generators="name,bus,p_nom,carrier\ncoal,a,90,lignite\npv,b,40,solar\nslack,b,10000,Load shedding",
        lines="name,bus0,bus1,x,s_nom,s_max_pu\nab,a,b,144.4,100,0.7",
        snapshots=hours(*clock),
        loads__p_set=",town\n0,30\n1,60\n2,40",
        generators__p_max_pu=",pv\n0,1\n1,0.25\n2,1",
    )
    assert (system.load_mw, system.units[1].p_max_mw, system.series is not None) == (60, 10, has_series)
    assert (system.unit_names, "one_snapshot" in codes(system)) == (["coal", "pv"], not has_series)
    assert (system.branches[0].x_pu, system.branches[0].rating_mw) == pytest.approx((0.1, 70))


def test_steps_of_several_hours_with_costs_and_links_that_change(load, tmp_path):
    system = load(
        snapshots=hours(0, 3, weight=3),
        lines="name,bus0,bus1,x,s_nom\nab,a,b,10,100",
        links="name,bus0,bus1,p_nom\ndc,a,b,100",
        links__p_set=",dc\n0,20\n1,70",
        generators__marginal_cost=",cheap\n0,10\n1,30",
    )
    assert cost(system, True) == 3 * (120 * 10 + 80 * 50 + 170 * 30 + 30 * 50)
    dynsr.save_system(system, tmp_path / "saved")
    assert dynsr.load(tmp_path / "saved").series == system.series


def test_snapshots_of_unequal_length_are_split(load):
    snapshots = ",snapshot,objective\n0,2030-01-01 00:00,2\n1,2030-01-01 02:00,6\n2,2030-01-01 08:00,4"
    series = load(snapshots=snapshots, loads__p_set=",town\n0,1\n1,2\n2,3").series
    assert (series.step_h, series.profiles["load"].values.ravel().tolist()) == (2, [1, 2, 2, 2, 3, 3])


def test_a_third_port_gets_its_share(load):
    buses, lines = "name\na\nb\nc", "name,bus0,bus1,x,s_nom\nab,a,b,0.001,500\nbc,b,c,0.001,500"
    links = "name,bus0,bus1,bus2,efficiency,efficiency2,p_set\nk,a,b,c,0.5,0.3,100"
    assert cost(load(buses=buses, lines=lines, links=links)) == 220 * 10


def test_a_standard_type_beats_an_old_impedance(load):
    lines = "name,bus0,bus1,type,x,s_nom,length,num_parallel\nab,a,b,{},10,500,200,2"
    system = load(lines=lines.format("Al/St 240/40 4-bundle 380.0"))
    assert system.branches[0].x_pu == pytest.approx(0.246 * 100 / 1444)
    with pytest.raises(dynsr.InputError, match="no standard type own"):
        load(lines=lines.format("own"))
    assert load(lines=lines.format("own"), line_types="name,x_per_length\nown,1.444").branches[
        0
    ].x_pu == pytest.approx(0.1)


def test_a_set_point_is_held_unless_every_generator_has_one(load):
    system = load(generators=GENERATORS.format(",p_set", ",", ",80"))
    assert (cost(system), system.column("p_mw").tolist()) == (120 * 10 + 80 * 50, [120, 80])
    system = load(generators=GENERATORS.format(",p_set", ",120", ",80"))
    assert (cost(system), codes(system)["set_point_freed"]) == (2000, ("cheap", "dear"))


def test_the_grid_is_every_ac_network_with_load_in_its_series(load):
    system = load(
        buses="name,carrier\na,AC\nb,AC\nh2,H2",
        lines="name,bus0,bus1",
        loads="name,bus\nisle,a\ntown,b\nworks,h2",
        loads__p_set=",isle,town,works\n0,12,100,900\n1,10,200,0",
        snapshots=hours(0, 1),
    )
    assert (system.unit_names, system.load_mw) == (["cheap", "dear"], 210)
    assert "separate_areas" in codes(system)


def test_an_optimised_network_keeps_its_sizes_flows_and_outputs(load):
    solved = {
        "generators": GENERATORS.format(",p_nom_opt", ",300", ",300"),
        "generators__p": ",cheap,dear\n0,150,50",
    }
    system = load(
        lines="name,bus0,bus1,x,s_nom,s_nom_extendable\nab,a,b,10,100,False\nnew,a,b,10,0,True",
        links="name,bus0,bus1,p_nom\ndc,a,b,50",
        links__p0=",dc\n0,50",
        **solved,
    )
    assert (cost(system), system.column("p_mw").tolist()) == (150 * 10 + 50 * 50, [150, 50])
    assert codes(system)["unbuilt_branch"] == ("new",)
    assert codes(load(loads__p=",town\n0,170", **solved))["stale_result"] == ("town",)


@pytest.mark.parametrize(("cyclic", "price", "given_mw"), [(True, 0, 0), (True, 100, 0), (False, 0, 30)])
def test_a_store_in_one_snapshot_gives_only_what_it_need_not_buy_back(load, cyclic, price, given_mw):
    header = "name,bus,carrier,p_nom,max_hours,state_of_charge_initial,cyclic_state_of_charge,marginal_cost"
    system = load(storage_units=f"{header}\nbat,b,battery,100,4,30,{cyclic},{price}")
    assert cost(system) == 10 * 200  # unlike in PyPSA, a charge with no price is no free fuel
    assert cost(system.replace_unit("bat", energy_cost=1)) == 10 * (200 - given_mw) + given_mw


def test_a_reservoir_has_only_its_inflow(load):
    dam = "name,bus,p_nom,p_min_pu,carrier,max_hours,inflow\ndam,b,100,0,Storage Hydro,10,40"
    system = load(storage_units=dam, snapshots=hours(0, 1))
    assert (system.units[2].type, cost(system), cost(system, True)) == ("hydro", 1600, 3200)


def test_a_unit_runs_only_within_its_lifetime(load):
    system = load(
        generators=GENERATORS.format(",build_year,lifetime", ",1990,50", ",2040,inf"),
        snapshots=",period,timestep,objective\n0,2030,2030-01-01,1\n1,2040,2030-01-01,1",
        loads__p_set=",town\n0,100\n1,200",
    )
    assert (system.unit_names, system.load_mw) == (["dear"], 200)


def test_links_from_a_fuel_and_round_a_store_are_units(load):
    system = load(
        buses="name,v_nom,carrier\na,380,AC\nb,380,AC\nfuel,1,gas\ncells,1,battery",
        generators=FILES["generators"] + "\nwell,fuel,1000,gas,2",
        stores="name,bus,e_nom,e_cyclic\nbank,cells,100,True",
        links="name,bus0,bus1,carrier,p_nom,efficiency\ncc,fuel,b,CCGT,200,0.5\nin,b,cells,,30,0.9\nout,cells,b,,50,0.8",
    )
    plant, store = system.units[2:]
    assert (plant.type, plant.p_max_mw, cost(system)) == ("ccgt", 100, 100 * 4 + 100 * 10)
    assert (store.type, store.p_min_mw, store.p_max_mw, store.energy_mwh) == ("battery", -30, 40, 80)


def test_what_is_not_applied_or_unknown_is_named(load):
    generators = GENERATORS.format(",e_sum_max,colour,capital_cost", ",50,red,9", ",inf,,9")
    named = codes(load(generators=generators, global_constraints="name,constant\nco2,0"))
    assert (named["field_not_read"], named["unknown_field"]) == (("cheap",), ("generators.colour",))
    assert named["tables_not_read"] == ("global_constraints",)


def test_netcdf_without_its_libraries_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    (tmp_path / "net.nc").write_bytes(b"")
    with pytest.raises(dynsr.InputError, match=r"dynsr\[netcdf\].*export_to_csv_folder"):
        dynsr.load(tmp_path / "net.nc")


def test_components_may_share_a_name(load):
    system = load(storage_units="name,bus,p_nom,carrier\ndear,b,10,battery")
    assert system.unit_names == ["cheap", "dear", "dear (storage)"]


def test_a_damaged_folder_loads_or_is_refused_and_never_crashes(load):
    files = FILES | {
        "snapshots": hours(0, 1),
        "buses": "name,v_nom,carrier\na,380,AC\nb,380,AC\nfuel,1,gas\ncells,1,battery",
        "generators": GENERATORS.format(",p_set,sign,ramp_limit_up", ",,1,0.5", ",20,1,"),
        "transformers": "name,bus0,bus1,x,b,s_nom,tap_ratio,tap_side\nt,a,b,0.1,0.01,100,1.1,1",
        "storage_units": "name,bus,p_nom,max_hours,inflow,efficiency_dispatch\ndam,b,10,4,2,0.9",
        "stores": "name,bus,e_nom\nbank,cells,100",
        "links": "name,bus0,bus1,p_nom,efficiency\ncc,fuel,b,200,0.5\nin,b,cells,30,1\nout,cells,b,50,0.8",
        "loads__p_set": ",town\n0,100\n1,200",
        "generators__p_max_pu": ",cheap\n0,1\n1,0.9",
    }
    chance, refused = random.Random(3), 0
    for _ in range(ROUNDS):
        name = chance.choice(list(files))
        cells = re.split("([,\n])", files[name])
        cells[chance.randrange(0, len(cells), 2)] = chance.choice(["", "0", "-1", "x", "inf", "a", "1\n1"])
        try:
            load(**files | {name: "".join(cells)})
        except dynsr.InputError:
            refused += 1
    assert 0.2 * ROUNDS < refused < 0.9 * ROUNDS


COAL = "name,bus,p_nom,carrier,marginal_cost,{}\ncoal,a,{}\ngas,a,100,gas,40"


@pytest.mark.parametrize(
    ("columns", "coal", "step_h", "loads_mw", "expected"),
    [
        ("p_min_pu,committable,min_up_time", "60,coal,70,0.5,True,5", 1, [50] * 8, 19_600),
        ("ramp_limit_up", "100,coal,10,0.2", 2, [10, 80, 80, 80, 80, 80, 20, 20], 14_400),
        ("ramp_limit_down,p_init", "100,coal,70,0.2,50", 1, [50] * 3, 6000 + 30 * (30 + 10)),
        (
            "committable,down_time_before,min_down_time,ramp_limit_start_up,start_up_cost",
            "100,coal,10,True,1,2,0.3,50",
            1,
            [50] * 3,
            6000 - 30 * (30 + 50) + 50,
        ),
    ],
)
def test_ramps_and_the_state_before_the_first_snapshot(load, columns, coal, step_h, loads_mw, expected):
    system = load(
        generators=COAL.format(columns, coal),
        snapshots=hours(*range(0, step_h * len(loads_mw), step_h), weight=step_h),
        loads__p_set="\n".join([",town", *(f"{n},{mw}" for n, mw in enumerate(loads_mw))]),
    )
    assert cost(system, over_series=True) == expected
