"""Least squares over the events, and how sure it is."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy.optimize import brentq, least_squares, lsq_linear
from scipy.special import chdtrc, stdtr, stdtrit

from dynsr.fitting.noise import Noise, noise_of
from dynsr.fitting.parameters import FACTORS
from dynsr.fitting.replay import Misfit, Replay
from dynsr.model.fields import Array, Flags, Indices

LEVEL = 0.9
DIFFER_AT = 0.05
"""The significance at which events count as differing by more than their noise."""
FIRST_TRIES = np.array(list(product((1.0, 0.65, 1.5), (1.0, 2.0), (1.0, 0.5, 0.75, 1.5))))
"""Factors to begin a search at."""
MOST_SEARCHES, MOST_EVALUATIONS = 3, 40
RIDGE = 1e-10
LINEAR_WITHIN = 0.005
"""Of a drop. A step whose effect is linear to this share needs no search after it."""


class Estimate:
    """The values of the `free` parameters that fit these events best. The others stay as in `start`."""

    def __init__(self, replays: Sequence[Replay], free: Indices, start: Array) -> None:
        self.replays, self.free, parameters = replays, free, replays[0].parameters
        self.lowest, self.highest = np.array([(p.lowest, p.highest) for p in parameters])[free].T

        @lru_cache(maxsize=2)
        def misfits(*chosen: float) -> list[Misfit]:
            values = start.copy()
            values[free] = chosen
            return [replay.misfit(values, free) for replay in replays]

        self.values, self.converged = start.copy(), True
        if len(free):
            # The first trust region is as wide as the start is long, so no start may lie at 0.
            found = least_squares(
                lambda x: np.concatenate([misfit.residual for misfit in misfits(*x - 1)]),
                np.clip(start[free], self.lowest, self.highest) + 1,
                lambda x: np.vstack([misfit.jacobian for misfit in misfits(*x - 1)]),
                (self.lowest + 1, self.highest + 1),
                method="dogbox",
                ftol=1e-4,
                xtol=2e-4,
                gtol=1e-12,
                max_nfev=MOST_EVALUATIONS,
            )
            self.values[free], self.converged = found.x - 1, found.status > 0
        self.misfits = misfits(*self.values[free])
        self._normals = np.array([misfit.jacobian.T @ misfit.jacobian for misfit in self.misfits])
        self._pulls = np.array([misfit.jacobian.T @ misfit.residual for misfit in self.misfits])
        self._ridge = np.eye(len(free)) * (RIDGE * np.trace(self._normals.sum(axis=0)) + 1e-30)

    @classmethod
    def from_stated(cls, replays: Sequence[Replay], free: Indices) -> "Estimate":
        """Shed load can pass for response, so each set of relays that act has a minimum of its own."""
        tries = np.tile(replays[0].stated, (len(FIRST_TRIES), 1))
        factors = free[free < len(FACTORS)]
        tries[:, factors] = FIRST_TRIES[:, factors]
        costs, acted = zip(*(replay.screened(tries) for replay in replays), strict=True)
        best_first = np.argsort(sum(costs), kind="stable")
        firsts = np.unique(np.hstack(acted)[best_first], axis=0, return_index=True)[1]
        searches = (cls(replays, free, tries[k]) for k in best_first[np.sort(firsts)[:MOST_SEARCHES]])
        return min(searches, key=lambda one: sum(misfit.residual @ misfit.residual for misfit in one.misfits))

    @cached_property
    def noise(self) -> Noise:
        return noise_of(self.replays, self.misfits)

    @cached_property
    def events_differ(self) -> bool:
        """By Cochran's Q: each event pulls the fit its own way, further than its noise would."""
        if len(self.replays) < 2 or self.noise.is_pooled:
            return len(self.replays) > 1
        weights = np.linalg.pinv(self._own_scores, 1e-9, hermitian=True)
        freedom = np.linalg.matrix_rank(weights, hermitian=True).sum() - len(self.free)
        leaning = self._normals @ weights
        common = np.linalg.pinv((leaning @ self._normals).sum(axis=0)) @ np.einsum(
            "eij,ej->i", leaning, self._pulls
        )
        apart = self._pulls - self._normals @ common
        return freedom > 0 and chdtrc(freedom, np.einsum("ei,eij,ej", apart, weights, apart)) < DIFFER_AT

    @cached_property
    def _own_scores(self) -> Array:
        return np.tensordot(self.noise.weights, self.noise.scores, 1)

    @cached_property
    def _within(self) -> Array:
        """[kind of noise, parameter, parameter]. The ridge leaves what no event shows very unsure."""
        inverse = np.linalg.inv(self._normals.sum(axis=0) + self._ridge)
        return inverse @ (self.noise.scores.sum(axis=1) + self._ridge @ self._ridge * 1e6) @ inverse

    @cached_property
    def _between(self) -> Array:
        """The jackknife over events."""
        rest = self._normals.sum(axis=0) - self._normals + self._ridge
        shifts = np.linalg.solve(rest, (self._pulls - self._pulls.sum(axis=0))[..., None])[..., 0]
        shifts -= shifts.mean(axis=0)
        return shifts.T @ shifts * (1 - 1 / len(shifts))

    @cached_property
    def margins(self) -> Array:
        """Half the width of each free parameter's interval."""
        weights, freedom, tail = self.noise.weights, self.noise.freedom, (1 + LEVEL) / 2

        def margin(errors: Array) -> float:
            most = 1.01 * stdtrit(freedom, tail) * errors.max()
            return brentq(lambda size: weights @ stdtr(freedom, size / errors) - tail, 0.0, most)

        errors = np.sqrt(np.abs(np.diagonal(self._within, axis1=1, axis2=2)))
        margins = np.array([margin(column) for column in errors.T])
        if not len(self.free) or not self.events_differ:
            return margins
        return np.maximum(margins, stdtrit(len(self.replays) - 1, tail) * np.sqrt(np.diag(self._between)))

    @property
    def correlations(self) -> Array:
        covariance = np.tensordot(self.noise.weights, self._within, 1)
        errors = np.sqrt(np.abs(np.diag(covariance)))
        return covariance / np.outer(errors, errors)

    @property
    def at_bound(self) -> Flags:
        return np.isclose(self.values[self.free], self.lowest) | np.isclose(
            self.values[self.free], self.highest
        )

    def without(self, left_out: int) -> Array:
        """The values that the other events give: by one Gauss-Newton step, if that is as good as a search."""
        replay, values = self.replays[left_out], self.values.copy()
        if not len(self.free):
            return values
        root = np.linalg.cholesky(self._normals.sum(axis=0) - self._normals[left_out] + self._ridge).T
        pull = np.linalg.solve(root.T, self._pulls[left_out] - self._pulls.sum(axis=0))
        room = self.lowest - values[self.free], self.highest - values[self.free]
        values[self.free] += lsq_linear(root, pull, room, method="bvls").x
        here, halfway, there = replay.drops_hz(np.array([self.values, (self.values + values) / 2, values]))
        if 2 * abs(here - 2 * halfway + there) <= LINEAR_WITHIN * abs(here):
            return values
        return Estimate([one for one in self.replays if one is not replay], self.free, self.values).values

    def own_variances(self, events: Indices) -> Array:
        """[event, parameter]: of the values that each of these events would give alone."""
        inverse = np.linalg.inv(self._normals[events] + self._ridge)
        covariance = inverse @ (self._own_scores[events] + self._ridge @ self._ridge * 1e6) @ inverse
        return np.abs(np.diagonal(covariance, axis1=1, axis2=2))
