"""The governor of a unit that has none of its own: typical values, tuned to its inertia and droop.

A loop's speed goes as gain / inertia, so no one setting suits every machine. As at commissioning, a light
machine or a tight droop gets a lower transient gain, and the steady droop stays as given. Alone on a load
with no damping, each turbine or engine then swings with a damping ratio of at least 0.25.
"""

from dynsr.dynamics.governors import MODELS
from dynsr.model import Unit
from dynsr.model.typical import TYPICAL

DROOP = dict.fromkeys(("gast", "ggov1", "hygov", "inverter", "tgov1"), "R")
DROOP |= {"degov1": "DROOP", "ieeeg3": "sigma", "regfm": "mp"}
"""The parameter that is each model's droop."""

LEAST_TRANSIENT_DROOP_S = {"tgov1": 0.06, "gast": 0.175, "hygov": 1.35}
"""(Permanent + temporary droop) · h_s. Hydro's is about the textbook 2.3·At·TW / 2 (Kundur, section 9.1)."""
MOST_DIESEL_GAIN = 10.0
"""K / h_s, which keeps the loop's crossover near 5 rad/s, below the actuator's lags."""


def stand_in(
    model: str, unit: Unit, droop_pu: float | None = None, rating_mw: float = 0.0
) -> dict[str, float]:
    """The parameters, on `rating_mw` if that is given, and otherwise on the unit's mva."""
    base_mw = rating_mw if rating_mw > 0 else unit.base_mva
    p_max_pu = unit.p_max_mw / base_mw
    values = MODELS[model].typical(p_max_pu if p_max_pu >= 0 else 1.0)
    if model == "regfm" and unit.type == "battery":
        values["Pmin"] = -values["Pmax"]
    if droop_pu is not None and model in DROOP:
        values[DROOP[model]] = droop_pu
    h_s = unit.h_s * unit.base_mva / base_mw if unit.h_s else TYPICAL.get(unit.type, TYPICAL["steam"]).h_s
    if model == "inverter" and values["R"] == 0:
        values["Rtemp"] = MODELS[model].typical(1.0)["R"]
    elif model == "degov1" and h_s > 0:
        values["K"] = min(values["K"], MOST_DIESEL_GAIN * h_s)
    elif model in LEAST_TRANSIENT_DROOP_S and h_s > 0:
        name = "r" if model == "hygov" else "Rtemp"
        values[name] = max(values[name], round(LEAST_TRANSIENT_DROOP_S[model] / h_s - values["R"], 9))
    return values
