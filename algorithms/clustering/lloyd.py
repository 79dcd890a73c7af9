"""The inner loops of k-means. A call of scikit-learn's costs more than a whole run of a usual size.

The kernels allocate nothing and leave products of matrices to NumPy, which keeps their compilation short.
"""

from typing import Any

import numpy as np
from numba import njit

from testbed.model.arrays import Array, Indices

_ROUGH_PASSES = 60


def first_centers(points: Array, clusters: int, rng: np.random.Generator) -> Array:
    """Centers from k-means++, improved by passes in single precision, which take half the time."""
    centered = points - points[0]
    squares = np.einsum("nd,nd->n", centered, centered)
    size = float(np.sqrt(squares.max())) or 1.0
    rough: Any = np.divide(centered, size, out=np.empty(points.shape, np.float32), casting="same_kind")
    centers = rough[_seeds(centered, squares, clusters, rng)]
    lloyd(rough, centers, np.zeros(len(points), dtype=np.intp), _ROUGH_PASSES)
    return size * centers.astype(float) + points[0]


def _seeds(points: Array, squares: Array, clusters: int, rng: np.random.Generator) -> list[int]:
    """Greedy k-means++: each center is the best of a few points, drawn by squared distance to the rest."""
    rows, gaps, tried = [], np.full(len(points), np.inf), rng.integers(len(points), size=1)
    reach = np.empty(len(points))
    for draws in rng.random((clusters, 2 + int(np.log(clusters)))):
        products = points.take(tried, axis=0).dot(points.T)
        rows.append(tried[_keep_best(products, squares, tried, gaps, reach)])
        tried = reach.searchsorted(draws * reach[-1])
    return rows


def lloyd(points: Array, centers: Array, labels: Indices, limit: int) -> int:
    """Label each point by its nearest center and move the centers to the means, in turn and in place.

    It stops when no label changes, a cluster is empty, or `limit` passes are made, and returns the passes
    left. Unless a cluster is empty, the centers are then the means of the labels.
    """
    sums, counts = np.zeros(centers.shape), np.zeros(len(centers))
    scores = np.empty((len(points), len(centers)), points.dtype)
    labels[:] = -1 if limit else labels
    # Measured from one of the centers, so that data far from the origin keep their precision.
    shifted = centers - centers[0]
    for done in range(limit):
        points.dot(shifted.T, out=scores)
        if not _reassign(points, scores, shifted, centers, labels, sums, counts):
            return limit - done - 1
    return 0


@njit(cache=True, fastmath=True)
def squared_errors(points: Array, means: Array, labels: Indices, out: Array) -> None:
    """Each point's squared distance from the mean of its cluster."""
    for i in range(len(points)):
        total, label = 0.0, labels[i]
        for j in range(points.shape[1]):
            step = points[i, j] - means[label, j]
            total += step * step
        out[i] = total


@njit(cache=True, fastmath={"reassoc"})
def _keep_best(products: Array, squares: Array, tried: Indices, gaps: Array, reach: Array) -> int:
    """The trial that leaves the least sum of `gaps`, the squared distances to a center, which it lowers.

    `reach` takes their running sum.
    """
    best, least = 0, np.inf
    for trial in range(len(tried)):
        total, own = 0.0, squares[tried[trial]]
        for i in range(len(gaps)):
            gap = squares[i] + own - 2 * products[trial, i]
            gap = gap if gap < gaps[i] else gaps[i]
            products[trial, i] = gap = gap if gap > 0 else 0.0
            total += gap
        if total < least:
            best, least = trial, total
    total = 0.0
    for i in range(len(gaps)):
        gaps[i] = products[best, i]
        reach[i] = total = total + gaps[i]
    return best


@njit(cache=True)
def _reassign(
    points: Array, scores: Array, shifted: Array, centers: Array, labels: Indices, sums: Array, counts: Array
) -> bool:
    """One pass, which says whether to go on. It borrows the first column of `shifted` for ‖center‖² terms."""
    clusters, size = centers.shape
    for k in range(clusters):
        offset = 0.0
        for j in range(size):
            offset += shifted[k, j] * (shifted[k, j] / 2 + centers[0, j])
        shifted[k, 0] = offset
    changed = False
    for i in range(len(points)):
        nearest, highest, old = 0, -np.inf, labels[i]
        for k in range(clusters):
            score = scores[i, k] - shifted[k, 0]
            nearest = k if score > highest else nearest
            highest = score if score > highest else highest
        if nearest != old:
            changed, labels[i] = True, nearest
            counts[nearest] += 1
            for j in range(size):
                sums[nearest, j] += points[i, j]
            if old >= 0:
                counts[old] -= 1
                for j in range(size):
                    sums[old, j] -= points[i, j]
    for k in range(clusters):
        if counts[k] == 0:
            return False
    for k in range(clusters):
        for j in range(size):
            centers[k, j] = sums[k, j] / counts[k]
            shifted[k, j] = centers[k, j] - centers[0, j]
    return changed
