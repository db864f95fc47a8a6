"""Secure days beside release a1ceaeb: RTS-GMLC, a GENERATED fleet of 300 units, and an island's weeks.

`python -m studies.benchmarks.commitment WORK [DAY ...]` runs one of them. Times are CPU seconds, and each
run has a process of its own.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from statistics import median

from studies.places import DATA, ROOT, RTS_GMLC

RELEASE, ISLAND = "a1ceaeb", DATA.parent / "cases" / "islands" / "year"
DAYS = [f"2020-{month:02}-{day}" for month in range(1, 13) for day in ("04", "18")]


def varied_fleet(count=300):
    """Each governor's droop and time constants are within 30 % of the typical ones."""
    import numpy as np

    from dynsr.dynamics.fleet import governors_in_use
    from dynsr.dynamics.governors import MODELS
    from studies.seeded import grid, with_day

    rng, system, governors = np.random.default_rng(0), with_day(grid(0, count), 24), []
    for one in governors_in_use(system):
        varied = [
            p.name for p in MODELS[one.model].own_parameters if p.meaning.endswith((", s", "droop, pu"))
        ]
        changes = {name: one.parameters[name] * rng.uniform(0.7, 1.3) for name in varied}
        governors.append(replace(one, parameters=one.parameters | changes))
    return system.replace(governors=tuple(governors))


def run(work, starts):
    """With the dynsr that Python imports. A window's cost includes the look-ahead and the shed load."""
    import dynsr
    from dynsr.scheduling.methods import Planner

    outcome, windows = Planner.outcome, []

    def noted(*given):
        windows.append((plan := outcome(*given)).solution.objective)
        return plan

    Planner.outcome = noted
    system = varied_fleet() if work == "fleet" else dynsr.load(ISLAND if work == "island" else RTS_GMLC)
    if work == "shuffled":
        system = system.replace(units=(*system.units[1::2], *system.units[::2])[::-1])
    limit = {"no_shedding": True} if work == "island" else {"min_nadir_hz": 49.8 if work == "fleet" else 59.3}
    dynsr.dispatch(system.at(system.series.times[0]), "economic", 0)  # compiles the kernel
    for start in starts:
        start, days = (None, int(start)) if start.isdigit() else (start, 1)
        with tempfile.TemporaryDirectory() as store:
            began_s = time.process_time()
            summary = dynsr.schedule(
                system, start, days, workers=1, store=store, cache=False, **limit
            ).summary
        yield {
            "start": start,
            "window": windows[-1],
            **{key: summary[key] for key in ("operating_cost", "optimality_gap", "worst_corner_nadir_hz")},
            "seconds": time.process_time() - began_s,
            "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        }
        windows.clear()


def apart(tree, work, starts):
    env = os.environ | {
        "PYTHONPATH": f"{tree}{os.pathsep}{ROOT}",
        "DYNSR_THREADS": "1",
        "DYNSR_DATA": str(DATA),
    }
    command, rows = [sys.executable, "-P", __file__, "--alone", work, *starts], []
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            print("now" if tree == ROOT else RELEASE, line, end="", file=sys.stderr, flush=True)
            rows.append(json.loads(line))
    if process.returncode:
        raise RuntimeError(f"{work} failed")
    return rows


@contextmanager
def released():
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "archive", RELEASE, "dynsr", "systems"], cwd=ROOT)
        subprocess.run(["tar", "-xC", tree], input=archive, check=True)
        yield tree


def beside_release(work, starts):
    with released() as tree, ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda one: apart(one, work, starts), (ROOT, tree)))


def row(work, beside, ratio, goal):
    return {"work": work, "beside": beside, "ratio": ratio, "goal": goal}


def times(work, now, before, goal):
    now_s, before_s = (sum(one["seconds"] for one in rows) for rows in (now, before))
    return row(f"{work}: {now_s:.0f} s", f"{RELEASE}: {before_s:.0f} s", now_s / before_s, goal)


def rts(days=()):
    now, before = beside_release("rts", days or DAYS)
    for name, figure, goal in (("median", median, "1 or less"), ("widest", max, "1.5 or less")):
        gaps = [100 * figure(one["optimality_gap"] for one in rows) for rows in (now, before)]
        yield row(f"RTS-GMLC's {name} gap, %", f"{RELEASE}: {gaps[1]:.1f}", gaps[0], goal)
    most = max(new["window"] / old["window"] - 1 for new, old in zip(now, before, strict=True))
    yield row("The window that gains least, % dearer", RELEASE, 100 * most, "0 or less")
    yield times(f"{len(now)} days", now, before, "1.25 or less")
    (other,), first = apart(ROOT, "shuffled", [now[0]["start"]]), now[0]
    moved = abs(other["window"] / first["window"] - 1) / first["optimality_gap"]
    yield row(f"What shuffling the units moves {first['start']} by", "its gap", moved, "below 1")


def fleet(_=()):
    (day,) = apart(ROOT, "fleet", ["1"])
    told = f"{day['seconds']:.0f} s, to {day['worst_corner_nadir_hz']:.3f} Hz"
    yield row(f"The gap of 300 units above 49.8 Hz ({told}), %", "", 100 * day["optimality_gap"], "")


def island(days=()):
    now, before = beside_release("island", days or ["28"])
    yield times(f"The island, in {now[0]['peak_mb']} MB", now, before, "0.2 or less")


WORK = {"rts": rts, "fleet": fleet, "island": island}


def measure():
    for work in WORK.values() if ISLAND.is_dir() else [fleet]:
        yield from work()


if __name__ == "__main__":
    alone = sys.argv[1] == "--alone"
    for found in run(sys.argv[2], sys.argv[3:]) if alone else WORK[sys.argv[1]](sys.argv[2:]):
        print(json.dumps(found), flush=True)
