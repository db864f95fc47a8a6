"""An integrator written apart from dynsr's, and generated one-bus systems that it can run.

It shares no code with the package: the swing equation, TGOV1 and HYGOV, the relays and the takeover are
stepped here by Euler's rule, from their definitions. Its draws are scrambled Sobol points, squared so that
they crowd towards the worst corner, and weighted to undo that.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.stats import qmc

from dynsr import Bus, Governor, SheddingStage, System, Unit

STEP_S, HORIZON_S = 0.001, 30.0
STEAM = ("R", "T1", "T2", "T3")
HYDRO = ("R", "r", "Tr", "Tf", "Tg", "TW")
BLANK_ROW = dict.fromkeys(("unit", "injection", "share_pct", "below_hz", "above_hz")) | {
    "ramp_s": 0,
    "breaker_s": 0,
}


def generated(seed, count):
    """Generated: steam units, quick and slow, and some hydro, with relays and a high value of lost load."""
    rng = np.random.default_rng([seed, count])
    units, governors = [], []
    for k in range(count):
        size_mw, cost, hydro = rng.uniform(40, 220), rng.uniform(15, 60), rng.random() < 0.2
        bids = {"reserve_cost": cost * rng.uniform(0.03, 0.2), "no_load_cost": rng.uniform(0, 150)}
        plant = {
            "outage_prob": rng.uniform(1e-3, 8e-3),
            "h_s": rng.uniform(3, 7),
            "p_min_mw": size_mw * rng.uniform(0.1, 0.35),
        }
        units.append(Unit(f"G{k}", "1", "hydro" if hydro else "steam", size_mw, cost, **bids, **plant))
        if hydro:
            values = dict(
                zip(HYDRO, (0.05, 0.4, rng.uniform(5, 8), 0.05, 0.5, rng.uniform(0.8, 1.5)), strict=True)
            )
            rest = {"VELM": 10.0, "GMAX": 1.0, "GMIN": 0.0, "At": 1.0, "Dturb": 0.0, "qNL": 0.0}
            governors.append(Governor(f"G{k}", "hygov", values | rest))
        else:
            lag_s = rng.choice([1.5, 5.0, 8.0])
            values = dict(
                zip(STEAM, (rng.uniform(0.04, 0.06), rng.uniform(0.2, 0.5), 0.3 * lag_s, lag_s), strict=True)
            )
            governors.append(Governor(f"G{k}", "tgov1", values | {"VMAX": 1.0, "VMIN": 0.0, "Dt": 0.0}))
    first_hz = 59.3 if count > 12 else 59.0
    return System(
        tuple(units),
        (Bus("1", sum(unit.p_max_mw for unit in units) * rng.uniform(0.55, 0.7)),),
        ufls=tuple(SheddingStage(str(k + 1), first_hz - 0.35 * k, 7, 0.15, 0.1) for k in range(4)),
        governors=tuple(governors),
        name=f"generated {seed}, {count} units",
        voll_per_mwh=float(rng.choice([3000, 8000, 20000])),
    )


@njit(cache=True, error_model="numpy", inline="always")
def _respond(speed, step_s, running, p, bottom, top, weight, hydro, data, states):
    """Steps the governors, and returns the sum of their changes of power, each times its weight."""
    valve, slow, error, gate, flow = states
    change_mw = 0.0
    for u in running:
        if hydro[u]:
            head, droop, transient = (flow[u] / gate[u]) ** 2, data[u, 0], data[u, 1]
            power = head * flow[u]
            order = min(max(slow[u] + error[u] / transient, bottom[u]), top[u])
            rate = (droop * (p[u] - order) - speed - error[u]) / data[u, 3]
            wanted = order + step_s * (rate + error[u] / data[u, 2]) / transient
            error[u] += step_s * rate
            slow[u] = min(max(wanted, bottom[u]), top[u]) - error[u] / transient
            flow[u] += step_s * (1 - head) / data[u, 5]
            gate[u] += step_s * (order - gate[u]) / data[u, 4]
        else:
            power = slow[u] + (valve[u] - slow[u]) * data[u, 2] / data[u, 3]
            slow[u] += step_s * (valve[u] - slow[u]) / data[u, 3]
            wanted = valve[u] + step_s * (p[u] - speed / data[u, 0] - valve[u]) / data[u, 1]
            valve[u] = min(max(wanted, bottom[u]), top[u])
        change_mw += (power - p[u]) * weight[u]
    return change_mw


def _governors(system):
    hydro = np.array([row.model == "hygov" for row in system.governors])
    names = [HYDRO if is_hydro else (*STEAM, "", "") for is_hydro in hydro]
    rows = zip(system.governors, names, strict=True)
    return hydro, np.array([[row.parameters.get(name, 0.0) for name in own] for row, own in rows])


def follow(system, outage, horizon_s, step_s=2e-4):
    """The times and frequencies after a contingency, from the tables' own point. Nothing may collapse."""
    mva, p_mw, hz = system.column("p_max_mw"), system.column("p_mw"), system.nominal_hz
    p, running, weight = p_mw / mva, np.arange(len(mva)), mva.copy()
    ends = p - system.column("reserve_down_mw") / mva, p + system.column("reserve_mw") / mva
    plant = (p, *ends, weight, *_governors(system), (p.copy(), p.copy(), 0 * p, p.copy(), p.copy()))
    stored_mws, load_mw = system.column("h_s") * mva, system.buses[0].load_mw
    rows = [vars(row) for row in system.contingencies if row.outage == outage]
    rows += [
        vars(row) | {"below_hz": row.threshold_hz, "loss_mw": -row.load_pct * load_mw / 100}
        for row in system.ufls
    ]
    rows += map(vars, system.protection)
    rows = [SimpleNamespace(**BLANK_ROW | row, timer_s=0.0, at_s=np.inf) for row in rows]
    start_hz, window = system.initial_hz or hz, round(system.rocof_window_s / step_s)
    trace, inertia = [start_hz], 2 * stored_mws.sum()
    for step in range(round(horizon_s / step_s)):
        now_s, now_hz, lost_mw, damped_mw = step * step_s, trace[-1], 0.0, load_mw
        rocof, shares = abs(now_hz - trace[max(step - window, 0)]) / system.rocof_window_s, {}
        for row in rows:
            if row.at_s == np.inf:
                passed = (row.above_hz or 0) < now_hz < (row.below_hz or np.inf) and rocof >= (
                    row.rocof_hz_s or 0
                )
                row.timer_s = row.timer_s + step_s if passed else 0.0
                row.at_s = now_s + row.breaker_s if row.timer_s > row.delay_s else np.inf
            if now_s < row.at_s:
                continue
            grown = min((now_s - row.at_s) / row.ramp_s, 1.0) if row.ramp_s else 1.0
            if row.injection:
                lost_mw += grown * system.buses[0].injection_mw
            elif row.unit is None:
                lost_mw, damped_mw = lost_mw + grown * row.loss_mw, damped_mw + grown * min(row.loss_mw, 0)
            else:
                u = system.unit_index[row.unit]
                shares[u] = max(shares.get(u, 0), grown * (row.share_pct or 100) / 100)
                if row.share_pct is None:
                    weight[u] = 0.0
                    if grown == 1 and stored_mws[u]:
                        inertia, stored_mws[u] = inertia - 2 * stored_mws[u], 0.0
        speed, lost_mw = (
            (now_hz - start_hz) / hz,
            lost_mw + sum(p_mw[u] * share for u, share in shares.items()),
        )
        net_mw = _respond(speed, step_s, running, *plant) - lost_mw - system.load_damping * damped_mw * speed
        trace.append(now_hz + step_s * hz * net_mw / inertia)
    return step_s * np.arange(len(trace)), np.array(trace)


@njit(cache=True, error_model="numpy")
def _trip(lost, p, top, mva, h, hydro, data, stages, load, damping, delivery, takeover_s, collapse):
    """Returns the MW shed and the lowest speed, per unit. Powers in `p` and `top` are per unit of `mva`."""
    states, bottom = (p.copy(), p.copy(), np.zeros(len(p)), p.copy(), p.copy()), np.zeros(len(p))
    timer, opens_s = np.zeros(len(stages)), np.full(len(stages), np.inf)
    running = np.flatnonzero((p > 0) & (np.arange(len(p)) != lost))
    inertia, lost_mw, speed, lowest, now_s = 2 * (h * mva)[running].sum(), p[lost] * mva[lost], 0.0, 0.0, 0.0
    while True:
        change_mw = _respond(speed, STEP_S, running, p, bottom, top, mva, hydro, data, states)
        shed_mw, timing = 0.0, False
        for k in range(len(stages)):
            if opens_s[k] == np.inf:
                timer[k] = timer[k] + STEP_S if speed < stages[k, 0] else 0.0
                opens_s[k] = now_s + stages[k, 2] if timer[k] >= stages[k, 1] else np.inf
                timing = timing or timer[k] > 0
            shed_mw += stages[k, 3] * (now_s >= opens_s[k])
        replaced = (
            0.0 if now_s < HORIZON_S else min((now_s - HORIZON_S) / takeover_s, 1.0) if takeover_s else 1.0
        )
        net_mw = (
            delivery * change_mw - lost_mw * (1 - replaced) + shed_mw - damping * (load - shed_mw) * speed
        )
        if now_s >= HORIZON_S and net_mw > 0 and not timing:
            return stages[:, 3][opens_s < np.inf].sum(), lowest
        speed, now_s = speed + STEP_S * net_mw / inertia, now_s + STEP_S
        lowest = min(lowest, speed)
        if speed <= collapse:
            return load, collapse


class Verdict(NamedTuple):
    interruption_cost: float
    total_cost: float
    sheds_per_year: float
    worst_corner_nadir_hz: float
    weights: np.ndarray
    """[outage, draw], like the next. They add up to the chance of any outage."""
    nadirs_hz: np.ndarray


def judge(system, p_mw, reserve_mw, draws=256, seed=7, every_outage=False):
    mva, hz, p_mw, reserve_mw = (
        system.column("p_max_mw"),
        system.nominal_hz,
        np.array(p_mw),
        np.array(reserve_mw),
    )
    hydro, data = _governors(system)
    stages = np.array(
        [
            (s.threshold_hz / hz - 1, s.delay_s, s.breaker_s, s.load_pct / 100 * system.load_mw)
            for s in system.ufls
        ]
    )
    low, high = np.transpose([system.inertia_range, system.load_damping_range, system.delivery_range])

    def run(lost, factors):
        plant = p_mw / mva, (p_mw + reserve_mw) / mva, mva, factors[0] * system.column("h_s"), hydro, data
        grid = stages, system.load_mw, factors[1] * system.load_damping, factors[2], system.takeover_s
        return _trip(lost, *plant, *grid, system.collapse_threshold_hz / hz - 1)

    running = np.flatnonzero(p_mw > 0)
    chances = system.column("outage_prob")[running]
    weights = np.array([chance * np.prod(1 - np.delete(chances, k)) for k, chance in enumerate(chances)])
    corner = np.array([run(lost, low) for lost in running])
    found = np.tile([0.0, np.nan], (len(running), draws, 1))
    points = np.array([qmc.Sobol(3, seed=seed + k).random(draws) for k in range(len(running))])
    weights = weights[:, None] * points.prod(axis=2) / points.prod(axis=2).sum(axis=1, keepdims=True)
    for k, lost in enumerate(running):
        if corner[k, 0] > 0 or every_outage:
            found[k] = [run(lost, low + (high - low) * u**2) for u in points[k]]
    lost_cost = (weights * found[..., 0]).sum() * system.voll_per_mwh * system.restoration_h
    bids = p_mw @ system.column("energy_cost") + reserve_mw @ system.column("reserve_cost")
    total = bids + system.column("no_load_cost")[running].sum() + lost_cost
    per_year = 8760 * weights[found[..., 0] > 0].sum()
    return Verdict(
        lost_cost, total, per_year, hz * (1 + corner[:, 1].min()), weights, hz * (1 + found[..., 1])
    )
