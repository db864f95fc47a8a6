"""Made-up results, shaped like real ones, at any size and with awkward names. Their numbers mean nothing."""

import numpy as np
import pandas as pd
import pytest

from dynsr.dispatching.results import Comparison, Dispatch
from dynsr.model import Branch, Bus, Note, OperatingPoint, SheddingStage, System, Unit
from dynsr.planning.results import Factors, Requirement, Study
from dynsr.simulation.results import Simulation

AWKWARD = [
    "$x_1$",
    "_a",
    r"$\frac$",
    "</script><script>alert('1\")</script><!--\a",
    "[/bold]",
    "Central Térmica " * 5,
]
NOTES = tuple(map(Note.of, ("Inertias are <b>typical</b>.", "Warning: the loop <i>did not</i> converge.")))
TIME_S = np.linspace(0, 30, 121)


def made_up_study(units, buses):
    names = (AWKWARD + [f"G{index}" for index in range(units)])[:units]
    system = System(
        name="<u>Made up</u>",
        units=tuple(Unit(unit=name, bus="0", type="gas", p_max_mw=100, energy_cost=30) for name in names),
        buses=tuple(Bus(bus=str(index), load_mw=1000 / buses) for index in range(buses)),
        branches=tuple(Branch("0", str(index), 0.1) for index in range(1, buses)),
        ufls=tuple(
            SheddingStage(stage=str(hz), threshold_hz=hz, load_pct=5, delay_s=0.1)
            for hz in (59.2, 58.8, 58.4)
        ),
    )
    methods = ["equal", "economic", "dynamic"]
    dispatches = {method: _dispatch(system, method, seed) for seed, method in enumerate(methods)}
    rows = [{"method": m, **d.summary, "status": "ok"} for m, d in dispatches.items()]
    table = pd.DataFrame([*rows, {"method": "largest-unit", "status": "short of 12 MW"}])
    factors = pd.DataFrame(
        {
            "unit": names,
            "capacity_response": np.linspace(0, 1, units),
            "node_factor": np.linspace(0.9, 1.1, units),
        }
    )
    worst = {method: _simulation(system, names[index : index + 1]) for index, method in enumerate(methods)}
    return Study(
        system,
        Comparison(system, table, dispatches, "dynamic", NOTES),
        _requirement(system),
        Factors(system, factors, 10.0),
        _simulation(system, names),
        worst,
        NOTES,
    )


def _simulation(system, trips):
    depth_hz = np.array([0.9 ** system.unit_index[name] for name in trips])
    outages = pd.DataFrame({"outage": trips, "loss_mw": 80 * depth_hz, "nadir_hz": 60 - depth_hz})
    outages = outages.assign(
        nadir_time_s=4.0,
        rocof_hz_s=-0.5,
        final_hz=59.9,
        peak_hz=60.0,
        swing_hz=0.0,
        collapsed=False,
        probability=1e-3,
        credible=True,
    )
    outages["shed_mw"] = 50.0 * (depth_hz > 0.8)
    dip = TIME_S / 4 * np.exp(1 - TIME_S / 4)
    frequency = pd.DataFrame(
        {"time_s": TIME_S} | {n: 60 - d * dip for n, d in zip(trips, depth_hz, strict=True)}
    )
    rise = 1 - np.exp(-TIME_S / 5)
    power = pd.DataFrame(
        {"time_s": TIME_S} | {n: 10 * rise / (2 + i) for i, n in enumerate(system.unit_names)}
    )
    return Simulation(system, outages, frequency, power if len(trips) == 1 else None)


def _dispatch(system, method, seed):
    random = np.random.default_rng(seed)

    def frame(key, names, columns):
        return pd.DataFrame({key: names} | {c: random.uniform(1, 9, len(names)) for c in columns.split()})

    money = "cost energy_revenue reserve_revenue lost_opportunity make_whole profit"
    money += " inertia_mws inertia_price size_price stored_mwh"
    units = frame("unit", system.unit_names, f"p_mw reserve_mw energy_price reserve_price {money}")
    buses = frame("bus", list(system.bus_index), "load_mw load_price price_losses price_congestion")
    buses = buses.assign(price_energy=30.0, price=30 + buses["price_losses"] + buses["price_congestion"])
    summary = {
        "operating_cost": 30_000.0 + 20 * seed,
        "reserve_mw": units["reserve_mw"].sum(),
        "losses_mw": 0.0,
        "expected_shed_mw": 0.3 - 0.1 * seed,
        "interruption_cost": 300.0 - 100 * seed,
        "total_cost": 30_300.0 - 80 * seed,
        "worst_nadir_hz": 59.0,
        "worst_outage": system.unit_names[0],
        "worst_rocof_hz_s": -0.7,
        "worst_settled_hz": 59.9,
        "sheds_per_year": 9.0,
        "worst_corner_nadir_hz": 58.9,
        "collapses": 0,
        "outages_that_shed": 3,
        "with_uncertainty": True,
        "allow_collapse": False,
        "inertia_mws": 4000.0,
        "with_losses": True,
        "model": "uniform",
        "max_peak_hz": None,
        "worst_peak_hz": 60.0,
        **{
            f"worst_{figure}_outage": system.unit_names[1]
            for figure in ("rocof", "settled", "corner", "peak")
        },
    }
    return Dispatch(
        system,
        method,
        OperatingPoint.of(system, units["p_mw"].to_numpy(), units["reserve_mw"].to_numpy()),
        units.assign(bus="0", type="gas", reserve_down_mw=0.0, reserve_down_price=0.0),
        buses,
        frame("from_bus", ["0"], "flow_mw rating_mw congestion_price").assign(to_bus="1"),
        _simulation(system, system.unit_names).outages.assign(
            sheds_per_year=1.0, mean_shed_mw=5.0, worst_corner_nadir_hz=58.9, worst_corner_collapsed=False
        ),
        summary,
        NOTES,
        pd.DataFrame({"frequency_hz": [59.9, 59.2, 58.8], "per_year": [30.0, 9.0 - seed, 0.0]}),
    )


def _requirement(system):
    mw = np.arange(0.0, 200, 10)
    shed_mw = np.exp(-mw / 40).round(1)
    curve = pd.DataFrame({"reserve_pct": mw / 10, "reserve_mw": mw, "effective_reserve_mw": mw / 2})
    curve = curve.assign(
        expected_shed_mw=shed_mw, interruption_cost=750 * shed_mw, operating_cost=30_000 + 3 * mw
    )
    curve["total_cost"] = curve["interruption_cost"] + curve["operating_cost"]
    summary = {**curve.loc[curve["total_cost"].idxmin()], "fit_error_mw": 0.1, "fit_rms_mw": 0.05}
    frontier = curve.iloc[[0, 5, -1]].assign(
        sheds_per_year=[30.0, 9.0, 0.0], outages_that_shed=[5, 3, 0], recommended=[False, True, False]
    )
    return Requirement(system, curve, curve.iloc[[0, 5, 13, -1]], summary, frontier=frontier)


@pytest.fixture(scope="session")
def awkward_study():
    return made_up_study(units=8, buses=3)


@pytest.fixture(scope="session")
def large_study():
    return made_up_study(units=500, buses=2000)
