"""A grid that splits in two on the network model, beside ANDES. Needs the `peers` extra.

IEEE 14 loses its three branches between the two voltage levels. Active load is at constant current, and
reactive load at constant impedance.
"""

import json
import subprocess
import sys

import numpy as np

from studies.places import DATA, ROOT, python_with, require_data
from studies.validation import andes_trips as peer

CASE, OPENED, HORIZON_S = "ieee14", ((4, 7), (4, 9), (5, 6)), 5.0
LAST_BUS_ABOVE = 5


def in_andes() -> list[float]:
    """The furthest that each part's centre of inertia goes from nominal, in Hz."""
    grid = peer.load_case(DATA, CASE)
    ends = [tuple(sorted(pair)) for pair in zip(grid.Line.bus1.v, grid.Line.bus2.v, strict=True)]
    peer.schedule(grid, "Line", [grid.Line.idx.v[ends.index(pair)] for pair in OPENED], "IZ", HORIZON_S)
    grid.TDS.config.tstep, grid.TDS.config.tol = peer.STEP_S, 1e-6
    assert grid.TDS.run()
    found = []
    for above in (True, False):
        own = [(m, k) for m, k in peer.machines(grid).values() if (m.bus.v[k] <= LAST_BUS_ABOVE) == above]
        speeds = grid.dae.ts.x[:, [model.omega.a[k] for model, k in own]]
        centre = np.average(speeds, axis=1, weights=[model.M.v[k] for model, k in own])
        found.append(grid.config.freq * max(centre - 1, key=abs))
    return found


def excursions_hz(data) -> list[float]:
    import dynsr  # the peer's interpreter imports this module, and has no dynsr
    from studies.validation.network import load_case

    system, events = load_case(data, CASE), [f"branch {one}-{other}" for one, other in OPENED]
    result = dynsr.simulate(system, events=events, horizon_s=HORIZON_S, model="network", conventions="andes")
    return [max(hz - system.nominal_hz, key=abs) for hz in result.area_frequency.to_numpy().T[1:]]


def main() -> None:
    require_data()
    if python := python_with("andes"):
        command = [python, "-m", "studies.validation.andes_split", "peer"]
        output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
        for ours, theirs in zip(excursions_hz(DATA), json.loads(output.splitlines()[-1]), strict=True):
            print(f"ANDES {theirs:+.5f} Hz, dynsr {ours:+.5f} Hz: {100 * (ours / theirs - 1):+.2f} %")


if __name__ == "__main__":
    print(json.dumps(in_andes())) if sys.argv[1:] else main()
