"""Time the network model: beside ANDES on NPCC 140, and against the size of the grid. Needs the public data.

All times are processor seconds, and dynsr's include its power flow and the second run that checks the step.
ANDES' is its time-domain run alone, at its own default step of 1/30 s.
"""

import subprocess
import time
import tracemalloc

import numpy as np

import dynsr
from dynsr.dynamics.network import kernel, switches
from dynsr.dynamics.network.areas import Lane
from dynsr.simulation.network import NetworkSimulator
from dynsr.simulation.simulate import own_point
from studies.places import DATA, ROOT, python_with
from studies.validation.network import load_case

HORIZON_S, UNIT, SAMPLED = 20.0, "21-1", 16
_PEER = """
import sys, time
from pathlib import Path
from studies.validation import andes_trips as peer
for _ in range(2):
    grid = peer.prepared(Path(sys.argv[1]), "npcc140", sys.argv[2], "IZ")
    start = time.process_time()
    assert grid.TDS.run()
    print("seconds", (time.process_time() - start) * peer.HORIZON_S / grid.TDS.config.tf)
"""


def andes_s(python: str) -> float:
    command = [python, "-c", _PEER, str(DATA), UNIT]
    lines = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    return min(float(line.split()[1]) for line in lines if line.startswith("seconds"))


def least_s(work, repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times_s.append(time.process_time() - start)
    return min(times_s)


def simulate(system: dynsr.System, trip: str | list[str], traces: bool = True):
    return dynsr.simulate(
        system, trip, horizon_s=HORIZON_S, model="network", conventions="andes", traces=traces
    )


def beside_andes(python: str) -> list[dict]:
    system, theirs_s = load_case(DATA, "npcc140"), andes_s(python)
    outages = len(simulate(system, "all").outages)
    times_s = {
        f"all {outages} outages": (
            least_s(lambda: simulate(system, "all")) / outages,
            "100 or more; aim at 300",
        ),
        "one outage alone": (least_s(lambda: simulate(system, UNIT, traces=False)), "100 or more"),
        "one outage alone, with every trace": (least_s(lambda: simulate(system, UNIT)), ""),
    }
    return [
        {
            "work": f"The network model on NPCC 140 for 20 s, {work}: {1000 * ours_s:.3g} ms an outage",
            "beside": f"ANDES on the same model: {theirs_s:.2g} s an outage",
            "ratio": theirs_s / ours_s,
            "goal": goal,
        }
        for work, (ours_s, goal) in times_s.items()
    ]


def by_size(case: str) -> tuple[int, float, float, float]:
    """Buses; seconds an outage with its step checked, and at 20 ms alone; and the most MB allocated."""
    system = load_case(DATA, case)
    running = [unit.unit for unit in system.units if unit.p_mw]
    names = [running[k] for k in np.linspace(0, len(running) - 1, SAMPLED).astype(int)]
    tracemalloc.start()
    simulate(system, names[:4])
    most_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    at = NetworkSimulator(system, HORIZON_S).at(own_point(system))
    runner, runs = at.runner, [[Lane([switches.of_event(at.case, dynsr.Event(name))])] for name in names]
    checked_s, fixed_s = (
        least_s(lambda: runner.run(runs), 1),
        least_s(lambda: runner.run_once(runs, kernel.SAMPLE_LEVEL), 2),
    )
    return len(system.buses), checked_s / SAMPLED, fixed_s / SAMPLED, most_mb


def measure() -> list[dict]:
    if not DATA.is_dir():
        return []
    rows = beside_andes(python) if (python := python_with("andes")) else []
    buses, _, fixed_s, _ = by_size("npcc140")
    for case in ("wecc240", "activsg500_v23", "activsg2000"):
        more, checked_s, longer_s, most_mb = by_size(case)
        work = f"An outage on {more:,} buses: {1000 * longer_s:.3g} ms at a step of 20 ms"
        rows.append(
            {
                "work": f"{work}, {1000 * checked_s:.3g} ms checked, {most_mb:.0f} MB",
                "beside": f"NPCC 140 at that step: {1000 * fixed_s:.2g} ms",
                "ratio": longer_s / fixed_s,
                "goal": f"about {more / buses:.2g}, within 2 GB",
            }
        )
    return rows
