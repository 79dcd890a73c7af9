"""A solver that lives across rounds: each solve of a problem starts from the one before."""

import numpy as np

from testbed.engine.api import check_input
from testbed.engine.restating import Restating
from testbed.engine.results import Limits, Solution
from testbed.engine.warm import WarmSearch
from testbed.errors import InputError
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, number
from testbed.model.ball import AmbiguitySet
from testbed.model.divergence import DivergenceBall, checked_divergence
from testbed.model.problem import Problem


class AtomSolver:
    """Solves one problem over one set of weighted atoms after another.

    Args:
        problem: What is minimised.
        ambiguity: The transport cost and the support of every ball. Its radius schedule is not used.
        engine: "auto" or "textbook", as for `solve`.
        limits: When each solve stops.
        divergence: "kl" or "chi2", to solve over a `DivergenceBall` in place of a Wasserstein ball.

    Attributes:
        problem: It may be replaced between solves. That costs no time if only the constants of its terms
            in the decision change, as they do with the holdings that a cost of trading starts from.
        latest: The last solution, or None before the first.
        solves: How many solves there have been.
        limit_stops: How many of them ended with the status "limit".

    >>> from testbed import AffinePieces, PowerDecay
    >>> absolute_error = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])
    >>> solver = AtomSolver(Problem(absolute_error), Ambiguity(PowerDecay(1.0)))
    >>> round(solver.solve(np.array([[1.0], [5.0]]), np.array([3.0, 1.0]), radius=0.5).value, 5)
    1.5
    """

    def __init__(
        self,
        problem: Problem,
        ambiguity: Ambiguity,
        *,
        engine: str = "auto",
        limits: Limits | None = None,
        divergence: str | None = None,
    ) -> None:
        for given, kind in ((problem, Problem), (ambiguity, Ambiguity), (limits or Limits(), Limits)):
            if not isinstance(given, kind):
                raise InputError(f"expected a {kind.__name__}, not {type(given).__name__}")
        self.problem, self.ambiguity, self.engine, self.limits = (
            problem,
            ambiguity,
            engine,
            limits or Limits(),
        )
        self.divergence = None if divergence is None else checked_divergence(divergence)
        self._template: AmbiguitySet | None = None
        self._restating: Restating | None = None
        self._search = WarmSearch(engine, self.limits)
        self.latest: Solution | None = None
        self.solves = self.limit_stops = 0

    def solve(self, atoms: Array, weights: Array | None, radius: float) -> Solution:
        """The decision with the least worst case over the ball of `radius` around the weighted atoms.

        Args:
            atoms: Floats of shape (k, d), which the caller knows to be finite and inside the support.
                They are neither copied nor kept.
            weights: Shape (k,), none negative; counts will do. None means equal weights.
            radius: The radius of the ball.
        """
        atoms = np.asarray(atoms, dtype=float)
        if self._template is None or self._restating is None:
            # Its radius is the most that the support leaves room for.
            self._template = self.ambiguity.ball(atoms[:1], None, 1e300).essential()
            if self.divergence is not None:
                self._template = DivergenceBall(atoms[:1], None, 1e300, self.divergence)
            self._restating = Restating(self._template)
            check_input(self.problem.loss, self._template, self.engine)
        if weights is not None and not weights.all():
            atoms, weights = atoms[weights > 0], weights[weights > 0]
        shares = np.full(len(atoms), 1 / len(atoms)) if weights is None else weights / weights.sum()
        radius = min(number("radius", radius, least=0), self._template.radius)
        ball = self._template._with(atoms=atoms, weights=shares, radius=radius)
        restated = self._restating.enter(self.problem, ball)
        self.latest = self._restating.leave(self._search.solve(*restated, self.latest))
        self.solves += 1
        self.limit_stops += self.latest.status == "limit"
        return self.latest

    def diagnostics(self) -> dict[str, float]:
        """The latest solve's value and proved lower bound, and counts of all solves so far."""
        assert self.latest is not None
        return {
            "value": self.latest.value,
            "lower_bound": self.latest.lower_bound,
            "solves": self.solves,
            "limit_stops": self.limit_stops,
        }
