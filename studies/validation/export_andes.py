"""ANDES on exported dispatches, beside dynsr's network model. See docs/methods/validation.md.

Give the names of runs to run only those. ANDES may have an interpreter of its own: PYTHON_WITH_ANDES.
"""

import subprocess
import sys
from pathlib import Path

from studies.places import DATA, ROOT, python_with, require_data
from studies.validation import andes_trips as validation_andes

RUNS = {
    "ieee14": ("ieee14", None, "economic", 75.0),
    "ieee14-light": ("ieee14", 140.0, "largest-unit", None),
    "npcc140": ("npcc140", None, "economic", 2000.0),
}
"""Each with its case, its demand if that is not the file's, its method and its reserve, in MW."""
HORIZON_S = validation_andes.HORIZON_S


def in_andes(raw: str, dyr: str, unit: str) -> None:
    """Prints the nadir, and how far the run got."""
    validation_andes.CASES["exported"] = (raw, dyr)
    table = validation_andes.trip(Path(), "exported", unit, "IZ")
    print(table["coi_hz"].min(), table["time_s"].iloc[-1])


def compared(run: str, python: str) -> dict:
    import dynsr

    case, demand_mw, method, reserve_mw = RUNS[run]
    system = dynsr.load(*(DATA / "psse" / name for name in validation_andes.CASES[case]))
    system = system.with_demand(demand_mw) if demand_mw else system
    dispatch = dynsr.dispatch(system, method, reserve_mw, uncertainty=False)
    paths = dynsr.export_case(dispatch, ROOT / "results" / "exports" / run).paths
    network = {"model": "network", "conventions": "andes", "horizon_s": HORIZON_S, "traces": False}
    outages = dynsr.simulate(system, dispatch=dispatch, **network).outages
    worst = outages.loc[outages[outages["stable"]]["nadir_hz"].idxmin()]
    back = dynsr.simulate(dynsr.load(*paths), worst["outage"], **network).outages.iloc[0]
    command = [python, "-m", "studies.validation.export_andes", "--andes", *map(str, paths), worst["outage"]]
    output = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    nadir_hz, reached_s = map(float, output.split()[-2:])
    drops_hz = [system.nominal_hz - hz for hz in (worst["nadir_hz"], back["nadir_hz"], nadir_hz)]
    return {
        "run": run,
        "stopped": int((~dispatch.point.online).sum()),
        "unstable": int((~outages["stable"]).sum()),
        "outage": worst["outage"],
        "loss_mw": worst["loss_mw"],
        "nadir_time_s": worst["nadir_time_s"],
        **dict(zip(("dispatch_hz", "export_hz", "andes_hz"), drops_hz, strict=True)),
        "gap_pct": 100 * (drops_hz[0] / drops_hz[2] - 1),
        "andes_reached_s": reached_s,
    }


def main(runs: list[str]) -> None:
    import pandas as pd

    require_data()
    if python := python_with("andes"):
        for run in runs or RUNS:
            print(pd.DataFrame([compared(run, python)]).round(4).to_string(index=False), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--andes"]:
        in_andes(*sys.argv[2:])
    else:
        main(sys.argv[1:])
