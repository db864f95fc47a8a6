"""How far the errors in the recordings, which are correlated in time, could have moved a fit.

An error is white noise plus a wander that forgets itself exponentially. The wander's share and its time are
common to the events and unknown, so each pair on a grid is weighted by its restricted likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from dynsr.fitting.replay import Misfit, Replay
from dynsr.model.fields import Array

TIMES_S = np.geomspace(0.3, 60.0, 9)
WANDER_RATIOS = np.array([0.0, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e4])
"""Of the wander's variance to that of the white noise."""
PRIOR = np.outer(TIMES_S**-0.3, np.where(WANDER_RATIOS, 1.0, 4.0))
"""A short trace can hardly rule a slow wander out, so with even weights the intervals come out too wide."""
LEAST_FREEDOM = 5
LEAST_VARIANCE_HZ2 = 1e-14


class Noise(NamedTuple):
    weights: Array
    """Of each kind of noise."""
    scores: Array
    """[kind, event, parameter, parameter]: the covariance of each event's pull on the parameters."""
    freedom: int
    """Degrees of freedom."""
    is_pooled: bool
    """Some events have too few samples to show their own noise."""


def noise_of(replays: Sequence[Replay], misfits: Sequence[Misfit]) -> Noise:
    count, kinds = misfits[0].jacobian.shape[1], len(TIMES_S) * len(WANDER_RATIOS)
    scores, likelihood = np.zeros((kinds, len(misfits), count, count)), np.zeros(kinds)
    freedoms = np.array([len(replay.bins_s) - replay.matched for replay in replays])
    is_thin = freedoms - count < LEAST_FREEDOM
    for k in np.flatnonzero(~is_thin).tolist():
        own, scores[:, k] = _of_trace(replays[k].bins_s, misfits[k])
        likelihood += own
    thin, freedom = np.flatnonzero(is_thin).tolist(), int(freedoms.sum()) - count
    if thin:
        left = freedom if is_thin.all() else freedoms[thin].sum()
        # With nothing left over, any error is possible: 1 Hz stands for that.
        variance = sum(misfits[k].residual @ misfits[k].residual for k in thin) / left if left > 0 else 1.0
        for k in thin:
            pull = _pull(misfits[k])
            scores[:, k] = max(variance, LEAST_VARIANCE_HZ2) * pull.T @ pull
    weights = np.exp(likelihood - likelihood.max()) * PRIOR.ravel()
    return Noise(weights / weights.sum(), scores, max(freedom, 1), bool(thin))


def _pull(misfit: Misfit) -> Array:
    """What an error in each bin adds to the gradient of the sum of squares."""
    taken, measures = misfit.matching
    return misfit.jacobian - measures @ (taken.T @ misfit.jacobian)


def _of_trace(time_s: Array, misfit: Misfit) -> tuple[Array, Array]:
    """The log likelihood and the scores' covariance, for each kind of noise."""
    fitted = np.hstack([misfit.matching[0], misfit.jacobian])
    fitted = orth(fitted / np.maximum(np.linalg.norm(fitted, axis=0), 1e-300), 1e-6)
    freedom = len(time_s) - fitted.shape[1]
    sizes, shapes = np.linalg.eigh(np.exp(-np.abs(time_s[:, None] - time_s) / TIMES_S[:, None, None]))
    variances = 1 + WANDER_RATIOS[:, None] * np.maximum(sizes, 0.0)[:, None]  # [time, ratio, mode]
    both = (shapes.transpose(0, 2, 1) @ np.column_stack([fitted, misfit.residual]))[:, None]
    triangle = np.linalg.qr(both / np.sqrt(variances)[..., None], mode="r")
    diagonal = np.diagonal(triangle, axis1=-2, axis2=-1) ** 2
    left = np.maximum(diagonal[..., -1], LEAST_VARIANCE_HZ2 * freedom / variances.max(axis=-1))
    likelihood = (
        np.log(variances).sum(axis=-1) + np.log(diagonal[..., :-1]).sum(axis=-1) + freedom * np.log(left)
    )
    pull = (shapes.transpose(0, 2, 1) @ _pull(misfit))[:, None]
    scores = (pull * variances[..., None]).swapaxes(-1, -2) @ pull * (left / freedom)[..., None, None]
    return -likelihood.ravel() / 2, scores.reshape(likelihood.size, *scores.shape[2:])
