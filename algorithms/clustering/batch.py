"""Clustering a whole data set, as the MRO paper's section 5 advises: the elbow, and outliers."""

import numpy as np
from numpy.typing import NDArray
from sklearn.covariance import LedoitWolf

from algorithms.clustering.base import Labels
from algorithms.clustering.kmeans import kmeans
from algorithms.clustering.labelled import LabelledSamples
from testbed.model.arrays import Array


def best_kmeans(samples: Array, clusters: int, restarts: int, rng: np.random.Generator) -> LabelledSamples:
    """The best of `restarts` fresh runs of k-means."""
    runs = (LabelledSamples(samples, kmeans(samples, clusters, rng)[1], norm=2) for _ in range(restarts))
    return min(runs, key=LabelledSamples.mean_square)


def elbow_labels(samples: Array, most: int, restarts: int, rng: np.random.Generator) -> Labels:
    """The labels at the elbow of D(K), for K up to `most`; with no more samples than that, one each."""
    if len(samples) <= most:
        return kmeans(samples, most, rng)[1]
    runs = (best_kmeans(samples, clusters, restarts, rng) for clusters in range(1, most + 1))
    labels, values = zip(*((run.labels, run.mean_square()) for run in runs), strict=True)
    return labels[elbow(np.array(values))]


def elbow(values: Array) -> int:
    """The index at which a falling curve lies farthest below the line between its ends.

    >>> elbow(np.array([10.0, 2.0, 1.5, 1.2, 1.0]))
    1
    """
    return int((np.linspace(values[0], values[-1], len(values)) - values).argmax())


def most_unusual(samples: Array, count: int) -> NDArray[np.bool_]:
    """A mask of the `count` samples farthest from the mean in Mahalanobis distance, but always a minority."""
    mask = np.zeros(len(samples), dtype=bool)
    count = min(count, (len(samples) - 1) // 2)
    varying = samples[:, np.ptp(samples, axis=0) > 0]
    if count and varying.size:
        standard = (varying - varying.mean(axis=0)) / varying.std(axis=0)
        # Shrinkage keeps the covariance invertible with fewer samples than coordinates.
        mask[np.argsort(LedoitWolf().fit(standard).mahalanobis(standard))[-count:]] = True
    return mask
