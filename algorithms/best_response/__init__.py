"""Online distributional best response (Chen, Fattahi and Shafiee).

The paper's ρ is our radius to the power of the order. A batch of samples counts as one round.

D is exact for a box or a simplex, and otherwise as `Geometry` finds it. G is the paper's bound on a bounded
support, and otherwise one over the samples so far. It is the longest subgradient so far where the loss
allows no bound: losses given as functions, the squared error, convex terms in the decision, sums of maxima
that multiply the decision by the sample, and quadratic losses on unbounded decisions. Lemma 3 holds for
each. At order 1 and a constant radius, the robust gap of the mean exceeds that lemma's bound by at most the
oracle's error, and twice the loss's Lipschitz constant times the mean Wasserstein distance from the samples
to the true distribution (Theorem 5).

The budget oracle bisects the price of transport (Algorithm 2), finds each sample's budget by golden section
(Algorithm 3), and splits it between two pieces by two more (Algorithm 4). A piece whose curvatures differ
by a factor of about 10⁶ can defeat its ascent, which fails the match. It departs from the paper in that:

- Algorithm 2 mixes the allocations from both ends of its last interval. As printed it returns one end, which
  leaves the budget unspent when the pieces are linear.
- It allows one piece, the ℓ1 and ℓ∞ norms, a box support, and linear growth without a support. In the last
  case it sends 10⁻⁹ of a sample far away, which gives the value to about that relative error.
- The ascent is tabulated over the distance, to a proved accuracy, and each search stops when concavity
  proves its value close enough.
"""

from algorithms.best_response.learner import BestResponse

__all__ = ["BestResponse"]
