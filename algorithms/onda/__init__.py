"""Online data assimilation (Li and Martínez).

If a round starts within M of an optimum, and μ = max(1, ‖g‖) throughout, it ends at most
μ (M² + Σ α²) / (2 Σ α) + μ ε_SA above the minimum (Lemma VI.3).

Departures from the paper:

- The certificate adds the gap η, where the paper adds ε₁. That keeps it valid when C-GEN is stopped early.
- Counts limit the work, and not the next arrival, so that results repeat. Under the arrival clock, a round
  is finished before new samples are taken in.
- The paper asks only that M be large enough: see `StepSizes`. It states no ε_SA and no step rule for its
  experiments, which pair an ℓ2 cover with ℓ1 transport.
- While vertices are still being added, (CP) is solved only to half the present gap. For pieces that are
  not quadratic, the line search stops when nine tenths of the slope are gone.

Beyond the paper, and marked as extensions: other losses and balls, whose worst cases the engine finds;
transport costs and label flips, with which the cover measures too; and convex constraints, onto which each
step is projected. Those are marked for equalities, and otherwise once a round ends on a projected step.
Decisions that run 10⁹ units away fail the match as unbounded.
"""

from algorithms.onda.learner import ONDA

__all__ = ["ONDA"]
