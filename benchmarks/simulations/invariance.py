"""Search for problems whose answer changes when they are only written differently.

    python benchmarks/simulations/invariance.py --cases 3000

Each case is a random, well-scaled problem and one or two restatements of it, with the same minimum. Both
engines must prove that minimum for the restated problem, `worst_case` must agree at the matching decision,
and under a limit no lower bound may exceed it. The tests run a few of the same cases. Ctrl-C ends
the search and prints the counts so far.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from testbed import (
    AffinePieces,
    Ball,
    FunctionPieces,
    Limits,
    Loss,
    Piece,
    Polyhedron,
    Problem,
    QuadraticPieces,
    Solution,
    solve,
    worst_case,
)

FAMILIES = ("regression", "portfolio", "affine", "ridge", "quadratic", "constrained", "integer", "functions")
#: The loss and then each uncertain constraint, as the arguments of `QuadraticPieces`.
Functions = list[dict[str, np.ndarray]]


@dataclass(frozen=True)
class Case:
    """A problem as plain arrays. At the decision `x` it has `factor` times the original's minimum.

    `rounding` is the error that the restatement itself has put into the data, relative to the loss.
    """

    functions: Functions
    decisions: dict[str, np.ndarray]
    support: dict[str, np.ndarray]
    ball: dict
    black_box: bool
    x: np.ndarray
    factor: float = 1.0
    rounding: float = 0.0
    start: np.ndarray | None = None

    def build(self) -> tuple[Problem, Ball]:
        loss, *constraints = (_loss(parts, self.black_box) for parts in self.functions)
        support = Polyhedron(**self.support)
        return Problem(loss, Polyhedron(**self.decisions), constraints), Ball(**self.ball, support=support)


def _loss(parts: dict[str, np.ndarray], black_box: bool) -> Loss:
    if not (parts["Q"].any() or parts["C"].any() or black_box):
        return AffinePieces(*(parts[name] for name in "Aabc"))
    loss = QuadraticPieces(**parts)

    def piece(j: int) -> Piece:
        return Piece(
            lambda x, u: loss.piece_value(j, x, u),
            lambda x, u: u @ loss.A[j] + loss.b[j] + 2 * loss.Q[j] @ x,
            lambda x, u: loss.sample_gradients(j, x, u),
            vectorized=True,
        )

    sizes = (loss.decision_size, loss.sample_size)
    return FunctionPieces([piece(j) for j in range(loss.piece_count)], *sizes) if black_box else loss


def _pieces(rng: Generator, count: int, d: int, n: int) -> dict[str, np.ndarray]:
    shapes = {"A": (d, n), "a": (d,), "b": (n,), "c": ()}
    parts = {name: rng.normal(size=(count, *shape)) for name, shape in shapes.items()}
    return parts | {"Q": np.zeros((count, n, n)), "C": np.zeros((count, d, d))}


def original(family: str, rng: Generator) -> Case:
    d = n = int(rng.integers(2, 5))
    count = int(rng.integers(8, 16 if family in ("quadratic", "functions", "integer") else 60))
    atoms, loss = rng.normal(size=(count, d)), _pieces(rng, 2, d, n)
    functions, last = [loss], np.eye(n)[-1]
    lower, upper, equal = np.full(n, -1.0), np.full(n, 2.0), np.zeros((0, n))
    if family in ("regression", "integer"):
        atoms[:, -1] = atoms[:, :-1] @ rng.normal(size=d - 1) + 0.3 * atoms[:, -1]
        A, signs = np.diag(last - 1), np.array([1.0, -1.0])
        loss |= {
            "A": np.array([A, -A]),
            "a": np.outer(signs, last),
            "b": np.outer(-signs, last),
            "c": 0 * signs,
        }
        lower, upper = np.full((2, n), [[-np.inf], [np.inf]])
        if family == "integer":
            lower[:-1], upper[:-1] = -3, 3
    elif family == "portfolio":
        loss |= {"A": np.array([0 * np.eye(n), 5 * np.diag(last - 1)]), "b": np.outer([1, -4], last)}
        loss |= {"a": np.zeros((2, d)), "c": np.zeros(2)}
        lower, upper, equal = np.where(last, -np.inf, 0), np.full(n, np.inf), (1 - last)[None]
    elif family in ("ridge", "quadratic", "functions"):
        roots = rng.normal(size=(int(rng.integers(1, 3)), n, 2 * n))
        loss["Q"] += roots @ roots.transpose(0, 2, 1) / (2 * n)
        lower, upper = np.where(rng.random(n) < 0.5, -np.inf, lower), np.full(n, np.inf)
        if family == "quadratic":
            roots = rng.normal(size=(2, d, d))
            loss["C"] -= roots @ roots.transpose(0, 2, 1) / d
    support = {"lower": np.full(d, -np.inf), "upper": np.full(d, np.inf)}
    support |= {"A_ub": np.zeros((0, d)), "b_ub": np.zeros(0)}
    if (kind := rng.random()) < 0.4:
        atoms = atoms.clip(-1.5, 1.5)
        support |= {"lower": np.full(d, -1.5), "upper": np.full(d, 1.5)}
    if kind < 0.08 and family != "functions":
        row = rng.normal(size=(1, d))
        support |= {"A_ub": row, "b_ub": (atoms @ row.T).max(axis=0) + 0.05}
    order, norm = rng.choice([1, 1, 2, math.inf]), rng.choice([1, 2, 2, math.inf])
    ball = {"atoms": atoms, "weights": rng.uniform(0.2, 1, count), "radius": 10 ** rng.uniform(-2, -0.5)}
    ball |= {"order": order, "norm": norm, "costs": None}
    if family == "constrained":
        functions.append(g := _pieces(rng, 2, d, n))
        g["c"] -= worst_case(_loss(g, False), np.zeros(n), Ball(**ball)).value + 0.2
    decisions = {"lower": lower, "upper": upper, "A_eq": equal, "b_eq": np.ones(len(equal))}
    decisions["integer"] = (last == 0) & (family == "integer")
    return Case(functions, decisions, support, ball, family == "functions", np.zeros(n))


def _each(case: Case, change: Callable[..., dict]) -> Functions:
    return [parts | change(**parts) for parts in case.functions]


def _magnitude(case: Case, rng: Generator) -> float:
    """Up to 1e8. A quadratic term squares an offset, so float64 keeps too little beyond 1e4."""
    curved = any(parts["Q"].any() or parts["C"].any() for parts in case.functions)
    return 10 ** rng.uniform(2, 4 if curved else 8)


def shift_samples(case: Case, rng: Generator) -> Case:
    size = _magnitude(case, rng)
    s = size * rng.uniform(-1, 1, case.ball["atoms"].shape[1]) * np.abs(case.ball["atoms"][:8]).max(axis=0)
    functions = _each(
        case, lambda A, a, b, c, Q, C: {"a": a - 2 * C @ s, "b": b - s @ A, "c": c - a @ s + C @ s @ s}
    )
    given = case.support
    support = {
        "lower": given["lower"] + s,
        "upper": given["upper"] + s,
        "b_ub": given["b_ub"] + given["A_ub"] @ s,
    }
    rounding = 1e-14 * size ** (2 if case.functions[0]["C"].any() else 1)
    ball = case.ball | {"atoms": case.ball["atoms"] + s}
    return replace(case, functions=functions, support=given | support, ball=ball, rounding=rounding)


def shear_decisions(case: Case, rng: Generator) -> Case:
    """A free last coordinate absorbs large multiples of the others, as an intercept does with offsets."""
    given, n, size = case.decisions, len(case.x), _magnitude(case, rng)
    if np.isfinite([given["lower"][-1], given["upper"][-1]]).any():
        return case
    T, inverse = np.eye(n), np.eye(n)
    T[-1, :-1] = size * rng.uniform(-1, 1, n - 1)
    inverse[-1, :-1] = -T[-1, :-1]
    functions = _each(case, lambda A, a, b, c, Q, C: {"A": A @ T, "b": b @ T, "Q": T.T @ Q @ T})
    rounding = 1e-14 * size ** (2 if case.functions[0]["Q"].any() else 1)
    return replace(case, functions=functions, x=inverse @ case.x, rounding=rounding)


def scale_columns(case: Case, rng: Generator) -> Case:
    s, given = 10 ** rng.uniform(-8, 8, case.ball["atoms"].shape[1]), case.support
    functions = _each(
        case, lambda A, a, b, c, Q, C: {"A": A / s[:, None], "a": a / s, "C": C / np.outer(s, s)}
    )
    support = {"lower": given["lower"] * s, "upper": given["upper"] * s, "A_ub": given["A_ub"] / s}
    ball = case.ball | {"atoms": case.ball["atoms"] * s, "costs": 1 / s}
    return replace(case, functions=functions, support=given | support, ball=ball)


def scale_decisions(case: Case, rng: Generator) -> Case:
    given = case.decisions
    s = np.where(given["integer"], 1.0, 10 ** rng.uniform(-8, 8, len(case.x) if rng.random() < 0.7 else 1))
    functions = _each(case, lambda A, a, b, c, Q, C: {"A": A / s, "b": b / s, "Q": Q / np.outer(s, s)})
    decisions = {"lower": given["lower"] * s, "upper": given["upper"] * s, "A_eq": given["A_eq"] / s}
    return replace(case, functions=functions, decisions=given | decisions, x=case.x * s)


def scale_losses(case: Case, rng: Generator) -> Case:
    factors = 10 ** rng.uniform(-8, 8, len(case.functions))
    pairs = zip(factors, case.functions, strict=True)
    functions = [{name: factor * part for name, part in parts.items()} for factor, parts in pairs]
    return replace(case, functions=functions, factor=case.factor * factors[0])


def add_slack_bounds(case: Case, rng: Generator) -> Case:
    far = 10 ** rng.uniform(3, 30) * np.abs(case.x).max().clip(1)
    lower, upper = case.decisions["lower"], case.decisions["upper"]
    bounds = {"lower": np.where(np.isinf(lower), -far, lower), "upper": np.where(np.isinf(upper), far, upper)}
    return replace(case, decisions=case.decisions | bounds)


def add_dominated_piece(case: Case, rng: Generator) -> Case:
    """A copy of the first piece, far below it."""
    loss = {name: np.concatenate([part, part[:1]]) for name, part in case.functions[0].items()}
    loss["c"][-1] -= case.factor * 10 ** rng.uniform(0, 10)
    return replace(case, functions=[loss, *case.functions[1:]])


def add_atoms(case: Case, rng: Generator) -> Case:
    """A weightless atom far away, and one atom split unevenly in two."""
    atoms, weights, share = case.ball["atoms"], case.ball["weights"], 10 ** rng.uniform(-12, -0.3)
    far = atoms[0] if np.isfinite(case.support["lower"]).any() else 1e9 * atoms[0]
    weights = np.r_[0, share * weights[0], (1 - share) * weights[0], weights[1:]]
    return replace(case, ball=case.ball | {"atoms": np.vstack([far, atoms[0], atoms]), "weights": weights})


def start_anywhere(case: Case, rng: Generator) -> Case:
    return replace(
        case, start=(np.abs(case.x) + 1e-9) * rng.normal(size=len(case.x)) * 10 ** rng.uniform(-3, 9)
    )


#: In the order in which they are applied.
CHANGES = {
    change.__name__: change
    for change in (
        shear_decisions,
        shift_samples,
        scale_columns,
        scale_decisions,
        scale_losses,
        add_slack_bounds,
        add_dominated_piece,
        add_atoms,
        start_anywhere,
    )
}


def faults(family: str, changes: list[str], seed: int) -> list[str]:
    """What went wrong in one case. "unproved" marks an honest "limit"; the others are wrong answers."""
    rng = np.random.default_rng(seed)
    case = original(family, rng)
    reference = solve(*case.build(), limits=Limits(nodes=None))
    case = replace(case, x=reference.x)
    for name in (name for name in CHANGES if name in changes):
        case = CHANGES[name](case, rng)
    problem, ball = case.build()
    tolerance = (3e-6 + case.rounding) * max(abs(reference.value), 1.0)
    start = None if case.start is None else Solution(case.start, 0.0, 0.0, "limit")
    found = [] if reference.status == "optimal" else ["unproved original"]

    def excess(value: float) -> float:
        return (value / case.factor - reference.value) / tolerance

    for engine in ("auto",) if case.black_box else ("auto", "textbook"):
        if abs(excess(worst_case(problem.loss, case.x, ball, engine).value)) > 1:
            found.append(f"worst_case {engine}")
        limit = [Limits(nodes=1), Limits(seconds=0), Limits(gap=0.1)][seed % 3]
        if excess(solve(problem, ball, start, engine, limits=limit).lower_bound) > 1:
            found.append(f"bound under a limit {engine}")
        best = solve(problem, ball, start, engine, limits=Limits(nodes=None))
        if excess(best.lower_bound) > 1 or excess(best.value) < -1:
            found.append(f"bound {engine}")
        elif best.status != "optimal":
            found.append(f"unproved {engine}")
        elif excess(best.value) > 1:
            found.append(f"value {engine}")
    return found


def drawn(seed: int) -> tuple[str, list[str]]:
    """A family, and one or two changes. Two large offsets together would leave no digits of the data."""
    rng = np.random.default_rng([1, seed])
    changes = {str(name) for name in rng.choice(list(CHANGES), rng.integers(1, 3))}
    if "shear_decisions" in changes:
        changes.discard("shift_samples")
    return str(rng.choice(FAMILIES)), sorted(changes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    options, counts = parser.parse_args(), Counter[str]()
    for seed in range(options.first, options.first + options.cases):
        family, changes = drawn(seed)
        try:
            found = faults(family, changes, seed)
        except KeyboardInterrupt:
            break
        except Exception as error:
            found = [f"error {error!r:.150}"]
        kinds = {
            "error" if f.startswith("error") else "unproved" if "unproved" in f else "wrong" for f in found
        }
        counts[max(kinds, default="right")] += 1  # "wrong" comes last in the alphabet.
        if found:
            print(seed, family, changes, found, flush=True)
    print(f"{counts.total()} cases in {time.process_time():.0f} CPU seconds: {dict(counts)}")


if __name__ == "__main__":
    main()
