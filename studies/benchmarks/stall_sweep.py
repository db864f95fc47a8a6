"""Does any small system take far longer than the rest? The arguments are [COUNT [JOB]].

The systems are generated: diesels of little inertia, a battery with a tight droop or a trigger, and relays.
JOB is a method of `dispatch`, or `study`.
"""

import sys
import time

import numpy as np

import dynsr
from dynsr import Bus, Governor, SheddingStage, System, Unit


def island(seed: int) -> System:
    rng, units = np.random.default_rng(seed), []
    for k in range(rng.integers(3, 8)):
        p_max_mw, cost = float(rng.choice([1, 2.5, 4])), float(rng.uniform(200, 240))
        machine = {"mva": 1.25 * p_max_mw, "h_s": float(rng.uniform(0.4, 2.5)), "outage_prob": 1e-3}
        running = {"p_min_mw": 0.3 * p_max_mw, "no_load_cost": 18 * p_max_mw}
        units.append(Unit(f"Diesel {k + 1}", "1", "diesel", p_max_mw, cost, **machine, **running))
    load_mw = float(rng.uniform(0.4, 0.7) * sum(unit.p_max_mw for unit in units))
    units.append(Unit("Solar", "1", "solar", float(rng.uniform(0.01, 0.5)) * load_mw, 0, outage_prob=0))
    size_mw, kind = float(rng.uniform(0.05, 0.6)) * load_mw, rng.integers(3)
    store = {"p_min_mw": -size_mw, "energy_mwh": size_mw, "outage_prob": 0}
    store |= [{}, {"h_s": float(rng.uniform(1, 5))}, {"trigger_hz": 49.5, "trigger_delay_s": 0.1}][kind]
    units.append(Unit("Battery", "1", "battery", size_mw, 220, **store))
    droop = {"R": float(rng.choice([0.005, 0.01, 0.04])), "T": float(rng.choice([0.02, 0.1, 0.3]))}
    governors = () if kind == 2 else (Governor("Battery", "inverter", droop | {"PMAX": 1.0, "PMIN": -1.0}),)
    delay_s = float(rng.choice([0, 0.1, 0.2]))
    stages = [
        SheddingStage(str(k + 1), 48.8 - 0.4 * k, 10 + 5 * k, delay_s) for k in range(rng.integers(1, 4))
    ]
    settings = {"nominal_hz": 50, "voll_per_mwh": 5000, "governors": governors, "ufls": tuple(stages)}
    return System(tuple(units), (Bus("1", load_mw),), **settings)


def processor_s(system: System, job: str) -> float:
    began_s = time.process_time()
    dynsr.study(system, cache=False) if job == "study" else dynsr.dispatch(system, job, cache=False)
    return time.process_time() - began_s


def main(count: str = "200", job: str = "dynamic") -> None:
    for seed in range(6):  # compiles each kind of governor
        dynsr.dispatch(island(seed), "economic", 0)
    times_s = []
    for seed in range(int(count)):
        times_s.append(processor_s(island(seed), job))
        print(f"{seed}: {times_s[-1]:.2f} s", flush=True)
    median_s, slowest = np.median(times_s), int(np.argmax(times_s))
    print(
        f"The median is {median_s:.2f} s. Seed {slowest} takes {times_s[slowest] / median_s:.1f} times that."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
