import numpy as np
import pytest

from dynsr.model import Bus, Governor, OperatingPoint, System, Unit
from dynsr.simulation.band import Bands

UNITS = (Unit("big", "1", "gas", 200, 30, h_s=5), Unit("small", "1", "gas", 20, 30))
SYSTEM = System(UNITS, (Bus("1", 100),), governors=tuple(Governor(u.unit, "none") for u in UNITS))
POINT = OperatingPoint.of(SYSTEM, np.array([97.0, 3.0]), np.zeros(2))
TIME_S = np.linspace(0, 30, 1501)


def fall_hz(inertia, damping):
    """With no governor, 2 H S df/dt = -loss - D load f has a closed form."""
    return 60 - 60 * 3 / (100 * damping) * (1 - np.exp(-100 * damping * TIME_S / (2 * 1000 * inertia)))


def test_the_band_runs_between_the_closed_forms_of_the_worst_and_the_best_corner():
    band = Bands(SYSTEM, 30.0, losses=True, uncertain=True).at(POINT, ["small", "big"])
    for found, factors in zip(band, [(1, 1), (0.9, 0.5), (1.1, 1.5)], strict=True):
        assert found[0] == pytest.approx(fall_hz(*factors), abs=2e-3)
        assert found[1, -1] == SYSTEM.collapse_threshold_hz


def test_without_ranges_the_band_is_the_trace():
    band = Bands(SYSTEM, 30.0, losses=True, uncertain=False).at(POINT, ["small"])
    assert np.array_equal(band.low_hz, band.stated_hz) and np.array_equal(band.high_hz, band.stated_hz)
