"""A loss of load on the network model, beside ANDES. Needs the `peers` extra.

Each case loses the whole load of one bus: of those with one load record, the nearest to 5 % of the demand.
Active load is at constant current, and reactive load at constant impedance.
"""

import json
import subprocess
import sys

import numpy as np

from studies.places import DATA, ROOT, python_with, require_data
from studies.validation import andes_trips as peer

CASES, SHARE, HORIZON_S = ("ieee14", "npcc140"), 0.05, 10.0


def in_andes(case: str) -> dict:
    grid = peer.load_case(DATA, case)
    loads, buses = np.array(grid.PQ.p0.v), list(grid.PQ.bus.v)
    alone = [k for k, bus in enumerate(buses) if buses.count(bus) == 1]
    lost = min(alone, key=lambda k: abs(loads[k] - SHARE * loads.sum()))
    peer.schedule(grid, "PQ", [grid.PQ.idx.v[lost]], "IZ", HORIZON_S)
    grid.TDS.config.tstep, grid.TDS.config.tol = peer.STEP_S, 1e-6
    assert grid.TDS.run()
    running = [(model, k) for model, k in peer.machines(grid).values() if model.u.v[k]]
    speeds = grid.dae.ts.x[:, [model.omega.a[k] for model, k in running]]
    centre = np.average(speeds, axis=1, weights=[model.M.v[k] for model, k in running])
    return {"bus": str(buses[lost]), "rise_hz": grid.config.freq * (centre.max() - 1)}


def rise_hz(data, case: str, bus: str) -> float:
    import dynsr  # the peer's interpreter imports this module, and has no dynsr
    from studies.validation.network import load_case

    system = load_case(data, case)
    event = dynsr.Event(loss_mw=-system.buses[system.bus_index[bus]].load_mw, bus=bus)
    result = dynsr.simulate(system, events=[event], horizon_s=HORIZON_S, model="network", conventions="andes")
    return result.outages["peak_hz"][0] - system.nominal_hz


def main() -> None:
    require_data()
    for case in CASES if (python := python_with("andes")) else ():
        command = [python, "-m", "studies.validation.andes_load_loss", case]
        output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
        theirs = json.loads(output.splitlines()[-1])
        ours_hz = rise_hz(DATA, case, theirs["bus"])
        gap_pct = 100 * (ours_hz / theirs["rise_hz"] - 1)
        print(f"{case}, bus {theirs['bus']}: a rise of {ours_hz:.5f} Hz, {gap_pct:+.2f} % from ANDES's")


if __name__ == "__main__":
    print(json.dumps(in_andes(sys.argv[1]))) if sys.argv[1:] else main()
