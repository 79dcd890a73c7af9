"""A proximal Newton method for a convex function of one score.

Let R be the most that a move by one radius adds to a score: the radius times the dual norm of a(x). In
terms of x and R, the worst case is

    at order 1:                    mean ℓ(s) + Lip(ℓ) · R, and the gains of the label flips that R allows;
    for squared error at order 2:  (root mean square of s + R)².

Each step minimises a second-order model of a smooth link. The norm, the kinks, the root mean square, the
terms and the decision set stay exact, in a small conic program whose multipliers give the witness.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.conic.clarabel_program import DecisionBlock, Program
from testbed.engine.gate.scores import ScoreWitness
from testbed.engine.methods.base import Request
from testbed.engine.results import Candidate
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses.score import ScoreLoss
from testbed.model.problem import Problem

_STEPS = 80
#: Added to the curvature, in the problem's units: at a cold start, and at the least.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-11
#: The share of the predicted decrease that a step must achieve, and the shortest step tried.
_SUFFICIENT, _SHORTEST = 1e-4, 1e-10


def refusal(problem: Problem, ball: Ball) -> str | None:
    loss = problem.loss.parts()[0].view(ScoreLoss)
    if loss is None or problem.constraints:
        return "it takes a loss of one score, and no uncertain constraint"
    takes = ball.radius == 0 or ball.order == (1 if loss.link.lipschitz < math.inf else 2)
    return None if takes else "it takes order 2 for a squared error, and order 1 for other links"


def solve_by_newton(request: Request) -> Candidate:
    problem, _, units, budget, start, _ = request
    model = _ScoreObjective(request)
    here = model.at(problem.first_decision() if start is None else start, 0.0)
    damping = _FIRST_DAMPING if start is None and model.is_modelled else _LEAST_DAMPING
    for count in range(_STEPS):
        found, reach, change = model.step(here, damping)
        there, share = model.at(found.x, reach), 1.0
        close = -change <= units.tolerance(there.value, budget.gap) / 1000 and (count or start is not None)
        if not model.is_modelled or (close and damping < 1e-8) or budget.seconds_left() <= 0:
            break
        # The first step is taken whole if the start is not feasible.
        if count or problem.decisions.polyhedron.violation(here.x) <= 1e-9 * units.decision.min():
            while there.value > here.value + _SUFFICIENT * share * min(change, 0.0) + 1e-10 * units.losses[0]:
                if (share := share / 2) < _SHORTEST:
                    break
                there = model.at(
                    here.x + share * (found.x - here.x), here.reach + share * (reach - here.reach)
                )
        damping = max(damping / 100, _LEAST_DAMPING) if share == 1 else max(damping, 1e-8) * 2 / share
        here = there
    return found._replace(value=there.value)


class _Iterate(NamedTuple):
    """`exact` is the part of `value` that a step does not model."""

    x: Array
    reach: float
    scores: Array
    value: float
    exact: float


class _ScoreObjective:
    def __init__(self, request: Request) -> None:
        self.problem, self.ball, self.units = request.problem, request.ball, request.units
        (core, self.terms), ball = self.problem.loss.parts(), self.ball
        loss = core.view(ScoreLoss)
        assert loss is not None
        self.loss, self.link, self.weights, self.size = (
            loss,
            loss.link,
            ball.weights,
            float(self.units.losses[0]),
        )
        self.design, self.offsets = loss.design(ball.atoms)
        flip_cost = loss.flip_cost(ball)
        self.kinks = loss.link.kinks(flip_cost < math.inf)
        self.has_kinks = not self.link.is_smooth or len(self.kinks.slopes) > 1
        self.moving = np.flatnonzero((ball.steps > 0) & (loss.A.any(axis=1) | (loss.a != 0)))
        self.slopes = np.c_[loss.A, loss.a][self.moving] * ball.steps[self.moving, None]
        self.is_root = self.link.lipschitz == math.inf
        self.is_modelled = self.link.is_smooth and not self.is_root
        # What a unit of R adds to the loss. With no move and no flip, any positive number keeps R at zero.
        self.price = self.link.lipschitz if 0 < self.link.lipschitz < math.inf else 1.0
        self.unit = (
            math.sqrt(2 * self.size / self.link.smoothness) if self.is_root else self.size / self.price
        )
        self.flip_prices = self.kinks.flips * (
            self.price * flip_cost / ball.radius if self.kinks.flips.any() else 0
        )

    def at(self, x: Array, reach: float) -> _Iterate:
        slopes, scores = np.append(self.slopes @ np.append(x, 1.0), 0.0), self.design @ x + self.offsets
        reach = max(reach, float(np.linalg.norm(slopes, conjugate(self.ball.norm))))
        exact = float(self.loss.linear @ x) + self.loss.constant + sum(term(x) for term in self.terms)
        if self.is_root:
            exact += self.link.smoothness * (math.sqrt(self.weights @ scores**2) + reach) ** 2 / 2
        else:
            exact += self.price * reach + float(self.weights @ self._lines(scores, reach).max(axis=0))
        smooth = float(self.weights @ self.link(scores)) if self.is_modelled else 0.0
        return _Iterate(x, reach, scores, exact + smooth, exact)

    def step(self, here: _Iterate, damping: float) -> tuple[Candidate, float, float]:
        """The model's least point with its witness, R there, and the change that its slope predicts."""
        decisions, size, weights, program = self.problem.decisions, self.size, self.weights, Program()
        block = DecisionBlock(
            program, decisions, decisions.lower, decisions.upper, self.units.decision, here.x, 2
        )
        reach, root, n = block.extra[:1], block.extra[1:], len(block.free)
        design, scores = block.express(self.design, self.offsets)
        levels, sizes = block.levels(self.terms)
        columns, costs = (
            [block.columns, levels],
            [self.loss.linear[block.free] * block.scale / size, sizes / size],
        )
        curvature = np.diag(np.append(np.full(n, damping), [0.0, 0.0]))
        on_norm, signs = self._bound_reach(block, reach)
        rises = bends = np.zeros(len(scores))
        if self.is_root:
            frame, triangle = np.linalg.qr(np.sqrt(weights)[:, None] * np.c_[design, scores] / self.unit)
            on_root = program.second_order(np.append(0.0, triangle[:, -1])[None])[0]
            program.add(on_root[0], root, 1.0)
            program.add_matrix(on_root[1:], block.columns, triangle[:, :-1])
            curvature[n:, n:] = 1.0
        else:
            curvature[-1, -1] = 1.0
            columns, costs = [*columns, reach], [*costs, np.ones(1)]
        if self.is_modelled:
            rises, bends = self.link.slope(scores), self.link.curvature(scores)
            scaled = design * np.sqrt(weights * bends / (2 * size))[:, None]
            curvature[:n, :n] += scaled.T @ scaled
            costs[0] = costs[0] + (weights * rises) @ design / size
        if self.has_kinks:
            # Each atom's level, counted from its present one, is at least each of its lines.
            lines, tops = self._lines(scores, 0.0), program.variables(len(scores))
            margins = (self._lines(scores, here.reach).max(axis=0) - lines).ravel() / size
            on_x = np.kron(self.kinks.slopes[:, None], design) / size
            shrink = 1 / np.maximum(np.abs(margins), np.abs(on_x).max(axis=1, initial=0.0)).clip(100) * 100
            on_lines = program.nonnegative(margins * shrink)
            program.add_matrix(on_lines, block.columns, -on_x * shrink[:, None])
            program.add(on_lines, np.tile(tops, len(lines)), shrink)
            program.add(on_lines, reach, np.repeat(self.flip_prices, len(scores)) * self.unit / size * shrink)
            columns, costs = [*columns, tops], [*costs, weights]
        answer = program.minimise(np.concatenate(columns), np.concatenate(costs), curvature, careful=True)

        x, moved, dual = block.read(answer), design @ answer.primal[block.columns], answer.dual
        change, masses = float((weights * rises) @ moved), np.array([weights, 0 * weights])
        rises = np.array([rises + bends * moved] * 2)
        if self.is_root:
            rises[0] = -size / self.unit * (frame @ dual[on_root[1:]]) / np.sqrt(weights)
        if self.has_kinks:
            masses, rises = self._on_lines((dual[on_lines] * shrink).reshape(-1, len(scores)), rises[0])
        shift = np.zeros(self.loss.sample_size)
        np.add.at(shift, np.resize(self.moving, len(signs)), -size / self.unit * signs * dual[on_norm])
        witness = ScoreWitness(masses, rises, shift * self.ball.steps)
        length = self.unit * float(answer.primal[reach[0]])
        change += self.at(x, length).exact - here.exact
        return Candidate(x, math.nan, [witness], duals=block.duals(dual, size)), length, change

    def _lines(self, scores: Array, reach: float) -> Array:
        return np.outer(self.kinks.slopes, scores) + (self.kinks.offsets - self.flip_prices * reach)[:, None]

    def _on_lines(self, duals: Array, smooth: Array) -> tuple[Array, Array]:
        """The masses and the link's slopes, kept and flipped, from the `duals` of the lines."""
        duals = duals.clip(1e-300) * (self.weights / duals.clip(1e-300).sum(axis=0))
        sides = np.array([1 - self.kinks.flips, self.kinks.flips])
        masses = sides @ duals
        rises = ((sides * self.kinks.slopes) @ duals) / masses.clip(1e-300) + smooth
        return masses, rises * [[1], [-1]]

    def _bound_reach(self, block: DecisionBlock, reach: Indices) -> tuple[Indices, Array]:
        """Make R at least the dual norm of the slopes. Returns the rows that hold them, with their signs."""
        program, count = block.program, len(self.slopes)
        matrix, constants = block.express(self.slopes[:, :-1] / self.unit, self.slopes[:, -1] / self.unit)
        if self.ball.norm == 2 and count:
            rows = program.second_order(np.append(0.0, constants)[None])[0]
            program.add(rows[0], reach, 1.0)
            program.add_matrix(rows[1:], block.columns, matrix)
            return rows[1:], np.ones(count)
        total, rows = program.nonnegative(np.zeros(1)), program.nonnegative(np.append(constants, -constants))
        program.add(total, reach, 1.0)
        program.add_matrix(rows, block.columns, np.vstack([matrix, -matrix]))
        if self.ball.norm == 1:
            program.add(rows, reach, 1.0)
        else:
            sizes = program.variables(count)
            program.add(total, sizes, -1.0)
            program.add(rows, np.tile(sizes, 2), 1.0)
        return rows, np.repeat([1.0, -1.0], count)
