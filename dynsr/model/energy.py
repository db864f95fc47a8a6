"""Where an hour's energy comes from."""

from typing import Any

import numpy as np

from dynsr.model.fields import Array
from dynsr.model.series import VARIABLE
from dynsr.model.stores import is_store
from dynsr.model.system import System

RENEWABLE = (*VARIABLE, "hydro")


def energy_figures(system: System, p_mw: Array) -> dict[str, Any]:
    """Generation counts imports and leaves out stores, which only give back what they took."""
    made_mw = np.maximum(p_mw, 0.0) * [not is_store(unit) for unit in system.units]
    generation_mw = float(made_mw.sum() + sum(max(bus.injection_mw, 0.0) for bus in system.buses))
    renewable_mw = float(made_mw @ [unit.type in RENEWABLE for unit in system.units])
    unused_mw = np.maximum(system.column("p_max_mw") - np.maximum(p_mw, 0.0), 0.0)
    return {
        "fuel_litres": None,
        "generation_mw": generation_mw,
        "renewable_pct": 100 * renewable_mw / generation_mw if generation_mw else 0.0,
        "curtailed_mw": round(float(unused_mw @ [unit.type in VARIABLE for unit in system.units]), 9),
    }
