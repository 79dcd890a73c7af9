"""Certificates at one decision: C-GEN (section V), or the engine where its assumptions fail."""

from typing import NamedTuple

import numpy as np

from algorithms.onda.frank_wolfe import away_steps, quadratic_away_steps
from testbed import Ambiguity, Ball
from testbed.engine import evaluate
from testbed.model.arrays import Array
from testbed.model.ball import checked_support
from testbed.model.losses import Loss, QuadraticPieces
from testbed.saved.state import Stateful


def beyond_c_gen(loss: Loss, ambiguity: Ambiguity) -> list[str]:
    """What the task has that C-GEN's assumptions rule out."""
    departures = {
        "several pieces": loss.piece_count > 1,
        "a loss that is convex in the sample": loss.shape_in_sample == "convex",
        "transport costs or label flips": not ambiguity.metric.is_plain,
        "a support": checked_support(ambiguity.support, loss.sample_size) is not None,
        f"order {ambiguity.order:g}": ambiguity.order != 1,
        f"norm {ambiguity.norm:g}": ambiguity.norm != 1,
    }
    return [name for name, holds in departures.items() if holds]


class Estimate(NamedTuple):
    """The expected loss of `x` under a distribution in the ball, which is within `gap` of the worst.

    `subgradient` is that of the same expectation, so it is a gap-subgradient of the worst case.
    """

    x: Array
    value: float
    gap: float
    subgradient: Array

    @property
    def certificate(self) -> float:
        return self.value + self.gap


class EngineCertificates(Stateful):
    """Exact worst cases, for any loss and ball."""

    state_attributes = ""

    def __init__(self, loss: Loss, engine: str) -> None:
        self._loss, self._engine = loss, engine

    def certify(self, x: Array, ball: Ball, tolerance: float, reuse_tolerance: float) -> Estimate:
        worst = evaluate(self._loss, x, ball, self._engine)
        return Estimate(x, worst.value, 0.0, worst.subgradient)

    def diagnostics(self) -> dict[str, float]:
        return {}


class CGen(Stateful):
    """The worst case of one smooth concave piece over a W1 ball with the ℓ1 norm and no support.

    The feasible moves of the atoms form a polytope. Each vertex spends the whole radius on moving one
    coordinate of one atom up or down. The present moves are a mixture, by `shares`, of the candidate
    vertices found so far and of no move at all. Candidates and shares stay valid when x, the weights
    or the radius change, or atoms are appended, so every call starts warm.

    A call makes at most `iterations` Frank–Wolfe steps; its gap is a proved bound wherever it stops.
    """

    state_attributes = "_rows _columns _signs _shares _known _subproblems _reuses"

    def __init__(self, loss: Loss, iterations: int | None = None) -> None:
        # A step on a quadratic is compiled, and a hundred times cheaper than one that calls the loss.
        self._quadratic = loss.view(QuadraticPieces)
        usual = 100 if self._quadratic is None else 10_000
        self._loss, self._iterations = loss, usual if iterations is None else iterations
        self._rows, self._columns = np.zeros((2, 1), dtype=np.intp)
        self._signs, self._shares = np.zeros(1), np.ones(1)
        self._known: set[tuple[int, int, float]] = set()
        self._subproblems = self._reuses = 0

    def certify(self, x: Array, ball: Ball, tolerance: float, reuse_tolerance: float) -> Estimate:
        """Keep the last moves if their gap is within `reuse_tolerance`, or else refine to `tolerance`."""
        points, gradients, gap = self._point_search(x, ball)
        if gap <= reuse_tolerance:
            self._reuses += 1
        else:
            steps_left = self._iterations
            while gap > tolerance and steps_left > 0:
                # While vertices are still missing, a precise solve would only use up the steps.
                target = max(tolerance, gap / 2) if self._add_steepest(gradients) else tolerance
                steps_left -= max(self._solve_over_candidates(x, ball, gradients, target, steps_left), 1)
                points, gradients, gap = self._point_search(x, ball)
        value = float(ball.weights @ self._loss.piece_value(0, x, points))
        return Estimate(x, value, gap, self._loss.decision_gradient(0, x, points, ball.weights))

    def moved_atoms(self, ball: Ball, shares: Array | None = None) -> Array:
        """The atoms (k, d) of the present worst-case distribution, which keeps the ball's weights."""
        shares = self._shares if shares is None else shares
        points = ball.atoms.copy()
        lengths = ball.radius * self._signs * shares / ball.weights[self._rows]
        np.add.at(points, (self._rows, self._columns), lengths)
        return points

    def diagnostics(self) -> dict[str, float]:
        return {"vertices": len(self._known), "subproblems": self._subproblems, "reuses": self._reuses}

    def _point_search(self, x: Array, ball: Ball) -> tuple[Array, Array, float]:
        """The moved atoms, the gradients there, and the value η of the linear problem (LP)."""
        points = self.moved_atoms(ball)
        gradients = self._loss.sample_gradients(0, x, points)
        gap = ball.radius * np.abs(gradients).max() - self._shares @ self._scores(ball, gradients)
        return points, gradients, max(float(gap), 0.0)

    def _add_steepest(self, gradients: Array) -> bool:
        """Make the maximisers of (LP) candidates, and say whether any was new."""
        sizes = np.abs(gradients)
        rows, columns = np.nonzero(sizes == sizes.max())
        vertices = zip(
            rows.tolist(), columns.tolist(), np.sign(gradients[rows, columns]).tolist(), strict=True
        )
        new = [vertex for vertex in vertices if vertex not in self._known]
        if new:
            self._known.update(new)
            new_rows, new_columns, new_signs = zip(*new, strict=True)
            self._rows = np.append(self._rows, new_rows)
            self._columns = np.append(self._columns, new_columns)
            self._signs = np.append(self._signs, new_signs)
            self._shares = np.append(self._shares, np.zeros(len(new)))
        return bool(new)

    def _solve_over_candidates(
        self, x: Array, ball: Ball, gradients: Array, tolerance: float, limit: int
    ) -> int:
        """Problem (CP): improve the shares, and return the number of steps that took."""
        self._subproblems += 1
        scores = self._scores(ball, gradients)
        if self._quadratic is not None:
            factors = ball.radius * self._signs / np.sqrt(ball.weights[self._rows])
            hessian = (self._rows, self._columns, factors, 2 * self._quadratic.C[0])
            steps = quadratic_away_steps(self._shares, scores, *hessian, tolerance, limit)
        else:

            def gradient(shares: Array) -> Array:
                return self._scores(ball, self._loss.sample_gradients(0, x, self.moved_atoms(ball, shares)))

            # The first trial moves no atom farther than the radius, or than the size of the data.
            guess = ball.weights.min() * min(1.0, np.abs(ball.atoms).max() / ball.radius or 1.0)
            steps = away_steps(self._shares, scores, gradient, guess, tolerance, limit)
        self._shares /= self._shares.sum()
        return steps

    def _scores(self, ball: Ball, gradients: Array) -> Array:
        """The gradient of the expected loss in the shares."""
        return ball.radius * self._signs * gradients[self._rows, self._columns]
