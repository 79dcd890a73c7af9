"""From clusters to a certified decision. Either the value or the radius must pay for the compression."""

import math
from collections.abc import Callable
from dataclasses import asdict

from algorithms.clustering.base import Partition
from algorithms.parts.bounds import clustering_bounds
from algorithms.parts.solver import WarmSolver
from testbed import Decision, Task, worst_case

#: What to add to the radius, given the clusters and the order, so that the ball holds the full-data ball.
Inflation = Callable[[Partition, float], float]

INFLATIONS: dict[str, Inflation | None] = {
    "none": None,
    "distance": lambda partition, order: partition.distance(order),  # The MRO paper's Theorem 3.
    "diameter": lambda partition, order: 2 * partition.cluster_radius(),  # The compression paper's 4.2.
}


def certified_decision(
    task: Task, solver: WarmSolver, partition: Partition, inflation: Inflation | None
) -> Decision:
    """The best decision for the clusters. Its certificate is at least its worst case around their samples."""
    order = task.ambiguity.order
    radius = task.radius(round(partition.counts.sum()))
    if inflation is not None:
        radius += inflation(partition, order)
    ball = task.ball(partition.means, partition.counts, radius)
    best = solver.solve(ball)
    terms = {"distance": partition.distance(order), "mean_square": partition.mean_square()}
    certificate = best.value
    if inflation is None:
        bounds = clustering_bounds(task.problem.loss, best.x, partition, ball, best.value)
        certificate += bounds.psi_lower
        terms |= asdict(bounds)
        for constraint in task.problem.constraints:
            value = worst_case(constraint, best.x, ball).value
            bound = value + clustering_bounds(constraint, best.x, partition, ball, value).psi_lower
            terms["constraint_bound"] = max(bound, terms.get("constraint_bound", -math.inf))
    known = {name: term for name, term in terms.items() if math.isfinite(term)}
    return Decision(
        best.x,
        certificate,
        atoms=ball.atoms,
        weights=ball.weights,
        radius=radius,
        diagnostics=solver.diagnostics() | known,
    )
