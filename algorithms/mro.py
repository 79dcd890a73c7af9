"""Mean robust optimization (Wang, Becker, Van Parys and Stellato, 2024).

A batch method: cluster the samples by k-means, then solve over a ball around the weighted means. Online,
it does both afresh at every solve. For one concave piece its value is at least the full-data worst case
of its decision (Theorem 4); for several it falls short by at most δ (Theorem 5), which the certificate adds.
For an affine loss, with no support that binds, the two are equal (Corollary 2). The value is at most the
full-data worst case without the support, plus L/2 times the k-means objective. The paper's orders are whole
numbers or ∞, and any other is marked as an extension.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from algorithms.clustering.base import Clustering, Partition
from algorithms.clustering.batch import FreshKMeans, most_unusual
from algorithms.clustering.costs import UnitedPartition, for_task
from algorithms.clustering.elbow import clusters_or_elbow
from algorithms.clustering.kmeans import compile_kernels
from algorithms.clustering.labelled import LabelledSamples
from algorithms.parts.certificates import INFLATIONS, beyond_the_papers, certified_decision
from algorithms.parts.resolving import ResolvingLearner
from algorithms.parts.samples import SampleBuffer
from algorithms.parts.split_atoms import with_split_atoms
from testbed import Decision, Task
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, frozen, whole
from testbed.settings import flag, one_of

__all__ = ["MRO"]


class MRO(ResolvingLearner):
    """Mean robust optimization: Wasserstein DRO around the means of a fresh k-means clustering.

    clusters: K, or "elbow" to take, at each solve, the K at which the k-means objective lies farthest below
        the line between the ends of its curve.
    max_clusters: the largest K on that curve.
    restarts: how many runs of k-means to take the best of.
    inflation: "none" adds δ to the value. "distance" adds the cost of moving each sample to its mean to
        the radius instead, which protects uncertain constraints too.
    outliers: "keep" clusters them with the rest; "remove" drops them (ROB-MRO); "separate" makes each an
        extra atom (AUG-MRO).
    outlier_count: how many samples are outliers: those farthest in Mahalanobis distance, under a
        Ledoit–Wolf covariance, and always fewer than half. The diagnostic `outliers` counts them.
    outlier_at: a known outlier. If given, the outliers are the samples equal to it.
    split_atoms: at order "inf", solve the paper's program (18), in which the parts of an atom move by at
        most the radius on average.
    use_support: if false, let the distributions leave the support, as on the paper's starred curves.
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the paper's conic program.
    nodes: the most branch-and-bound nodes in one integer solve.

    >>> learner = MRO(clusters="elbow", outliers="separate", outlier_at=[0, 0])
    """

    state_attributes = "_samples"
    list_settings = ("outlier_at",)

    @remembers_settings
    def __init__(
        self,
        *,
        clusters: int | str = 10,
        max_clusters: int = 15,
        restarts: int = 1,
        inflation: str = "none",
        outliers: str = "keep",
        outlier_count: int = 1,
        outlier_at: Sequence[float] | None = None,
        split_atoms: bool = False,
        use_support: bool = True,
        solve_every: int = 1,
        engine: str = "auto",
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=solve_every, engine=engine, nodes=nodes)
        self._clusters, self._by_elbow = clusters_or_elbow(clusters, max_clusters)
        self._restarts = whole("restarts", restarts, 1)
        self._inflation = one_of("inflation", inflation, ("none", "distance"))
        self._treatment = one_of("outliers", outliers, ("keep", "remove", "separate"))
        self._outlier_count = whole("outlier_count", outlier_count)
        self._outlier_at = None if outlier_at is None else frozen("outlier_at", outlier_at, (None,))
        self._split_atoms, self._use_support = (
            flag("split_atoms", split_atoms),
            flag("use_support", use_support),
        )
        if outliers != "keep" and outlier_at is None:
            import_module("sklearn.covariance")  # It takes a second, which is off the clock here.

    @staticmethod
    def warm_up() -> None:
        """Compile or load the kernels, off the clock."""
        compile_kernels()

    def start(self, task: Task) -> None:
        super().start(task)
        if self._outlier_at is not None:
            frozen("outlier_at", self._outlier_at, (task.problem.loss.sample_size,))
        self._samples = SampleBuffer()
        order = task.ambiguity.order
        self._solved = self._task_to_solve()
        self._solver.start(self._solved)
        self._extensions = beyond_the_papers(task) + ["a fractional order"] * (
            order < math.inf and order % 1 > 0
        )

    def _task_to_solve(self) -> Task:
        task = self.task
        solved = task if self._use_support else replace(task, ambiguity=replace(task.ambiguity, support=None))
        return with_split_atoms(solved) if self._split_atoms else solved

    def _add(self, samples: Array) -> None:
        self._samples.add(samples)

    def _revise(self) -> Decision:
        if self.task.problem.switching is not None:
            self._solved.problem = self._task_to_solve().problem
        samples = self._samples.rows
        outlying = self._outlying(samples)
        count = int(outlying.sum())
        partition = self._partition(samples[~outlying] if count else samples)
        if count and self._treatment == "separate":
            alone = LabelledSamples(samples[outlying], np.arange(count), partition.norm)
            partition = UnitedPartition([partition, alone])
        inflation = INFLATIONS[self._inflation]
        decision = certified_decision(self._solved, self._solver, partition, inflation, self._extensions)
        return replace(decision, diagnostics={**decision.diagnostics, "outliers": count})

    def _outlying(self, samples: Array) -> NDArray[np.bool_]:
        """A mask of the samples to set aside, which is never all of them."""
        if self._treatment == "keep":
            return np.zeros(len(samples), dtype=bool)
        if self._outlier_at is None:
            return most_unusual(samples, self._outlier_count)
        equal = np.all(samples == self._outlier_at, axis=1)
        return equal & ~equal.all()

    def _partition(self, samples: Array) -> Partition:
        def fresh(clusters: int) -> Clustering:
            return FreshKMeans(
                clusters, self._by_elbow, self._restarts, self.task.ambiguity.norm, self.task.rng
            )

        clustering = for_task(fresh, self._clusters, self.task)
        clustering.add(samples)
        return clustering.partition()
