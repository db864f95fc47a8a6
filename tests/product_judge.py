"""An integrator for response products that shares nothing with dynsr's: their definition, in small steps."""

import numpy as np

from dynsr import ResponseProduct

STEP_S = 2e-3


def seeded_product(draws: np.random.Generator, name: str) -> ResponseProduct:
    kind, shape = draws.choice(["jump", "droop", "knee", "trigger", "both"]), {}
    if kind != "trigger":
        shape["deadband_hz"] = draws.choice([0.0, 0.015, 0.1])
    if kind in ("droop", "knee", "both"):
        shape["full_hz"] = draws.uniform(0.3, 0.7)
    if kind == "knee":
        shape |= {"knee_hz": 0.2, "knee_pct": draws.uniform(2, 70)}
    if kind in ("trigger", "both"):
        shape["trigger_hz"] = draws.uniform(49.65, 49.85)
    for column, most_s in (("delay_s", 1.2), ("ramp_s", 8.0), ("lag_s", 3.0)):
        shape[column] = draws.uniform(0.1, most_s) * (draws.random() < 0.65)
    return ResponseProduct(name, **shape)


def frequency_hz(products, awards_mw, inertia_mws, loss_mw, damping_mw_per_hz, seconds, nominal_hz=50.0):
    """[step, case] up to `seconds`. `products` and `awards_mw` are [case][product]; the rest go by case."""

    def column(name, blank=np.inf):
        return np.array(
            [[blank if getattr(p, name) is None else getattr(p, name) for p in row] for row in products]
        )

    way, deadband, full, sustain = map(column, ("way", "deadband_hz", "full_hz", "sustain_s"))
    trigger = abs(column("trigger_hz") - nominal_hz)
    sloped, jumps = np.isfinite(full), np.isinf(full) & np.isinf(trigger)
    full = np.where(sloped, full, 9.0)
    knee = np.where(np.isfinite(column("knee_hz")), column("knee_hz"), (deadband + full) / 2)
    share = column("knee_pct", 50.0) / 100
    late = np.rint(column("delay_s") / STEP_S).astype(int)
    most = STEP_S / np.maximum(column("ramp_s"), 1e-9)
    follows = -np.expm1(-STEP_S / np.maximum(column("lag_s"), 1e-9))

    steps, (case, product) = round(seconds / STEP_S), np.indices(way.shape)
    orders, change_hz = np.zeros((steps + late.max(), *way.shape)), np.zeros((steps + 1, len(way)))
    latched, ramped, lagged, since_s = np.zeros((4, *way.shape))
    for step in range(steps):
        beyond = -way * (change_hz[step] - 1e-12 * np.sign(loss_mw))[:, None]
        latched = np.maximum(latched, beyond > trigger)
        curve = share * np.clip((beyond - deadband) / (knee - deadband), 0, 1)
        curve += (1 - share) * np.clip((beyond - knee) / (full - knee), 0, 1)
        orders[step + late, case, product] = np.maximum(latched, sloped * curve + jumps * (beyond > deadband))
        before, ramped = ramped, np.clip(orders[step], ramped - most, ramped + most)
        lagged = lagged + follows * (np.where(most < 1, (before + ramped) / 2, ramped) - lagged)
        since_s += STEP_S * ((since_s > 0) | (ramped > 0))
        net_mw = (way * lagged * (since_s <= sustain) * awards_mw).sum(axis=1) - loss_mw
        net_mw -= damping_mw_per_hz * change_hz[step]
        change_hz[step + 1] = change_hz[step] + STEP_S * nominal_hz * net_mw / (2 * inertia_mws)
    return nominal_hz + change_hz
