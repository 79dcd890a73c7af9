"""How far each past context lies from the present one, and the weights that follow."""

import numpy as np

from testbed.model.arrays import Array

#: Standard scores are cut off here, so that one wild value decides nothing.
_FARTHEST = 4.0
_FITS = 3
#: A sample that weighs less than this share of the heaviest is left out.
_NEGLIGIBLE = 1e-3


def standard_scores(contexts: Array, present: Array) -> Array:
    """`contexts` (k, c) and then the `present` one, in standard deviations, less the constant columns."""
    varies = np.ptp(contexts, axis=0) > 0
    rows = np.vstack([contexts, present])[:, varies]
    rows -= rows[:-1].mean(axis=0)
    return np.clip(rows / np.sqrt((rows[:-1] ** 2).mean(axis=0)), -_FARTHEST, _FARTHEST)


def plain_distances(scores: Array) -> Array:
    """The mean square (k,) by which each row of `scores` (k + 1, c) differs from the last."""
    return ((scores[:-1] - scores[-1]) ** 2).sum(axis=1) / max(scores.shape[1], 1)


def fitted_distances(scores: Array, samples: Array) -> Array:
    """The same for the samples (k, d) that a ridge regression predicts, in units of its errors.

    A column that predicts nothing then hardly counts, and categories with like samples lie together.
    """
    past = scores[:-1]
    is_number = ((past > past.min(axis=0)) & (past < past.max(axis=0))).any(axis=0)
    features = np.hstack([scores, scores[:, is_number] ** 2 / 2])
    features -= features[:-1].mean(axis=0)
    targets, known = (samples - samples.mean(axis=0))[:, np.ptp(samples, axis=0) > 0], features[:-1]
    gram, moments, ridge = known.T @ known, known.T @ targets, np.ones(known.shape[1])
    for _ in range(_FITS):
        slopes = np.linalg.solve(gram + np.diag(ridge), moments)
        slopes /= np.sqrt(((targets - known @ slopes) ** 2).mean(axis=0))
        # The next fit expects each slope to be of the size found, and so shrinks those that are noise.
        ridge = 1 / np.clip((slopes**2).sum(axis=1) / max(slopes.shape[1], 1), 1e-9, 1)
    return plain_distances(features @ slopes)


def kernel_weights(distances: Array, bandwidth: float) -> Array:
    """Gaussian weights (k,), which sum to one, for squared `distances` (k,).

    >>> kernel_weights(np.array([9.0, 9.0, 100.0]), bandwidth=1.0)
    array([0.5, 0.5, 0. ])
    """
    weights = np.exp((distances.min() - distances) / (2 * bandwidth**2))
    weights[weights < _NEGLIGIBLE] = 0
    return weights / weights.sum()
