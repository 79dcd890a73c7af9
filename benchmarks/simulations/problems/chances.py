"""Chance constraints, judged by the dual of the worst-case CVaR with a threshold of the judge's own."""

from typing import Any

import cvxpy as cp
import numpy as np

from problems.additions import SETS, TERMS
from problems.case import Case, pick
from problems.pieces import Part, plain_ball
from testbed import Problem
from testbed.model.arrays import Array


def chances(rng: np.random.Generator) -> Case:
    """An affine loss under one or two chance constraints, each of up to three rows that hold jointly."""
    d, n = rng.integers(2, 5, 2)
    ball = plain_ball(rng, d, 1e6, ["free", "free", "box", "half-open", "polyhedron"])
    scale, unit, row_unit = (pick(rng, [1, 1e-3, 1e6]) for _ in range(3))
    kind, term = pick(rng, ["box", "simplex", "round"]), pick(rng, [None, None, "l1", "l2", "ridge", "exp"])

    def part(constant: float) -> Part:
        slopes = (rng.normal(size=shape) for shape in ((d, n), d, n))
        return Part(*slopes, constant, np.zeros((0, n)), np.zeros((0, d)))

    def certain(w: Any, size: float) -> Any:
        return 0.1 * TERMS[term](w, n, size) if term else 0

    objective = part(0.0)
    stated = [
        ([part(-pick(rng, [3, 6, 12])) for _ in range(rng.integers(1, 4))], pick(rng, [0.02, 0.1, 0.5]))
        for _ in range(pick(rng, [1, 1, 2]))
    ]
    x, u, v = cp.Variable(n), cp.Parameter(d), cp.Variable(n)

    def problem() -> Problem:
        z = (u - ball.offsets) / ball.units
        chance = [
            (row_unit * (cp.hstack([row.of(x / scale, z) for row in rows]) + certain(x, scale)) <= 0, level)
            for rows, level in stated
        ]
        loss = unit * objective.of(x / scale, z)
        return Problem.from_cvxpy(loss, x, u, SETS[kind](x, n, scale), chance=chance)

    def limits(weights: Array) -> list[Any]:
        found = SETS[kind](v, n, 1.0)
        for rows, level in stated:
            threshold, nothing = cp.Variable(), Part(*(0 * each for each in rows[0]))
            beyond = [nothing, *(row._replace(c=row.c - threshold) for row in rows)]
            excess, dual = ball.worst(beyond, v, weights)
            found += [threshold + excess / level + certain(v, 1.0) <= 0, *dual]
        return found

    name = f"chances {[(len(rows), level) for rows, level in stated]} with {term}, {kind}, {ball.name}"
    return Case(
        f"{name}, x in {scale:g}, loss in {unit:g}, rows in {row_unit:g}",
        problem,
        ball.z * ball.units + ball.offsets,
        ball.radius,
        ball.ambiguity(),
        v,
        lambda found: found[:n] / scale,
        unit,
        lambda weights: ball.worst([objective], v, weights),
        limits,
    )
