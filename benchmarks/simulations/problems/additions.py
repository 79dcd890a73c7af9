"""Convex terms and constraints. Each is a function of a vector w of n numbers of about the size `s`."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from problems.case import Case, Core, pick
from testbed import Cardinality, Polyhedron, Problem
from testbed.model.arrays import Array

#: Each is near one for any `s`, and most leave the size of w inside the atom.
TERMS = {
    "l1": lambda w, n, s: cp.norm1(w) / s,
    "trades": lambda w, n, s: cp.norm1(w - s / n) / s,
    "differences": lambda w, n, s: cp.norm1(cp.diff(w)) / s,
    "largest": lambda w, n, s: cp.norm(w, "inf") / s,
    "l2": lambda w, n, s: cp.norm(w) / s,
    "ridge": lambda w, n, s: cp.sum_squares(w) / s**2,
    "3-norm": lambda w, n, s: cp.pnorm(w, 3) / s,
    "exact 2.5-norm": lambda w, n, s: cp.pnorm(w, 2.5, approx=False) / s,
    "impact": lambda w, n, s: cp.sum(cp.power(cp.abs(w - s / n), 1.5)) / s**1.5,
    "huber": lambda w, n, s: cp.sum(cp.huber(w, s / 5)) / s**2,
    "log-sum-exp": lambda w, n, s: cp.log_sum_exp(3 * w / s),
    "exp": lambda w, n, s: cp.sum(cp.exp(w / s)) / n,
    "two largest": lambda w, n, s: cp.sum_largest(w, 2) / s + cp.norm1(w) / s,
    "squared excess": lambda w, n, s: cp.sum_squares(cp.pos(w - s / n)) / s**2,
    "ratio": lambda w, n, s: cp.quad_over_lin(w[1:], w[0] + 9 * s) / s,
    "barrier": lambda w, n, s: -cp.sum(cp.log(w + 2 * s) + cp.log(3 * s - w) - 2 * np.log(s)) / n,
    "entropy": lambda w, n, s: -cp.sum(cp.entr(w + 2 * s) + (w + 2 * s) * np.log(s)) / s,
    "mean": lambda w, n, s: cp.norm1(w) / s - cp.geo_mean(w[:2] + 2 * s, approx=False) / s,
    "eigenvalue": lambda w, n, s: cp.lambda_max(cp.bmat([[w[0], w[1]], [w[1], -w[0]]])) / s,
}
SETS = {
    "free": lambda w, n, s: [],
    "box": lambda w, n, s: [w >= -s, w <= 2 * s],
    "far box": lambda w, n, s: [w >= -1e4 * s, w <= 1e4 * s, cp.sum_squares(w) <= 9 * s**2],
    "simplex": lambda w, n, s: [w >= 0, cp.sum(w) == s],
    "capped": lambda w, n, s: [w >= 0, w <= 2 * s / n, cp.sum(w) == s],
    "rows": lambda w, n, s: [w >= -s, cp.sum(w) <= s, w[0] - w[1] <= s / 2],
    "leverage": lambda w, n, s: [cp.sum(w) == s, cp.norm1(w) <= 1.6 * s],
    "round": lambda w, n, s: [cp.sum(w) == s, cp.norm(w) <= 2 * s / np.sqrt(n)],
    "entropy": lambda w, n, s: [cp.sum(w) == s, cp.sum(cp.entr(w)) >= s * (np.log(n) / 2 - np.log(s))],
}


def with_additions(core: Core, rng: np.random.Generator) -> Case:
    case, n, weight = core.case, core.plain.size, pick(rng, [0.01, 0.1])
    terms = [str(name) for name in rng.choice(list(TERMS), pick(rng, [0, 0, 1, 1, 2, 3]), replace=False)]
    kind, uncertain = pick(rng, core.sets), core.uncertain if rng.random() < 0.2 else []
    discrete = pick(rng, ["integer", "sparse"] + 6 * [""]) if core.is_aligned and kind == "box" else ""
    if discrete:
        terms = [name for name in terms if name in ("l1", "trades", "differences", "l2", "ridge", "huber")]

    def penalty(w: Any, scale: float) -> Any:
        return sum(weight * TERMS[name](w, n, scale) for name in terms)

    def problem() -> Problem:
        loss, limits = (
            core.loss + case.unit * penalty(core.shares, core.scale),
            [each for each, _ in uncertain],
        )
        rows = SETS[kind](core.shares, n, core.scale) + core.second_stage
        read = Problem.from_cvxpy(loss, core.x, core.u, rows, uncertain=limits, recourse=core.recourse)
        if not discrete:
            return read
        choice = {"integer": np.arange(core.x.size) == 0, "sparse": None}[discrete]
        limit = Cardinality(1, [0, 1]) if discrete == "sparse" else None
        decisions = Polyhedron(read.decisions.lower, read.decisions.upper, integer=choice, cardinality=limit)
        return Problem(read.loss, decisions, read.constraints)

    def worst(weights: Array) -> tuple[Any, list[Any]]:
        value, rows = case.worst(weights)
        return value + penalty(core.plain, 1.0), rows

    def limits(weights: Array) -> list[Any]:
        sides = [side(weights) for _, side in uncertain]
        return SETS[kind](core.plain, n, 1.0) + [row for value, rows in sides for row in (value <= 0, *rows)]

    def branches(relaxed: Array) -> list[list[Any]]:
        if discrete == "sparse":
            return [[core.plain[k] == 0] for k in (0, 1)]
        # The minimum is convex in one coordinate, so a neighbour of the relaxation's is the best.
        below = np.floor(relaxed[0] * core.scale)
        return [[core.plain[0] == whole / core.scale] for whole in (below, below + 1)]

    name = f"{case.name}; {kind} {discrete}, {weight} x {terms}" + ", an uncertain constraint" * len(
        uncertain
    )
    return replace(
        case, name=name, problem=problem, worst=worst, limits=limits, branches=branches if discrete else None
    )
