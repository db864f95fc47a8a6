"""All outages through `dynsr.simulate`, beside solve_ivp with a NumPy right-hand side, on generated fleets.

The peer is written out by hand for steam units, with no blocks, relays or events, and runs at the loosest
tolerance that keeps its nadirs within 1 mHz. That is far quicker than dynsr's own reference integrator,
which is timed too, on a mixed fleet.
"""

import os
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from scipy.integrate import solve_ivp

import dynsr
from dynsr.dynamics.governors import MODELS
from dynsr.model.typical import TYPICAL
from dynsr.model.words import counted

SAMPLED_OUTAGES, ROUNDS = 10, 25
TIME_S = np.linspace(0, 30, 1501)


def fleet(units: int, types: tuple[str, ...] = ("steam",)) -> dynsr.System:
    rng, rows, governors = np.random.default_rng(units), [], []
    for index in range(units):
        name, kind, size_mw = f"G{index}", types[index % len(types)], rng.uniform(50, 500)
        p_mw = size_mw * rng.uniform(0.6, 0.95)
        reserve_mw = (size_mw - p_mw) * rng.uniform(0, 0.4)
        rows.append(
            dynsr.Unit(name, "1", kind, size_mw, 20, h_s=rng.uniform(3, 7), p_mw=p_mw, reserve_mw=reserve_mw)
        )
        model = MODELS[TYPICAL[kind].governor]
        values = {
            key: x * rng.uniform(0.7, 1.3) if key[0] == "T" else x for key, x in model.typical(1).items()
        }
        governors.append(dynsr.Governor(name, model.name, values | model.limits_for(1)))
    load = dynsr.Bus("1", sum(unit.p_mw for unit in rows))
    return dynsr.System(tuple(rows), (load,), governors=tuple(governors))


def peer_nadirs_hz(system: dynsr.System, tolerance: float) -> np.ndarray:
    mva, count = system.column("p_max_mw"), len(system.units)
    droop, t1, t2, t3 = (
        np.array([g.parameters[key] for g in system.governors]) for key in ("R", "T1", "T2", "T3")
    )
    p_mw, high, lead = system.column("p_mw"), system.column("reserve_mw") / mva, t2 / t3
    low = -p_mw / mva

    def rates(time_s, states, weight, inertia, loss_mw):
        speed, valve, reheat = states[0], states[1 : count + 1], states[count + 1 :]
        opening = (-speed / droop - valve) / t1
        opening *= np.where(opening > 0, valve < high, valve > low)
        gap = np.minimum(np.maximum(valve, low), high) - reheat
        net_mw = weight @ (reheat + lead * gap) - loss_mw - system.load_mw * speed
        return np.concatenate([[net_mw / inertia], opening, gap / t3])

    nadirs_hz, inertia_mws = [], system.inertia_mws
    for unit in range(SAMPLED_OUTAGES):
        left = np.arange(count) != unit
        data = (mva * left, 2 * inertia_mws @ left, p_mw[unit])
        start = np.zeros(2 * count + 1)
        run = solve_ivp(
            rates, (0, 30), start, t_eval=TIME_S, args=data, rtol=tolerance, atol=tolerance / 1000
        )
        nadirs_hz.append(60 * (1 + run.y[0].min()))
    return np.array(nadirs_hz)


def best_time_s(work: Callable[[], object], repeats: int) -> float:
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def outage_time_s(system: dynsr.System, threads: int, repeats: int = 5) -> float:
    before = os.environ.get("DYNSR_THREADS", "")
    os.environ["DYNSR_THREADS"] = str(threads)
    try:
        return best_time_s(lambda: dynsr.simulate(system, "all"), repeats) / len(system.units)
    finally:
        os.environ["DYNSR_THREADS"] = before


def rows_for(units: int, threads: int, goal: int) -> list[dict]:
    steam, mixed = fleet(units), fleet(units, ("steam", "hydro", "gas"))
    nadirs_hz = dynsr.simulate(steam).outages["nadir_hz"][:SAMPLED_OUTAGES]
    tolerance = next(
        t for t in (1e-3, 1e-4, 1e-5, 1e-6) if abs(peer_nadirs_hz(steam, t) - nadirs_hz).max() < 1e-3
    )
    names = mixed.unit_names[:SAMPLED_OUTAGES]
    by_hand = partial(peer_nadirs_hz, steam, tolerance)
    reference = partial(dynsr.simulate, mixed, names, integrator="reference")
    cases = (
        ("steam", steam, f"solve_ivp by hand, rtol {tolerance:g}", by_hand, ROUNDS),
        ("mixed", mixed, "the reference integrator", reference, 3),
    )
    return [
        {
            "work": f"An outage of {units} {kind} units, {counted(threads, 'thread')}",
            "beside": beside,
            # In turns, since a shared machine's speed drifts.
            "ratio": median(
                best_time_s(peer, 1) / SAMPLED_OUTAGES / outage_time_s(system, threads) for _ in range(rounds)
            ),
            "goal": f"{goal} or more",
        }
        for kind, system, beside, peer, rounds in cases
    ]


def measure() -> list[dict]:
    growth = outage_time_s(fleet(1300), 2, 3) / outage_time_s(fleet(130), 2)
    scaling = {
        "work": "An outage of 1,300 units",
        "beside": "130 units (time)",
        "ratio": growth,
        "goal": "about 10",
    }
    return [*rows_for(70, 1, 100), *rows_for(70, 2, 300), *rows_for(130, 2, 300), scaling]
