"""The conic form of the worst case of a sum of maxima, over a ball where its blocks separate.

minimise  λ + Σ_i w_i Σ_t s_it   subject to, for each atom i and each piece p of block t,
s_it ≥ f_p(x, u_i) + Σ over the piece's coordinates of what the best move gains there, net of its price
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses.blocks import Blocks
from testbed.model.losses.conic import row_squares_at_most


def separated_worst_case(blocks: Blocks, x: Any, ball: Ball, unit: float, constraints: list[Any]) -> Any:
    """As `Loss.conic_worst_case`. Arrays over atoms and pieces or entries are flat, atom by atom."""
    count, steps = len(ball.atoms), ball.steps[blocks.coordinate] / unit
    sums = sparse.kron(sparse.eye_array(count), blocks.piece_sums, "csr")
    entries, pieces = (np.tile(np.arange(len(part)), count) for part in (blocks.a, blocks.c))
    at_atoms = sums * ball.atoms[:, blocks.coordinate].ravel()
    heights = (at_atoms @ blocks.A[entries] + blocks.b[pieces]) / unit @ x
    heights += (at_atoms @ blocks.a[entries] + blocks.c[pieces]) / unit
    slopes, price = blocks.A * steps[:, None] @ x + steps * blocks.a, cp.Variable(nonneg=True)
    if steps.any() and ball.support is None and ball.order == 1:
        constraints.append(_lipschitz(blocks, slopes, ball.norm, constraints) <= price)
    elif steps.any():
        heights += sums @ _net_gains(slopes, price, _room(blocks, ball), entries, ball.order, constraints)
    width = len(blocks.first_piece) - 1
    levels = cp.Variable(count * width)
    constraints.append(heights <= levels[(width * np.arange(count)[:, None] + blocks.block_of_piece).ravel()])
    return price + ball.weights.repeat(width) @ levels


def _lipschitz(blocks: Blocks, slopes: Any, norm: float, constraints: list[Any]) -> Any:
    """The dual norm of the blocks' largest dual norms."""
    sizes, largest = cp.Variable(slopes.shape), cp.Variable(len(blocks.first_piece) - 1, nonneg=True)
    constraints += [slopes <= sizes, -slopes <= sizes]
    dual, block = conjugate(norm), blocks.block_of_piece
    if dual == 1:
        constraints.append(blocks.piece_sums @ sizes <= largest[block])
        return cp.sum(largest)
    constraints.append(sizes <= largest[block[blocks.piece_of_entry]])
    if dual == 2:
        for piece in np.flatnonzero(np.diff(blocks.first_entry) > 1):
            first, last = blocks.first_entry[piece : piece + 2]
            constraints.append(cp.SOC(largest[block[piece]], sizes[first:last]))
    return cp.norm(largest, 2) if dual == 2 else cp.max(largest)


def _room(blocks: Blocks, ball: Ball) -> Array:
    """In radii, the room above (first row) and below (second row) each atom, for each entry."""
    lower, upper = (-math.inf, math.inf) if ball.support is None else (ball.support.lower, ball.support.upper)
    room = np.array([upper - ball.atoms, ball.atoms - lower]) / np.where(ball.steps > 0, ball.steps, 1.0)
    return room[:, :, blocks.coordinate].reshape(2, -1)


def _net_gains(
    slopes: Any, price: Any, room: Array, entries: Any, order: float, constraints: list[Any]
) -> Any:
    """For each atom and entry, the largest slope · m − price · |m|^order within the room."""
    bounded = np.isfinite(room)
    if order == 2:
        # Without bounds all atoms gain alike, and share a cone.
        shared = not bounded.any()
        left, gains = slopes if shared else slopes[entries], 0
        for sign, gaps, where in zip((1, -1), room, bounded, strict=True):
            if where.any():
                sizes = np.where(where, gaps, 0.0)
                pushes = cp.multiply(cp.Variable(len(gaps), nonneg=True), where / sizes.clip(1))
                left, gains = left - sign * pushes, gains + cp.multiply(sizes, pushes)
        squares = cp.Variable(left.shape)
        constraints.append(row_squares_at_most(left[:, None] / 2, squares, price * np.ones(left.shape)))
        return squares[entries] if shared else gains + squares
    if order == math.inf:
        price, room, bounded = 0, room.clip(max=1), np.ones_like(bounded)
    total: Any = 0
    for sign, gaps, where in zip((1, -1), room, bounded, strict=True):
        # A coordinate is bounded for all atoms or for none. Without a bound, no slope may pass the price.
        sizes = np.where(where, gaps, 0.0)
        excess = cp.multiply(
            cp.Variable(slopes.shape, nonneg=True), where[: slopes.size] / sizes[: slopes.size].clip(1)
        )
        constraints.append(sign * slopes - price <= excess)
        total += cp.multiply(sizes, excess[entries])
    return total
