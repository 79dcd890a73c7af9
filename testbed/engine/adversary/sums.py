"""The worst case of a sum of maxima, without its expansion: one price, and each block's best move."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.engine.adversary import sum_kernels
from testbed.engine.adversary.best_moves import FAR_BOUND
from testbed.engine.adversary.dual_search import SLIVER, best_points
from testbed.engine.adversary.price_search import ACCURACY, Bracket, DualPoint, search_price
from testbed.engine.adversary.support import RoomInSupport, moved
from testbed.errors import SolverError
from testbed.model.arrays import Array, Indices
from testbed.model.ball import AmbiguitySet, Ball, Distribution, WorstCase
from testbed.model.linear_algebra import conjugate, steepest_direction
from testbed.model.losses.penalised import penalised
from testbed.model.losses.sums import ExpandedSum, SumOfMaxima
from testbed.model.problem import Problem
from testbed.model.sets import Box


def needs_no_expansion(loss: SumOfMaxima, ball: Ball) -> bool:
    on_box = ball.support is not None and ball.support.is_box
    return ball.radius == 0 or loss.separates_over(ball) or (on_box and (ball.order, ball.norm) == (1, 2))


def unexpanded(problem: Problem, ball: AmbiguitySet) -> Problem:
    """The problem with the terms of its `ExpandedSum` in its place, if the ball lets them stay apart."""
    core, terms = problem.loss.parts()
    if not isinstance(core, ExpandedSum) or not isinstance(ball, Ball) or ball.flip is not None:
        return problem
    if problem.constraints or problem.decisions.is_discrete or not needs_no_expansion(core.terms, ball):
        return problem
    return problem._with(loss=penalised(core.terms, terms))


@dataclass(frozen=True)
class BlockMoves(DualPoint):
    """The atoms `rows` make the `moves` (m, d), in radii, and each block takes one of `pieces` (m, T)."""

    rows: Indices
    moves: Array
    pieces: Indices


class SumAdversary:
    """One sum and one ball that `needs_no_expansion`, at any number of decisions."""

    def __init__(self, loss: SumOfMaxima, ball: Ball) -> None:
        ball.metric.require_no_flips("the worst case of a sum of maxima")
        self.loss, self.ball, room = loss, ball, RoomInSupport(ball)
        self.steps = room.steps
        self.room = np.array([room.below, room.above])
        self.room[:, :, self.steps == 0] = 0.0
        self.open = np.asarray((self.room > FAR_BOUND).all(axis=1))
        self.room = np.where(self.open[:, None], math.inf, self.room)

    def at(self, x: Array, allowed: float = 0.0) -> "SumAtDecision":
        """The search there may stop once its bounds are within `allowed`."""
        return SumAtDecision(self, x, allowed)


class SumAtDecision:
    """At order 1, a move along `ray` (d,) never meets a bound, and gains `floor` for each radius."""

    def __init__(self, adversary: SumAdversary, x: Array, allowed: float) -> None:
        self.loss, self.ball, self.x = adversary.loss, adversary.ball, x
        blocks, ball = self.loss.blocks, self.ball
        deficits, totals = sum_kernels.piece_deficits(blocks.first_piece, blocks.values(x, ball.atoms))
        self.nominal = float(ball.weights @ totals)
        self.size = max(float(ball.weights @ np.abs(totals)), allowed / ACCURACY)
        slopes = blocks.slopes(x) * adversary.steps[blocks.coordinate]
        self.state = sum_kernels.BlocksAtAtoms(
            blocks.first_piece, blocks.first_entry, blocks.coordinate, slopes, deficits, adversary.room
        )
        self.top = float(np.linalg.norm(blocks.steepest(slopes, ball.norm), conjugate(ball.norm)))
        self.unblocked = (
            slopes * adversary.open[(slopes > 0).astype(int), blocks.coordinate] * (ball.order == 1)
        )
        steepest = blocks.steepest(self.unblocked, ball.norm)
        self.ray = steepest_direction(steepest, ball.norm)
        self.floor = float(steepest @ self.ray)

    def staying(self, rows: Indices) -> BlockMoves:
        return self._follow(0.0, rows, math.inf, np.full(len(rows), math.inf))

    def respond(self, price: float, rows: Indices) -> BlockMoves:
        """The best moves of `rows` at a price above the floor."""
        order, norm = self.ball.order, self.ball.norm
        if order == norm:
            return self._follow(price, rows, norm, np.full(len(rows), 0.5 / price if order == 2 else price))
        tolerance = ACCURACY / 5 * (self.size + price)
        return self._follow(
            price, rows, 2.0, sum_kernels.best_steps(self.state, rows, price, self.floor, tolerance)
        )

    def search(self, hint: float | None = None) -> Bracket[BlockMoves]:
        ball, live = self.ball, np.flatnonzero(self.ball.weights)
        if self.top == 0 or (ball.order == 1 and self.floor >= self.top * (1 - 1e-14)):
            return Bracket(self.floor, self.floor, 0.0, None, None, self.floor, live[:0])
        if ball.order == math.inf:
            moves = self.respond(0.0, live)
            return Bracket(moves.gain, moves.gain, 0.0, moves, None, 0.0, live)
        bracket = search_price(self.respond, live, self.floor, self.top / ball.order, self.size, hint)
        if bracket is None:  # Near a loss of zero, the gains are the rounding of far larger terms.
            self.size += 1e-14 / ACCURACY * self.top
            bracket = search_price(self.respond, live, self.floor, self.top / ball.order, self.size, hint)
        if bracket is None:
            raise SolverError(
                f"the search for the worst case of a sum of maxima did not close at x = {self.x}"
            )
        return bracket

    def worst_case(self, hint: float | None = None) -> WorstCase:
        bracket = self.search(hint)
        worst = self._distribution(bracket)
        subgradient = self.loss.subgradient(self.x, *worst)
        return WorstCase(self.nominal + bracket.gain, subgradient, lambda: worst, bracket.price)

    def _follow(self, price: float, rows: Indices, rule: float, numbers: Array) -> BlockMoves:
        gains, powers, moves, pieces = sum_kernels.best_moves(self.state, rows, float(rule), numbers)
        lengths, weights = np.sqrt(powers) if rule == 2 else powers, self.ball.weights[rows]
        cost = 0.0 if rule == math.inf else float(weights @ lengths**self.ball.order)
        return BlockMoves(price, float(weights @ gains), cost, lengths, rows, moves, pieces)

    def _distribution(self, bracket: Bracket[BlockMoves]) -> Distribution:
        """Each atom splits between the bracket's two ends, and a sliver spends what is left on the ray."""
        ball, stays = self.ball, np.ones(len(self.ball.atoms))
        points, masses = [], []
        for end, share in ((bracket.under, 1 - bracket.share), (bracket.over, bracket.share)):
            if end is not None:
                rows = end.rows[end.lengths > 0]
                points.append(moved(ball, end.moves[end.lengths > 0], rows))
                masses.append(share * ball.weights[rows])
                stays[rows] -= share
        atoms, weights = np.vstack([ball.atoms, *points]), np.concatenate([stays * ball.weights, *masses])
        if bracket.over is None and self.floor > 0:
            left, heaviest = 1 - (bracket.under.cost if bracket.under else 0.0), weights.argmax()
            sliver = min(SLIVER, weights[heaviest] / 2)
            weights[heaviest] -= sliver
            atoms = np.vstack([atoms, atoms[heaviest] + ball.steps * self.ray * (left / sliver)])
            weights = np.r_[weights, sliver]
        return Distribution(atoms[weights > 0], weights[weights > 0])


def best_points_of_sum(loss: SumOfMaxima, x: Array, ball: Ball, price: float, reach: float) -> Array:
    """Where each atom goes at one `price`. An atom that would spend more than `reach` spends just that.

    Its best move of that length is a knapsack problem. It takes the best move at the least higher price that
    it can afford, or the start of a longer one, whichever gains more.
    """
    if not needs_no_expansion(loss, ball) or ball.norm == math.inf:
        return best_points(loss.expansion, x, ball, price, reach)
    longest, points = reach ** (1 / ball.order), []
    for atom in ball.atoms[:, None]:
        lower, upper = atom[0] - longest * ball.steps, atom[0] + longest * ball.steps
        if ball.support is not None:
            lower, upper = lower.clip(ball.support.lower), upper.clip(max=ball.support.upper)
        alone = ball._with(atoms=atom, weights=np.ones(1), support=Box(lower, upper).sized(len(lower)))
        at, first = SumAdversary(loss, alone).at(x), np.zeros(1, np.intp)
        best = at.respond(max(price, 1e-12 * at.top, 1e-100), first)
        if best.cost > reach:
            wide = SumAdversary(loss, alone._with(radius=longest * ball.radius)).at(x).search()
            found = [longest * end.moves / end.lengths.clip(1) for end in (wide.under, wide.over) if end]
        else:
            found = [best.moves]
        tried = moved(alone, np.vstack([0 * atom, *found]))
        spent = (ball.metric.between(tried, atom) / ball.radius) ** ball.order
        points.append(tried[(loss(x, tried) - price * spent).argmax()])
    return np.array(points)
