"""Time an outage of NPCC 140, beside ANDES. Needs the `peers` extra.

ANDES solves a fuller model: the network, every rotor and the exciters. So the ratio is what one uniform
frequency saves, not a race between integrators. Both are timed in processor seconds, over all threads.
"""

import subprocess
import time

import dynsr
from studies.places import DATA, ROOT, python_with
from studies.validation.traces import load_case

SAMPLED_UNITS = ("21-1", "54-2")
GOAL = 5000
_PEER = """
import sys, time
from pathlib import Path
from studies.validation import andes_trips as peer
for unit in sys.argv[2:]:
    grid = peer.prepared(Path(sys.argv[1]), "npcc140", unit)
    start = time.process_time()
    assert grid.TDS.run()
    print("seconds", time.process_time() - start)
"""


def andes_s_per_outage(python: str) -> float:
    """The time-domain run alone, without reading the case or its power flow."""
    command = [python, "-c", _PEER, str(DATA), *SAMPLED_UNITS]
    lines = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    return min(float(line.split()[1]) for line in lines if line.startswith("seconds"))


def dynsr_s_per_outage() -> float:
    system, times_s = load_case(DATA, "npcc140"), []
    for _ in range(5):
        start = time.process_time()
        outages = len(dynsr.simulate(system, trip="all").outages)
        times_s.append((time.process_time() - start) / outages)
    return min(times_s)


def measure() -> list[dict]:
    if not DATA.is_dir() or not (python := python_with("andes")):
        return []
    theirs_s, ours_s = andes_s_per_outage(python), dynsr_s_per_outage()
    return [
        {
            "work": f"NPCC 140, all outages, 30 s each: {1000 * ours_s:.2g} ms an outage",
            "beside": f"ANDES, a fuller model with network and exciters: {theirs_s:.2g} s an outage",
            "ratio": theirs_s / ours_s,
            "goal": f"{GOAL:,} or more",
        }
    ]
