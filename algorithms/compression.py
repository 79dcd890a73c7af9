"""Online DRO by data compression (Wang, Fochesato and Stellato, 2025).

Each solve minimises the worst expected loss over a ball around the weighted means of K clusters. Call its
value H. The worst case of that decision around all the samples is at most H + ψ (Theorem 3.6), which is
the certificate; ψ is zero for a loss of one piece (Theorem 3.4).

Departures from the paper:

- Rules that discard samples bound Φ and D_p from each cluster's spread and one shared covariance matrix. For
  two affine pieces and normal data, that is √(π/2) = 1.25 times Φ. The referee records the exact terms.
- The paper's Φ takes optimal dual variables. We take the gradients, which are optimal for affine pieces
  unless the support binds, and otherwise add the duality gap.
- M and L are those at the decision made. D₁ stands in for the distance W₁, and H less the mean loss at the
  means for Δ. Each keeps the bound valid and saves a solve.
- A micro-cluster's radius is its exact root mean square error, which line 19 of Algorithm 3 approximates. A
  single initial sample gets 0.3 times the median spacing of the initial ones, as in the authors' later code,
  so that units do not matter. The paper gives no Q, and its code uses 500.
- The cover looks for each center among 2,000 or more random points and vertices of the support, since the
  exact search is NP-hard. η grows if a sample falls farther from its center.

Beyond the paper, and marked as extensions:

- For a loss that is convex in the sample, a rule that keeps its samples certifies the worst case around them.
  The others bound its excess over H from the clusters' covariance and the loss's slope or curvature.
- Every rule sees the samples times their transport costs, and a coordinate that cannot move gets the largest
  finite cost. If a cluster mixes values of such a coordinate, no radius can pay for that, and ψ takes the
  place of `inflation`.
- Each class of labels is clustered by itself, with half of K, at least one, and its own micro-clusters.
"""

from typing import ClassVar

import numpy as np

from algorithms.clustering.base import Clustering, Partition
from algorithms.clustering.costs import CostScale, for_task, scaled_support
from algorithms.clustering.cover import FixedRadius, SupportCover
from algorithms.clustering.custom import CustomClustering, prototype
from algorithms.clustering.elbow import ByElbow, clusters_or_elbow
from algorithms.clustering.kmeans import Reclustering, compile_kernels
from algorithms.clustering.micro import AuthorsMicroClustering, MicroClustering
from algorithms.parts.certificates import INFLATIONS, beyond_the_papers, certified_decision
from algorithms.parts.resolving import ResolvingLearner
from testbed import Decision, InputError, Task
from testbed.learner_factory import names_code, remembers_settings
from testbed.model.arrays import Array, number, whole
from testbed.settings import one_of

__all__ = ["Compression"]

ONLINE_RULES = {"authors": AuthorsMicroClustering, "printed": MicroClustering}


class Compression(ResolvingLearner):
    """Wasserstein DRO around the means of clusters that follow the stream.

    Let δ be a sample less its cluster's mean, and E the mean over the samples. The diagnostics are:

    - `value`, the worst case H around the means, and the other columns of `full-dro`;
    - `distance`, D_p = (E ‖δ‖^p)^(1/p), and `mean_square`, the objective of k-means, D₂² in ℓ2;
    - `phi`, Φ = E max_j g_j·δ, where g_j is the gradient of piece j at the cluster's mean;
    - `curvature`, (L/2) D₂², where L is the Lipschitz constant of the pieces' gradients in the sample;
    - `psi_lower`, 0 for a concave loss, and otherwise the lesser of Φ and M min(2ε + D₁, D_p), where M is
      the loss's Lipschitz constant in the sample and ε the radius;
    - `psi_upper`, the lesser of that last term and Δ + (L/2) D₂², where Δ is the effect of the support.

    One is null if it needs a constant that the loss does not give. The rules "kmeans" and "online" measure in
    ℓ2, and the others in the ball's norm.

    clusters: K, the most clusters, or "elbow" to choose it once, when there are 4 × `max_clusters` samples.
    max_clusters: the largest K that "elbow" tries, and the K until it has chosen.
    clustering: "kmeans" reclusters all samples from the previous centers. The others keep no samples:
        "online" groups micro-clusters; "cover" covers a bounded support with K balls; "fixed-radius"
        starts a cluster for each sample beyond `cluster_radius` of every center, and ignores K.
        Your own is "FILE.py:Class", or a `Clustering` class or object.
    online_rule: for "online": the rule of the "authors" code, or Algorithm 3 as "printed".
    micro_clusters: Q ≥ K, for "online"; 4 K by default.
    cluster_radius: η, for "fixed-radius".
    freeze_at: the round τ whose centers are final.
    inflation: "none" adds ψ to the value. "diameter" adds 2η to the radius instead, and "distance" the
        cost of moving each sample to its mean, which is less.
    solve_every: solve again once this many new samples have arrived.
    drift_threshold: but only if a mean or a weight has moved this far since the last solve.
    engine: "auto", or "textbook" for the paper's conic program.
    nodes: the most branch-and-bound nodes in one integer solve.

    >>> learner = Compression(clusters=15, clustering="online", solve_every=10)
    """

    state_attributes = "_clustering _initial"
    plugin_settings: ClassVar = {"clustering": Clustering}

    @remembers_settings
    def __init__(
        self,
        *,
        clusters: int | str = 25,
        max_clusters: int = 25,
        clustering: str | Clustering | type[Clustering] = "kmeans",
        online_rule: str = "authors",
        micro_clusters: int | None = None,
        cluster_radius: float | None = None,
        freeze_at: int | None = None,
        inflation: str = "none",
        solve_every: int = 1,
        drift_threshold: float = 0.0,
        engine: str = "auto",
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=solve_every, engine=engine, nodes=nodes)
        self._clusters, self._by_elbow = clusters_or_elbow(clusters, max_clusters)
        self._kind: str | Clustering
        if isinstance(clustering, str) and not names_code(clustering):
            self._kind = one_of("clustering", clustering, ("kmeans", "online", "cover", "fixed-radius"))
        else:
            self._kind = prototype(clustering, must_freeze=freeze_at is not None)
        self._online_rule = one_of("online_rule", online_rule, ONLINE_RULES)
        self._micro_clusters: int | None = None
        if micro_clusters is not None:
            self._micro_clusters = whole("micro_clusters", micro_clusters, self._clusters)
        if clustering == "fixed-radius" and cluster_radius is None:
            raise InputError('clustering = "fixed-radius" needs a cluster_radius, in the units of a sample')
        self._cluster_radius = 0.0 if cluster_radius is None else number("cluster_radius", cluster_radius, 0)
        self._freeze_at = None if freeze_at is None else whole("freeze_at", freeze_at, 1)
        self._inflation = one_of("inflation", inflation, INFLATIONS)
        self._drift_threshold = number("drift_threshold", drift_threshold, least=0, infinite=True)

    @staticmethod
    def warm_up() -> None:
        """Compile or load the kernels, off the clock."""
        compile_kernels()

    def start(self, task: Task) -> None:
        super().start(task)
        self._clustering = (
            ByElbow(self._for_task, self._clusters, task)
            if self._by_elbow
            else self._for_task(self._clusters)
        )
        self._extensions = beyond_the_papers(task) + ["uncertain constraints"] * bool(
            task.problem.constraints
        )
        self._initial: int | None = None

    def decide(self) -> Decision:
        if self._seen:
            self._initial = self._initial or self._seen
            if self._freeze_at is not None and self._seen - self._initial + 1 >= self._freeze_at:
                self._clustering.freeze()
        return super().decide()

    def _add(self, samples: Array) -> None:
        self._clustering.add(samples)

    def _revise(self) -> Decision | None:
        partition = self._clustering.partition()
        if self._drift_threshold and self._drift(partition) < self._drift_threshold:
            return None
        inflation = INFLATIONS[self._inflation]
        return certified_decision(self.task, self._solver, partition, inflation, self._extensions)

    def _drift(self, partition: Partition) -> float:
        """The most that a mean or a weight has moved since the last solve."""
        last = self._standing
        if last is None or last.atoms is None or last.weights is None:
            return np.inf
        if len(last.atoms) != len(partition.means):
            return np.inf
        moves = np.linalg.norm(
            CostScale(self.task).into(partition.means - last.atoms), partition.norm, axis=1
        )
        return float(max(moves.max(), np.abs(partition.weights - last.weights).max()))

    def _for_task(self, clusters: int) -> Clustering:
        return for_task(self._new_clustering, clusters, self.task)

    def _new_clustering(self, clusters: int) -> Clustering:
        task = self.task
        dimension, norm = task.problem.loss.sample_size, task.ambiguity.norm
        match self._kind:
            case Clustering():
                return CustomClustering(self._kind, task, clusters)
            case "kmeans":
                return Reclustering(clusters, norm, task.rng)
            case "online":
                micro_clusters = self._micro_clusters or 4 * clusters
                return ONLINE_RULES[self._online_rule](clusters, micro_clusters, dimension, norm, task.rng)
            case "cover":
                return SupportCover(clusters, scaled_support(task), dimension, norm, task.rng)
            case _:
                return FixedRadius(self._cluster_radius, dimension, norm)
