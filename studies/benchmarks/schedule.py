"""A day of RTS-GMLC as a plain unit commitment, beside PyPSA with the same solver, gap and data.

Times are CPU seconds.
"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from studies.places import ROOT, RTS_GMLC, python_with

DAY, GAP = "2020-07-15", 0.01


def plain(system):
    """What both can state: one cost slope a unit, ramps on thermal units, fixed links, no interruptions."""
    from dynsr.model.topology import link_infeeds_mw

    timed = {name for kind, (names, _) in system.series.profiles.items() for name in names if kind != "load"}
    units = [
        replace(u, ramp_mw_per_min=None) if u.unit in timed or u.type == "battery" else u
        for u in system.units
    ]
    thermal = {u.unit for u in units if u.start_cost > 0}
    infeeds_mw = link_infeeds_mw(system, [link.p_mw for link in system.links])
    buses = tuple(
        replace(b, injection_mw=b.injection_mw + mw) for b, mw in zip(system.buses, infeeds_mw, strict=True)
    )
    return system.replace(units=tuple(units), buses=buses, links=(), costs=(), voll_per_mwh=0), thermal


def data_for_peer(system, thermal):
    hours = [system.at(moment) for moment in pd.date_range(DAY, periods=24, freq="h")]
    return {
        "units": [asdict(u) | {"thermal": u.unit in thermal} for u in system.units],
        "branches": [asdict(branch) for branch in system.branches],
        "loads_mw": [{b.bus: b.load_mw + b.shunt_mw - b.injection_mw for b in hour.buses} for hour in hours],
        "most_mw": [{u.unit: u.p_max_mw for u in hour.units} for hour in hours],
        "least_mw": [{u.unit: u.p_min_mw * u.must_run for u in hour.units} for hour in hours],
    }


def peer_network(data):
    import pypsa

    network = pypsa.Network(snapshots=range(24))
    loads_mw, most_mw, least_mw = (pd.DataFrame(data[key]) for key in ("loads_mw", "most_mw", "least_mw"))
    network.add("Bus", loads_mw.columns)
    network.add("Load", loads_mw.columns, bus=loads_mw.columns, p_set=loads_mw)
    lines = pd.DataFrame(data["branches"]).rename(index=str)
    reactance = lines["x_pu"] * lines["tap"].replace(0, 1)
    network.add(
        "Line",
        lines.index,
        bus0=lines["from_bus"],
        bus1=lines["to_bus"],
        x=reactance,
        s_nom=lines["rating_mw"],
    )
    units = pd.DataFrame(data["units"]).set_index("unit")
    u = units[units["thermal"]]
    ramp, least = (60 * u["ramp_mw_per_min"] / u["p_max_mw"]).clip(upper=1), u["p_min_mw"] / u["p_max_mw"]
    network.add(
        "Generator", u.index, bus=u["bus"], committable=True, p_nom=u["p_max_mw"], p_min_pu=least,
        marginal_cost=u["energy_cost"], stand_by_cost=u["no_load_cost"], start_up_cost=u["start_cost"],
        min_up_time=np.ceil(u["min_up_h"]).astype(int), min_down_time=np.ceil(u["min_down_h"]).astype(int),
        up_time_before=99, p_init=u["p_min_mw"], ramp_limit_up=ramp, ramp_limit_down=ramp,
        ramp_limit_start_up=ramp.clip(lower=least), ramp_limit_shut_down=ramp.clip(lower=least),
    )  # fmt: skip
    u = units[~units["thermal"] & (units["type"] != "battery") & (units["p_max_mw"] > 0)]
    network.add(
        "Generator", u.index, bus=u["bus"], p_nom=1.0, marginal_cost=u["energy_cost"],
        p_min_pu=least_mw[u.index], p_max_pu=most_mw[u.index],
    )  # fmt: skip
    for name, u in units[units["type"] == "battery"].iterrows():
        network.add(
            "StorageUnit", name, bus=u["bus"], p_nom=u["p_max_mw"], max_hours=u["energy_mwh"] / u["p_max_mw"],
            efficiency_store=u["efficiency_pct"] / 100, state_of_charge_initial=u["stored_mwh"],
            state_of_charge_set=pd.Series([None] * 23 + [u["stored_mwh"]], dtype=float),
        )  # fmt: skip
    return network


def peer(path):
    network = peer_network(json.loads(path.read_text()))
    began_s = time.process_time()
    network.optimize(solver_name="highs", solver_options={"mip_rel_gap": GAP, "threads": 1})
    path.write_text(json.dumps([network.objective, time.process_time() - began_s]))


def measure() -> list[dict]:
    import dynsr

    if not RTS_GMLC.is_dir() or not (python := python_with("pypsa")):
        return []
    system, thermal = plain(dynsr.load(RTS_GMLC))
    initial = pd.DataFrame({"unit": u.unit, "p_mw": u.p_min_mw * (u.unit in thermal)} for u in system.units)
    dynsr.simulate(system)  # compiles the kernel
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.process_time()
        ours = dynsr.schedule(
            system, DAY, initial=initial, losses=False, look_ahead_h=0, mip_gap=GAP, store=folder
        )
        ours_s, cost = time.process_time() - began_s, ours.summary["operating_cost"]
        path = Path(folder) / "peer.json"
        path.write_text(json.dumps(data_for_peer(system, thermal)))
        done = subprocess.run(
            [python, "-m", __spec__.name, str(path)], cwd=ROOT, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"PyPSA failed:\n{done.stderr}")
        peer_cost, peer_s = json.loads(path.read_text())
    return [
        {
            "work": f"The cost of a day of RTS-GMLC ({cost:,.0f} $)",
            "beside": f"PyPSA's ({peer_cost:,.0f} $)",
            "ratio": cost / peer_cost,
            "goal": f"within {GAP} of 1",
        },
        {
            "work": f"That day committed, priced, simulated and audited ({ours_s:.1f} s)",
            "beside": f"PyPSA's commitment alone ({peer_s:.1f} s)",
            "ratio": ours_s / peer_s,
            "goal": "at most 1",
        },
    ]


if __name__ == "__main__":
    peer(Path(sys.argv[1]))
