"""What every loss can do, and what a kind of loss may add."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import Unsupported
from testbed.model.arrays import Array, Flags
from testbed.model.ball import Ball, WorstCase
from testbed.model.losses.decision_terms import DecisionTerm
from testbed.model.metric import Metric
from testbed.model.sets import Support

Shape = Literal["affine", "concave", "convex"]
Oracle = Callable[["Loss", Array, Ball], WorstCase]
Kind = TypeVar("Kind", bound="Loss")
#: The package's kinds of loss by name, for the methods that ask for one without importing it.
_KINDS: "dict[str, type[Loss]]" = {}


def nearness(values: Array, size: float | Array) -> Array:
    """For pieces (J, k): 1 where one is active, and near 0 where it is many times `size` below."""
    deficits = values.max(axis=0) - values
    return np.divide(size, size + deficits, out=np.ones_like(deficits), where=deficits > 0)


class Loss(ABC):
    """f(x, u) = max_j f_j(x, u), for x of n numbers and u of d. `samples` always has shape (k, d).

    Each piece f_j is convex in x. A subclass sets the three sizes and writes the five abstract methods,
    which is enough for pieces that are concave and differentiable in u. The other methods say what more
    a kind of loss can do, and by default claim nothing.
    """

    decision_size: int
    sample_size: int
    piece_count: int
    #: The shape of every piece in u. A "convex" loss must supply its `own_worst_case`, or be a sum.
    shape_in_sample: Shape = "concave"
    #: Whether the pieces are known only through calls, so that their convexity is tested and not trusted.
    is_black_box: bool = True
    #: Whether `conic_worst_case` exists.
    has_conic_form: bool = False
    #: Whether `own_worst_case` is asked about every kind of ball, and not only about Wasserstein balls.
    takes_any_ball: bool = False
    _own_views: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if cls.__module__.startswith(__package__):
            _KINDS[cls.__name__] = cls
        names = ("as_affine", "as_quadratic", "as_score", "as_sum")
        cls._own_views = tuple(name for name in names if getattr(cls, name) is not getattr(Loss, name))

    @abstractmethod
    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        """One piece at each sample, shape (k,)."""

    @abstractmethod
    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        """One piece's gradient in u at each sample, shape (k, d)."""

    @abstractmethod
    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        """The weighted sum over samples of one piece's gradient in x, shape (n,)."""

    @abstractmethod
    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        """A Lipschitz constant of f(x, ·) in `norm` on the support; infinite if none is known."""

    @abstractmethod
    def smoothness(self, x: Array) -> float:
        """An ℓ2 Lipschitz constant of every piece's gradient in u; infinite if none is known."""

    def piece_values(self, x: Array, samples: Array) -> Array:
        """Every piece at each sample, shape (k, J)."""
        return np.stack([self.piece_value(j, x, samples) for j in range(self.piece_count)], axis=1)

    def __call__(self, x: ArrayLike, samples: ArrayLike) -> Array:
        """The loss at each sample, shape (k,)."""
        rows = np.atleast_2d(np.asarray(samples, dtype=float))
        return self.piece_values(np.asarray(x, dtype=float), rows).max(axis=1)

    def subgradient(self, x: Array, samples: Array, weights: Array) -> Array:
        """A subgradient in x of Σ_i weights_i f(x, samples_i), shape (n,).

        Args:
            x: The decision, shape (n,).
            samples: One in each row, shape (k, d).
            weights: The weight of each sample's loss, shape (k,).
        """
        active = self.piece_values(x, samples).argmax(axis=1)
        total = np.zeros(self.decision_size)
        for j in np.unique(active):
            total += self.decision_gradient(int(j), x, samples[active == j], weights[active == j])
        return total

    def paired(self, decisions: Array, samples: Array) -> Array:
        """f(decisions[i], samples[i]) for each i, from shapes (k, n) and (k, d)."""
        pairs = zip(decisions, samples[:, None], strict=True)
        return np.array([self.piece_values(x, sample).max() for x, sample in pairs])

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        """As `lipschitz`, for a `metric` that may have a cost for each coordinate and label flips."""
        stretch = metric.stretch(self.sample_size)
        return stretch and stretch * self.lipschitz(x, metric.norm, support)

    def view(self, kind: type[Kind]) -> Kind | None:
        """The same loss as an instance of `kind`, such as `AffinePieces`, or None. It opens fast methods."""
        if isinstance(self, kind):
            return self
        for name in self._own_views:
            if isinstance(seen := getattr(self, name)(), kind):
                return seen
        return None

    def as_affine(self) -> Any:
        """`view(AffinePieces)`."""
        return self._view_by_name("AffinePieces")

    def as_quadratic(self) -> Any:
        """`view(QuadraticPieces)`."""
        return self._view_by_name("QuadraticPieces")

    def as_score(self) -> Any:
        """`view(ScoreLoss)`."""
        return self._view_by_name("ScoreLoss")

    def as_sum(self) -> Any:
        """`view(SumOfMaxima)`."""
        return self._view_by_name("SumOfMaxima")

    def _view_by_name(self, name: str) -> Any:
        kind = _KINDS.get(name)
        if kind is None or self._own_views:  # An override that calls `super()` must not come back to itself.
            return self if kind and isinstance(self, kind) else None
        return self.view(kind)

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        """Rows D (m, n) such that a step δ from `x` changes the losses in `ball` by about ‖D δ‖.

        `size` is the change that matters: a piece many times that far below the loss hardly counts.
        The rows need hold only for steps in the coordinates `among`.
        """
        few, one = ball.thinned(16 + 2 * len(x)), np.ones(1)
        factors = nearness(self.piece_values(x, few.atoms).T, size) * np.sqrt(few.weights)
        pairs = np.ndindex(factors.shape)
        return np.array(
            [factors[j, i] * self.decision_gradient(j, x, few.atoms[i, None], one) for j, i in pairs]
        )

    def parts(self) -> tuple["Loss", Sequence[DecisionTerm]]:
        """The loss without its terms in the decision alone, and those terms."""
        return self, ()

    def tilted(self, slope: Array, constant: float) -> "Loss | None":
        """The loss plus slope·x + constant, as the same kind; None if the kind cannot say."""
        return None

    def substituted(self, origin: Array, basis: Array) -> "Loss | None":
        """The loss of y, where x = origin + basis @ y, as the same kind; None if the kind cannot say."""
        return None

    def own_worst_case(self, x: Array, ball: Ball, worst_case: Oracle) -> WorstCase | None:
        """The worst case at `x`, if this loss computes it itself; None leaves it to the engine.

        The `ball` may have any support, costs and label flips: raise `Unsupported` for what is not
        handled. A loss that is built on another gets that one's worst case from `worst_case(other, x, ball)`.
        """
        return None

    def own_best_moves(self, x: Array, ball: Ball, price: float, reach: float) -> Array | None:
        """Where each atom goes at a given `price` of transport, shape (k, d); None leaves it to the engine.

        An atom goes to the point z that maximises f(x, z) − price · s among those with s ≤ `reach`, where
        s = (the length of the move / radius)^order. The radius is positive and the order is finite.
        """
        return None

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        """A CVXPY expression in `x` whose least value is the worst case over `ball`, divided by `unit`.

        The constraints on the expression's other variables are appended to `constraints`. Affine and
        quadratic pieces append to `duals`, for each piece, the constraints whose multipliers are the worst
        distribution's masses and moves. Other kinds leave it empty.
        """
        raise Unsupported('pieces given as functions have no conic form: use engine="auto"')
