"""GENERATED systems for the corpus and the property tests: each follows from its seed alone."""

import numpy as np
import pandas as pd

from dynsr import Branch, Bus, Contingency, SheddingStage, System, Unit
from dynsr.model.series import Series


def island(seed: int, diesels: int = 3) -> System:
    """Diesel sets, a solar plant, and no battery, one on droop, a grid-forming one or a triggered one."""
    rng, units = np.random.default_rng([seed, diesels]), []
    for k in range(diesels):
        size_mw = float(rng.choice([1.5, 2.5, 4.0]))
        costs = {"no_load_cost": rng.uniform(12, 25) * size_mw, "reserve_cost": rng.uniform(2, 12)}
        machine = {"mva": 1.25 * size_mw, "h_s": rng.uniform(1.0, 3.0), "outage_prob": 2e-3}
        p_min_mw = rng.uniform(0.15, 0.3) * size_mw
        units.append(
            Unit(f"D{k}", "1", "diesel", size_mw, rng.uniform(190, 260), p_min_mw, **costs, **machine)
        )
    load_mw = rng.uniform(0.3, 0.55) * sum(unit.p_max_mw for unit in units)
    units.append(Unit("Solar", "1", "solar", rng.uniform(0.05, 1.1) * load_mw, 0))
    size_mw = rng.uniform(0.15, 1.0) * load_mw
    kind = [None, {}, {"h_s": rng.uniform(2, 6)}, {"trigger_hz": 49.5, "trigger_delay_s": 0.1}][seed % 4]
    if kind is not None:
        units.append(Unit("Battery", "1", "battery", size_mw, 0, -size_mw, 1.0, energy_mwh=size_mw, **kind))
    stages = tuple(SheddingStage(str(k + 1), 48.8 - 0.4 * k, 12, 0.15) for k in range(rng.integers(1, 4)))
    settings = {"name": f"generated island {seed}", "nominal_hz": 50, "voll_per_mwh": 8000}
    return System(tuple(units), (Bus("1", load_mw),), ufls=stages, **settings)


def grid(seed: int, count: int, buses: int = 1, battery: bool = False) -> System:
    """Steam, gas and hydro units with typical governors, on a ring with losses."""
    rng, units = np.random.default_rng([seed, count]), []
    for k in range(count):
        size_mw, cost = float(rng.choice([40, 80, 150, 250])), rng.uniform(15, 70)
        kind = str(rng.choice(["steam", "steam", "gas", "gas", "hydro"]))
        costs = {"no_load_cost": rng.uniform(1, 6) * size_mw, "start_cost": rng.uniform(2, 25) * size_mw}
        machine = {"mva": 1.1 * size_mw, "h_s": rng.uniform(3, 7), "outage_prob": rng.uniform(5e-4, 3e-3)}
        p_min_mw, reserve_cost = rng.uniform(0.15, 0.35) * size_mw, rng.uniform(1, 6)
        units.append(
            Unit(f"G{k}", str(k % buses), kind, size_mw, cost, p_min_mw, reserve_cost, **costs, **machine)
        )
    load_mw = rng.uniform(0.4, 0.55) * sum(unit.p_max_mw for unit in units)
    if battery:
        size_mw = rng.uniform(20, 80)
        units.append(Unit("Battery", "0", "battery", size_mw, 0, -size_mw, 3.0, energy_mwh=size_mw))
    ring = [(k, (k + 1) % buses) for k in range(buses if buses > 2 else buses - 1)]
    return System(
        tuple(units),
        tuple(Bus(str(k), load_mw / buses, 0.2 * load_mw / buses) for k in range(buses)),
        tuple(Branch(str(a), str(b), 15 / load_mw, r_pu=2 / load_mw) for a, b in ring),
        tuple(SheddingStage(str(k + 1), 49.0 - 0.3 * k, 8, 0.15) for k in range(3)),
        name=f"generated grid {seed}",
        nominal_hz=50,
        voll_per_mwh=6000,
    )


def with_hazards(system: System, seed: int) -> System:
    """An island that may also lose a feeder, and a share of its sun to a cloud."""
    rng = np.random.default_rng(seed)
    feeder = Contingency("Feeder", loss_mw=-rng.uniform(0.1, 0.3) * system.load_mw)
    cloud = Contingency("Cloud", unit="Solar", share_pct=rng.uniform(40, 90), ramp_s=rng.uniform(2, 20))
    return system.replace(contingencies=(feeder, cloud))


def with_day(system: System, periods: int = 6) -> System:
    """One day in that many periods: an evening peak, and sun at noon."""
    times = pd.date_range("2027-03-01", periods=periods, freq=f"{24 // periods}h")
    hour = times.hour.to_numpy() + 12 / periods
    profiles = {"load": (["total"], (system.load_mw * (1 + 0.2 * np.cos((hour - 18) * np.pi / 12)))[:, None])}
    if "Solar" in system.unit_index:
        profiles["availability"] = (
            ["Solar"],
            np.maximum(np.cos((hour - 12) * np.pi / 12), 0).round(3)[:, None],
        )
    return system.replace(series=Series(times, profiles))
