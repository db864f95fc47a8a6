"""The search for the largest secure loss, on functions whose crossings are known."""

import numpy as np
import pytest

from dynsr.simulation.crossing import crossings

ROOTS = np.geomspace(0.05, 900, 40)
SHAPES = {
    "straight": lambda x: 1 - x,
    "bent": lambda x: 1 - x**3,
    "kinked": lambda x: np.minimum(0.1 * (1.2 - x), 30 * (1 - x)),
    "a step": lambda x: np.where(x < 1, 0.5 - 0.1 * x, -0.2),
    "a floor": lambda x: np.maximum(1 - x**2, -0.3),
}


def found(shape, roots=ROOTS):
    tried = np.tile([7.0, 9.7, 10.3, 14.0], (len(roots), 1))
    return crossings(lambda x, rows: SHAPES[shape](x / roots[rows]), tried, 1000.0, 3e-5, 2e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_crossing_is_found_however_poor_the_guess(shape):
    assert found(shape) == pytest.approx(ROOTS, rel=1e-4, abs=2e-4)


def test_one_beyond_either_end_is_that_end():
    assert found("straight", np.array([1e-9, 5000.0])) == pytest.approx([0, 1000], abs=0.05)
