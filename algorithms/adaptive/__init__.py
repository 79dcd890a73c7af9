"""Compression for the decision: merge the atoms whose merging the loss will not notice.

Pairs on different pieces merge last, and clusters with different class labels never do. A merge cannot be
undone, so whatever `solve_every` says, the learner solves before it merges if half of the samples' weight
is newer than its last decision.

For a CVaR, a hinge loss or an absolute error, over a ball of order 1 with the ℓ2 norm and no support, the
worst case around normal clusters has a smooth closed form, which Newton's method minimises. Otherwise the
engine solves around pairs of points that have the clusters' means and covariance, which is exact for a
squared error. With uncertain constraints, a support that is no box, or a loss that is concave in the sample,
it solves around the means alone.

For two affine pieces, a cluster whose margin has mean m and variance σ² hides at most (√(m² + σ²) − |m|) / 2
of loss, whatever its distribution (Scarf). The clusters' total variance is known exactly, and the
certificate adds the worst way to share it among them, unless the bound of `compression` is less.
"""

from algorithms.adaptive.learner import Adaptive

__all__ = ["Adaptive"]
