"""Round stand-in values for each type of unit, used where a system gives none."""

from typing import NamedTuple


class Typical(NamedTuple):
    h_s: float
    outage_prob: float
    """About 1 / MTTF of the like units in the IEEE reliability test systems."""
    governor: str


TYPICAL = {
    "steam": Typical(4.0, 1e-3, "tgov1"),
    "hydro": Typical(3.0, 5e-4, "hygov"),
    "gas": Typical(5.0, 2e-3, "gast"),
    "ccgt": Typical(5.0, 1e-3, "gast"),
    "diesel": Typical(1.5, 2e-3, "degov1"),
    "nuclear": Typical(5.0, 9e-4, "none"),
    "wind": Typical(0.0, 0.0, "none"),
    "solar": Typical(0.0, 0.0, "none"),
    "battery": Typical(0.0, 0.0, "inverter"),
    "load": Typical(0.0, 0.0, "none"),
    "condenser": Typical(2.0, 0.0, "none"),
}
CONVERTERS = ("wind", "solar", "battery")
WEATHER_DRIVEN = ("wind", "solar")
GRID_FORMING = Typical(4.0, 0.0, "regfm")
"""For a converter that forms the grid: a virtual machine on droop."""
GRID_FORMING_MODELS = ("regfm", "regfma", "regfmb")
