"""What each bus injects, as a linear function of a model's variables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dynsr.grid.dc import DcNetwork
from dynsr.model.fields import Array
from dynsr.solver import Solution


class Injections(NamedTuple):
    variables: Sequence[Any]
    placing: sparse.csr_array
    """[bus, variable]"""
    fixed_mw: Array

    @classmethod
    def by_bus(cls, variables: Sequence[Any]) -> "Injections":
        return cls(variables, sparse.eye_array(len(variables), format="csr"), np.zeros(len(variables)))

    @classmethod
    def of_units(
        cls, network: DcNetwork, outputs: Sequence[Any], others: Sequence[Any], placing: sparse.csr_array
    ) -> "Injections":
        """The units' outputs, and the `others` as placed, less the demand."""
        whole = sparse.hstack([network.placing, placing], format="csr") if others else network.placing
        return cls([*outputs, *others], whole, -network.demand_mw)

    def values(self, solution: Solution) -> Array:
        return self.placing @ solution.values(self.variables) + self.fixed_mw

    def slopes(self, by_bus: Array) -> Array:
        """Of each variable, in the sum of the injections with these weights."""
        return self.placing.T @ by_bus
