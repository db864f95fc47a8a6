"""Compute reference trips with ANDES, another network simulator. Needs the `peers` extra.

Writes results/andes-runs/CASE_BUS-ID_LOAD.csv, for the names given or for all: the centre of inertia of the
survivors, every speed and every voltage, after that unit trips at 0 s. A run that ANDES cannot finish is
written as far as it got. Active load is at constant impedance (Z), current (IZ) or power (PZ), and reactive
load at constant impedance.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from studies.places import DATA, ROOT, require_data

RUNS = ROOT / "results" / "andes-runs"
CASES = {
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
    "npcc140": ("npcc140/npcc.raw", "npcc140/npcc_full.dyr"),
    "wecc179": ("wecc179/wecc.raw", "wecc179/wecc_full.dyr"),
}
# Every n-th unit in the raw file's order, so that none is chosen for how well it agrees.
CHOSEN = (
    ("ieee14", "PZ", 1),
    ("kundur", "Z", 1),
    ("kundur", "IZ", 2),
    ("npcc140", "IZ", 6),
    ("wecc179", "Z", 10),
)
TRIP_S, HORIZON_S, SAMPLE_S, STEP_S = 1.0, 20.0, 0.05, 0.0125


def load_case(data: Path, case: str):
    import andes

    andes.config_logger(stream_level=50)
    raw, dyr = (str(data / "psse" / name) for name in CASES[case])
    return andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)


def machines(grid) -> dict[str, tuple]:
    """(model, position) of each machine, by the name BUS-ID."""
    found = {}
    for model in (grid.GENROU, grid.GENCLS):
        for position, (bus, generator) in enumerate(zip(model.bus.v, model.gen.v, strict=True)):
            machine_id = str(grid.StaticGen.get("subidx", generator)).strip().removesuffix(".0")
            found[generator] = (f"{bus}-{machine_id}", (model, position))
    return dict(found[generator] for generator in sorted(found))


def prepared(data: Path, case: str, unit: str, load: str = "PZ"):
    """The case with its power flow solved and the trip scheduled."""
    grid = load_case(data, case)
    model, position = machines(grid)[unit]
    return schedule(grid, "SynGen", [model.idx.v[position]], load, HORIZON_S)


def schedule(grid, kind: str, devices, load: str, horizon_s: float):
    grid.Toggle.u.v[:] = [0] * grid.Toggle.n
    for device in devices:
        grid.add("Toggle", model=kind, dev=device, t=TRIP_S)
    grid.setup()
    grid.PQ.config.p2p, grid.PQ.config.p2i, grid.PQ.config.p2z = (
        float(load == kind) for kind in ("PZ", "IZ", "Z")
    )
    grid.PQ.config.q2q, grid.PQ.config.q2i, grid.PQ.config.q2z = 0.0, 0.0, 1.0
    grid.PFlow.run()
    grid.TDS.config.tf, grid.TDS.config.no_tqdm, grid.TDS.config.criteria = TRIP_S + horizon_s, 1, 0
    return grid


def trip(data: Path, case: str, unit: str, load: str) -> pd.DataFrame:
    grid = prepared(data, case, unit, load)
    # ANDES keeps a machine that is out of service, at a speed of 0.
    survivors = {
        name: (model, k)
        for name, (model, k) in machines(grid).items()
        if name != unit and grid.StaticGen.get("u", model.gen.v[k])
    }
    grid.TDS.config.tstep, grid.TDS.config.tol = STEP_S, 1e-6
    grid.TDS.run()
    series = grid.dae.ts

    inertia = np.array([model.M.v[k] for model, k in survivors.values()])
    speeds_hz = grid.config.freq * series.x[:, [model.omega.a[k] for model, k in survivors.values()]]
    columns = {"coi_hz": speeds_hz @ inertia / inertia.sum()}
    columns |= {f"speed_{name}_hz": speed_hz for name, speed_hz in zip(survivors, speeds_hz.T, strict=True)}
    columns |= {
        f"voltage_{bus}_pu": series.y[:, at] for bus, at in zip(grid.Bus.idx.v, grid.Bus.v.a, strict=True)
    }
    time_s = np.arange(int((series.t[-1] - TRIP_S) / SAMPLE_S + 1e-6) + 1) * SAMPLE_S
    sampled = {name: np.interp(time_s + TRIP_S, series.t, values) for name, values in columns.items()}
    return pd.DataFrame({"time_s": time_s, **sampled}).round(7)


def main(names: list[str]) -> None:
    require_data()
    RUNS.mkdir(parents=True, exist_ok=True)
    names = names or [
        f"{case}_{unit}_{load}"
        for case, load, every in CHOSEN
        for unit in list(machines(load_case(DATA, case)))[every - 1 :: every]
    ]
    for name in names:
        table = trip(DATA, *name.split("_"))
        table.to_csv(RUNS / f"{name}.csv", index=False)
        print(name, f"reaches {table.time_s.iloc[-1]:g} s, nadir {table.coi_hz.min():.4f} Hz", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
