"""Where an hour's energy comes from."""

from typing import Any

import numpy as np

from dynsr.model.fields import Array
from dynsr.model.fuel import fuel_curves
from dynsr.model.series import VARIABLE
from dynsr.model.stores import is_store
from dynsr.model.system import System

RENEWABLE = (*VARIABLE, "hydro")


def fuel_litres(system: System, p_mw: Array) -> Array:
    """In an hour, of the units that have a fuel curve. The last axis runs over the units."""
    litres = np.zeros(p_mw.shape[:-1])
    for name, curve in fuel_curves(system.units, system.fuel).items():
        own_mw = p_mw[..., system.unit_index[name]]
        litres += np.maximum(curve.at(own_mw), 0.0) * (own_mw > 0)
    return litres


def energy_figures(system: System, p_mw: Array) -> dict[str, Any]:
    """Generation counts imports and leaves out stores, which only give back what they took."""
    made_mw = np.maximum(p_mw, 0.0) * [not is_store(unit) for unit in system.units]
    generation_mw = float(made_mw.sum() + sum(max(bus.injection_mw, 0.0) for bus in system.buses))
    renewable_mw = float(made_mw @ [unit.type in RENEWABLE for unit in system.units])
    unused_mw = np.maximum(system.column("p_max_mw") - np.maximum(p_mw, 0.0), 0.0)
    return {
        "fuel_litres": float(fuel_litres(system, p_mw)) if system.fuel else None,
        "generation_mw": generation_mw,
        "renewable_pct": 100 * renewable_mw / generation_mw if generation_mw else 0.0,
        "curtailed_mw": round(float(unused_mw @ [unit.type in VARIABLE for unit in system.units]), 9),
    }
