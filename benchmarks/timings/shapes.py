"""`auto` against `textbook`, over a grid of problem shapes.

    python benchmarks/timings shapes [PATTERN ...]

Prints the CPU seconds of a cold solve by each engine, with the default limits and on one thread, and by how
much the value of `auto` exceeds that of `textbook`. Solves of under a second are the best of three.
"""

import math
import sys
import time
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from testbed import (
    AffinePieces,
    Ball,
    Cardinality,
    Polyhedron,
    Problem,
    QuadraticPieces,
    Solution,
    solve,
)
from testbed.engine import warm_up

Shape = tuple[Problem, Ball]
INF = math.inf
_STOPS = (("", ", textbook at its limit"), (", auto at its limit", ", both at their limits"))


def ball(atoms: np.ndarray, radius: float, order: float, norm: float, support: str) -> Ball:
    """A box or polyhedron is so tight around the atoms that it binds."""
    if support == "free":
        return Ball(atoms, None, radius, order, norm)
    lower, upper = np.quantile(atoms, [0.02, 0.98], axis=0)
    atoms, rows = atoms.clip(lower, upper), np.random.default_rng(1).normal(size=(4, atoms.shape[1]))
    cut = {"A_ub": rows, "b_ub": (atoms @ rows.T).max(axis=0)} if support == "polyhedron" else {}
    return Ball(atoms, None, radius, order, norm, Polyhedron(lower, upper, **cut))


def pieces(
    count: int,
    n: int,
    d: int,
    k: int,
    curved: str = "",
    order: float = 1,
    norm: float = 2,
    support: str = "free",
    integers: int = 0,
) -> Shape:
    """Random pieces. `curved` names their quadratic terms: a shared "q" or each its own "Q", and "C"."""
    rng = np.random.default_rng(0)
    parts = [
        rng.normal(size=(count, *shape)) / math.prod(shape) ** 0.25 for shape in ((d, n), (d,), (n,), ())
    ]
    Q, C = rng.normal(size=(count if "Q" in curved else 1, n, n)), rng.normal(size=(count, d, d))
    Q = Q @ Q.transpose(0, 2, 1) / n * ("q" in curved.lower()) * np.ones((count, 1, 1))
    C = -C @ C.transpose(0, 2, 1) / d**2 * ("C" in curved)
    loss = QuadraticPieces(*parts, Q, C) if curved else AffinePieces(*parts)
    decisions = Polyhedron(-2, 2, integer=np.arange(n) < integers)
    return Problem(loss, decisions), ball(rng.normal(size=(k, d)), 0.3, order, norm, support)


def hinge(
    d: int, k: int, ridge: float = 0, support: str = "free", order: float = 1, norm: float = 2
) -> Shape:
    parts = ([np.zeros((d, d)), -np.eye(d)], np.zeros((2, d)), np.zeros((2, d)), [0, 1])
    Q = np.array([ridge * np.eye(d)] * 2)
    atoms = np.random.default_rng(0).normal(0.1, 1, (k, d))
    loss = QuadraticPieces(*parts, Q, 0 * Q) if ridge else AffinePieces(*parts)
    return Problem(loss), ball(atoms, 0.01 if support == "free" else 0.1, order, norm, support)


def regression(n: int, k: int, norm: float = 1) -> Shape:
    """Least absolute deviations with `n` integer coefficients and an intercept."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(k, n))
    y = X @ rng.integers(-3, 4, n) * 0.7 + rng.normal(size=k)
    last = np.eye(n + 1)[n]
    A = np.diag(last - 1)
    loss = AffinePieces([A, -A], [last, -last], [-last, last], [0, 0])
    return Problem(loss, Polyhedron(-5, 5, integer=last == 0)), Ball(np.c_[X, y], radius=0.05, norm=norm)


def cvar(
    n: int, k: int, order: float = 1, norm: float = 2, support: str = "free", lots: int = 0, held: int = 0
) -> Shape:
    """A portfolio of `n` assets: in whole `lots` if there are any, and of at most `held` assets."""
    rng, last = np.random.default_rng(0), np.eye(n + 1)[n]
    returns = 0.01 * (
        rng.normal(size=(k, 1)) * rng.uniform(0.5, 1.5, n) + rng.normal(size=(k, n)) * rng.uniform(0.5, 2, n)
    )
    loss = AffinePieces(
        [np.zeros((n, n + 1)), -5 * np.eye(n, n + 1)], np.zeros((2, n)), [last, -4 * last], [0, 0]
    )
    decisions = Polyhedron(
        np.where(last, -INF, 0),
        A_eq=[1 - last],
        b_eq=[lots or 1],
        integer=(last == 0) & (lots > 0),
        cardinality=Cardinality(held, range(n)) if held else None,
    )
    return Problem(loss, decisions), ball(returns, 0.002, order, norm, support)


def knapsack(n: int, k: int) -> Shape:
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 3, (3, n))
    loss = AffinePieces([-np.eye(n)], np.zeros((1, n)), np.zeros((1, n)), [0])
    decisions = Polyhedron(0, 1, A_ub=sizes, b_ub=sizes.sum(axis=1) / 2, integer=True)
    return Problem(loss, decisions), Ball(rng.normal(sizes.mean(axis=0), 0.5, (k, n)), radius=0.1, norm=1)


def modelled(kind: str, n: int, k: int, order: float = 1, norm: float = 2, support: str = "free") -> Shape:
    """A model in CVXPY, on `n` coordinates of a sample."""
    rng, x, u = np.random.default_rng(0), cp.Variable(n), cp.Parameter(n)
    atoms, rates, risk = rng.normal(0.3, 1, (k, n)), rng.uniform(1, 5, n), cp.maximum(-u @ x, -4 * u @ x - 1)
    simplex, error = [x >= 0, cp.sum(x) == 1], u[1:] @ x[1:] + x[0] - u[0]
    loss, constraints = {
        "logistic": (cp.logistic(-u @ x), []),
        "squares": (cp.square(error), []),
        "Huber": (cp.huber(error) + 0.01 * cp.norm1(x), []),
        "newsvendor": (rates @ cp.pos(u - x) + cp.sum(cp.pos(x - u)), [cp.sum(x) <= n / 2]),
        "l1": (risk + 0.05 * cp.norm1(x - 1 / n), simplex),
        "3-norm": (risk + 0.1 * cp.norm(x, 3), simplex),
        "entropy": (risk - 0.05 * cp.sum(cp.entr(x)), simplex),
        "constraint": (rates @ x, simplex),
    }[kind]
    uncertain = [cp.pos(0.1 - u @ x) <= 0.2] * (kind == "constraint")
    return Problem.from_cvxpy(loss, x, u, constraints, uncertain=uncertain), ball(
        atoms, 0.05, order, norm, support
    )


SHAPES: dict[str, Callable[[], Shape]] = {
    "CVaR, 30 assets, 500 atoms": partial(cvar, 30, 500),
    "CVaR, 30 assets, 500 atoms, W2": partial(cvar, 30, 500, order=2),
    "CVaR, 5 assets, 20 atoms, W∞, ℓ1": partial(cvar, 5, 20, order=INF, norm=1),
    "CVaR, 20 assets, 100 atoms, box": partial(cvar, 20, 100, support="box"),
    "CVaR, 20 assets, 100 atoms, box, ℓ1": partial(cvar, 20, 100, norm=1, support="box"),
    "CVaR, 40 assets, 30 atoms, box, W2": partial(cvar, 40, 30, order=2, support="box"),
    "hinge, 100 features, 500 atoms, ridge": partial(hinge, 100, 500, 0.01),
    "hinge, 150 features, 100 atoms, ℓ∞": partial(hinge, 150, 100, norm=INF),
    "hinge, 10 features, 300 atoms, box, W2": partial(hinge, 10, 300, support="box", order=2),
    "hinge, 80 features, 100 atoms, box": partial(hinge, 80, 100, support="box"),
    "hinge, 40 features, 100 atoms, box, ℓ1, ridge": partial(hinge, 40, 100, 0.01, "box", norm=1),
    "10 affine pieces, 30 variables, 200 atoms": partial(pieces, 10, 30, 10, 200),
    "10 affine pieces, 10 variables, 20 atoms, polyhedron": partial(
        pieces, 10, 10, 5, 20, support="polyhedron"
    ),
    "3 affine pieces, 3 variables, 200 atoms, polyhedron": partial(
        pieces, 3, 3, 5, 200, support="polyhedron"
    ),
    "3 affine pieces, 20 variables, 50 atoms, box, W∞, ℓ∞": partial(
        pieces, 3, 20, 5, 50, "", INF, INF, "box"
    ),
    "3 affine pieces, 5 variables, 400 atoms, box, W1.5": partial(pieces, 3, 5, 5, 400, "", 1.5, 2, "box"),
    "2 pieces with different Q, 60 variables, 100 atoms": partial(pieces, 2, 60, 10, 100, "Q"),
    "2 pieces with different Q, 120 variables, 100 atoms": partial(pieces, 2, 120, 10, 100, "Q"),
    "2 pieces with different Q and C, 60 variables, 50 atoms, W2": partial(pieces, 2, 60, 5, 50, "QC", 2),
    "2 pieces with different Q and C, 4 variables, 500 atoms, W2": partial(pieces, 2, 4, 5, 500, "QC", 2),
    "3 quadratic pieces, 4 variables, 20 atoms, ℓ∞": partial(pieces, 3, 4, 4, 20, "QC", 1, INF),
    "3 quadratic pieces, 4 variables, 200 atoms, box, ℓ1": partial(pieces, 3, 4, 4, 200, "QC", 1, 1, "box"),
    "3 quadratic pieces with one Q, 20 variables, 100 atoms": partial(pieces, 3, 20, 5, 100, "qC"),
    "1 quadratic piece, 30 variables, 200 atoms, W2": partial(pieces, 1, 30, 10, 200, "qC", 2),
    "1 quadratic piece, 10 variables, 50 atoms, box, ℓ∞": partial(pieces, 1, 10, 10, 50, "qC", 2, INF, "box"),
    "regression, 6 integers, 300 atoms, ℓ1": partial(regression, 6, 300),
    "regression, 15 integers, 300 atoms, ℓ1": partial(regression, 15, 300),
    "regression, 15 integers, 100 atoms": partial(regression, 15, 100, 2),
    "CVaR, 30 assets in 20 lots, 100 atoms, ℓ1": partial(cvar, 30, 100, norm=1, lots=20),
    "CVaR, 30 assets in 20 lots, 100 atoms": partial(cvar, 30, 100, lots=20),
    "CVaR, 4 of 20 assets, 100 atoms": partial(cvar, 20, 100, held=4),
    "CVaR, 4 of 20 assets, 100 atoms, ℓ1": partial(cvar, 20, 100, norm=1, held=4),
    "CVaR, 3 of 8 assets, 20 atoms, box, ℓ1": partial(cvar, 8, 20, norm=1, support="box", held=3),
    "3 affine pieces, 8 integers, 20 atoms, box": partial(pieces, 3, 8, 3, 20, support="box", integers=8),
    "2 pieces with different Q, 8 integers, 30 atoms": partial(pieces, 2, 12, 4, 30, "Q", integers=8),
    "2 quadratic pieces, 4 integers, 10 atoms, W2": partial(pieces, 2, 6, 3, 10, "QC", 2, integers=4),
    "CVaR, 6 of 40 assets, 100 atoms": partial(cvar, 40, 100, held=6),
    "logistic, 20 features, 500 atoms": partial(modelled, "logistic", 20, 500),
    "least squares, 20 features, 500 atoms, W2": partial(modelled, "squares", 20, 500, 2),
    "Huber with an ℓ1 term, 20 features, 500 atoms": partial(modelled, "Huber", 20, 500),
    "newsvendor, 10 items, 200 atoms, box, ℓ1": partial(modelled, "newsvendor", 10, 200, 1, 1, "box"),
    "newsvendor, 4 items, 50 atoms, box": partial(modelled, "newsvendor", 4, 50, 1, 2, "box"),
    "portfolio with an ℓ1 term, 30 assets, 500 atoms": partial(modelled, "l1", 30, 500),
    "portfolio with a 3-norm, 30 assets, 500 atoms": partial(modelled, "3-norm", 30, 500),
    "portfolio with an entropy, 30 assets, 500 atoms": partial(modelled, "entropy", 30, 500),
    "uncertain constraint, 20 variables, 500 atoms": partial(modelled, "constraint", 20, 500),
    "uncertain constraint, 20 variables, 100 atoms, box": partial(
        modelled, "constraint", 20, 100, 1, 2, "box"
    ),
    "knapsack, 30 items, 20 atoms, ℓ1": partial(knapsack, 30, 20),
}


def timed(shape: Shape, engine: str) -> tuple[float, Solution]:
    seconds = []
    while len(seconds) < 3 and sum(seconds) < 1:
        began = time.process_time()
        best = solve(*shape, engine=engine)
        seconds.append(time.process_time() - began)
    return min(seconds), best


def main(patterns: list[str]) -> None:
    warm_up()
    for engine in ("auto", "textbook"):
        for norm in (1, 2):
            solve(*regression(2, 5, norm), engine=engine)  # Imports the solvers.
    print("| Shape | `auto`, s | `textbook`, s | Ratio | Excess value |\n|---|---|---|---|---|")
    for name, build in SHAPES.items():
        if patterns and not any(pattern in name for pattern in patterns):
            continue
        (ours, best), (theirs, reference) = (timed(build(), engine) for engine in ("auto", "textbook"))
        excess = (best.value - reference.value) / abs(reference.value)
        stopped = _STOPS[best.status == "limit"][reference.status == "limit"]
        shown = "0" if abs(excess) < 1e-6 else f"{excess:.1e}"
        print(f"| {name} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} | {shown}{stopped} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
