"""What each unit's reserve is good for, as a concave broken line that an LP can take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynsr.model.fields import Array

Line = tuple[float, float]
"""(intercept, slope)"""


@dataclass(frozen=True, eq=False)
class Concave:
    """For each unit, a concave function of its reserve, from [corner, unit] arrays from 0 MW up."""

    reserve_mw: Array
    value: Array
    tolerance: float = 1e-4
    """Corners are left out while the line stays within this share of the unit's whole rise."""
    may_fall: bool = False
    """Past its peak, by more than that. A water turbine first loses power when its gate opens further."""

    @cached_property
    def lines(self) -> list[list[Line]]:
        return [
            self._lines(*corners)
            for corners in zip(self.reserve_mw.T.tolist(), self.value.T.tolist(), strict=True)
        ]

    def _lines(self, reserve_mw: list[float], value: list[float]) -> list[Line]:
        hull: list[tuple[float, float]] = []
        peak, allowed = max(value), self.tolerance * (max(value) - value[0])
        for corner in sorted(zip(reserve_mw, value, strict=True)):
            falls = (
                self.may_fall and corner[1] < peak - allowed - 1e-9 and any(v >= peak - 1e-9 for _, v in hull)
            )
            if hull and (corner[0] < hull[-1][0] + 1e-6 or (corner[1] <= hull[-1][1] + 1e-9 and not falls)):
                continue
            while len(hull) > 1 and _height(hull[-1], hull[-2], corner) <= 0:
                hull.pop()
            hull.append(corner)
        if max(reserve_mw) > hull[-1][0] + 1e-6 and hull[-1][1] >= max(v for _, v in hull):
            hull.append((max(reserve_mw), hull[-1][1]))
        lines, first = [], 0
        while first < len(hull) - 1:
            end = len(hull) - 1
            while any(
                _height(between, hull[first], hull[end]) > allowed for between in hull[first + 1 : end]
            ):
                end -= 1
            slope = (hull[end][1] - hull[first][1]) / (hull[end][0] - hull[first][0])
            lines.append((hull[first][1] - slope * hull[first][0], slope))
            first = end
        return lines or [(hull[0][1], 0.0)]

    def at(self, reserve_mw: Array) -> Array:
        return np.array(
            [min(a + b * r for a, b in lines) for lines, r in zip(self.lines, reserve_mw, strict=True)]
        )


def _height(point: tuple[float, float], left: tuple[float, float], right: tuple[float, float]) -> float:
    """Of a point above the chord between two others."""
    return point[1] - left[1] - (right[1] - left[1]) * (point[0] - left[0]) / (right[0] - left[0])
