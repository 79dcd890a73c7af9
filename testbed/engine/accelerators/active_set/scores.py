"""The active-set method for a convex function of one score, where no label flips.

With each label multiplied into its sample, the lines of a piecewise linear link are affine pieces. A smooth
link is replaced by its second-order model, step after step, beside one piece that carries the transport.
"""

import math

import numpy as np

from testbed.engine.accelerators.active_set.affine import AffineMethod, Start
from testbed.engine.accelerators.active_set.screening import Sample
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.gate.scores import ScoreWitness
from testbed.engine.methods.base import Request
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array, read_only
from testbed.model.ball import Ball
from testbed.model.losses import AffinePieces
from testbed.model.losses.penalised import penalised
from testbed.model.losses.score import ScoreLoss
from testbed.model.problem import Problem

_STEPS = 40
#: The share of the tolerance that the last step may leave open, and the shortest share of a step.
_CLOSE, _SHORTEST = 0.2, 1e-6


def takes_score(loss: ScoreLoss, ball: Ball) -> bool:
    if loss.flip_cost(ball) < math.inf:
        return False
    return ball.radius == 0 or not loss.link.is_smooth or (ball.order == 1 and loss.link.lipschitz < math.inf)


class ScoreMethod:
    """A `Session`."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        core, terms = problem.loss.parts()
        loss = core.view(ScoreLoss)
        assert loss is not None
        self.loss, self.link, link = loss, loss.link, loss.link
        A, a, b, c = loss.A.copy(), loss.a.copy(), loss.b, loss.c
        if loss.label is not None:
            A[loss.label], a[loss.label], b, c = b, c, 0 * b, 0.0
        self._score = A, a, b, c
        self.slopes, offsets = link.kinks(False)[:2]
        if link.is_smooth:
            self.slopes, b, c = np.array([link.lipschitz if ball.radius else 0.0]), 0 * b, 0.0
        lines = (np.multiply.outer(self.slopes, part) for part in (A, a, b, c))
        by_decision, by_sample, in_decision, constants = lines
        pieces = AffinePieces(by_decision, by_sample, in_decision, constants + offsets)
        pieces = pieces.tilted(loss.linear, loss.constant)
        self._method = AffineMethod(Problem(penalised(pieces, terms), problem.decisions), ball, units)
        self._nothing = read_only(np.zeros((1, loss.sample_size))), read_only(np.ones(1))

    def __call__(self, request: Request) -> Candidate:
        problem, ball, _, _, start, _ = request
        atoms, method = ball.atoms, self._method
        if self.loss.label is not None:
            atoms = atoms * atoms[:, self.loss.label, None]
            atoms[:, self.loss.label] = ball.atoms[:, self.loss.label]
        if self.link.is_smooth:
            found, rises = self._by_newton(request, atoms)
        else:
            found = method.solve(
                Sample(read_only(atoms), read_only(ball.weights), ball.radius), problem, start
            )
        (witness,) = found.witnesses
        assert isinstance(witness, PieceWitness)
        if not self.link.is_smooth:
            rises = self.slopes.dot(witness.masses) / ball.weights
        score = ScoreWitness(ball.weights[None], rises[None], self.slopes.dot(witness.shifts))
        return found._replace(witnesses=[score])

    def _by_newton(self, request: Request, atoms: Array) -> tuple[Candidate, Array]:
        """The answer, and the link's slopes as the last model predicts them."""
        problem, ball, units, budget, start, _ = request
        link, method, weights, (A, a, b, c) = self.link, self._method, ball.weights, self._score
        sample, design, offsets = Sample(*self._nothing, ball.radius), atoms.dot(A) + b, atoms.dot(a) + c
        x = problem.first_decision() if start is None else start
        x = method.penalties.follow(problem.loss.parts()[1], x)
        scores, value = design.dot(x) + offsets, math.inf
        for _ in range(_STEPS):
            rises, bends = link.slope(scores), link.curvature(scores)
            model = (weights * rises).dot(design), (design.T * (weights * bends)).dot(design), x
            best = method.minimise(sample, Start(x, True, 0), method.limits, model=model)
            step = best.iterate.x - x
            change, length = design.dot(step), 1.0
            losses, predicted = link(scores + change), rises + bends * change
            reached, inside = best.iterate.value + weights.dot(losses), predicted.clip(*link.end_slopes)
            # The predicted slopes are stationary, so the gap is how far their tangents lie below the link.
            gap = weights.dot(losses - inside * (scores + change) + link.conjugate(inside))
            if gap <= _CLOSE * units.tolerance(reached, budget.gap) and (inside == predicted).all():
                return method.candidate(best)._replace(value=float(reached)), predicted
            if value == math.inf and method.limits.admits(x):
                value = method.at(sample, x).value + weights.dot(link(scores))
            while reached > value + 1e-12 * method.unit:
                if (length := length / 3) < _SHORTEST:
                    raise Declined(x)
                reached = method.at(sample, x + length * step).value + weights.dot(
                    link(scores + length * change)
                )
            x, scores, value = x + length * step, scores + length * change, reached
        raise Declined(x)
