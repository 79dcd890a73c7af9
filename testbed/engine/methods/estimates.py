"""Whether the conic program or cutting planes will be faster, judged from a problem's shape.

The constants are rough fits, in milliseconds, to `benchmarks/timings/shapes.py`. Only their ratios matter,
and no clock is read, so the choice repeats from run to run.
"""

import math

import numpy as np

from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.losses import AffinePieces, QuadraticPieces, at_atoms
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem

#: The conic program's time: to compile it, and for each of its entries.
_COMPILING, _PER_ENTRY = 80.0, 0.1
#: Beyond this many entries its time and memory grow faster than that.
_MOST_ENTRIES = 200_000
#: Beyond this many entries, a mixed-integer solver is slow on it; up to this many, it beats plain branching.
_MOST_INTEGER_ENTRIES, _FEW_INTEGER_ENTRIES = 5_000, 100
#: Up to this many, it is done about as soon as branching would find that a support binds.
_QUICK_ENTRIES = 500
#: Plain branching suits this many integers, or this many where a mixed-integer solver has a tiny program.
_MANY_INTEGERS, _FEW_INTEGERS = 40, 12


def conic_is_faster(problem: Problem, ball: Ball) -> bool:
    """Than cutting planes, on a problem that no method for free support could solve."""
    entries = _entries(problem, ball)
    if entries > _MOST_ENTRIES:
        return False
    if ball.support is not None and not ball.support.is_box:
        return True  # Each cut may take a conic program of its own.
    if problem.decisions.is_discrete:
        suits = _is_linear(problem, ball) or _has_slow_nodes(problem, ball)
        return suits and entries <= _MOST_INTEGER_ENTRIES
    return _COMPILING + _PER_ENTRY * entries < _cuts(problem) * _time_of_cut(problem, ball, entries)


def cones_beat_cuts(problem: Problem, ball: AmbiguitySet) -> bool:
    """Over a divergence ball, where a cut costs little and so pays unless the decision is long."""
    cores = [function.parts()[0] for function in (problem.loss, *problem.constraints)]
    if problem.decisions.is_discrete or not all(core.has_conic_form for core in cores):
        return False
    rows = sum(at_atoms.entries(core, len(ball.atoms)) for core in cores) / problem.loss.decision_size
    cuts = _cuts(problem) * (1 + 3e-4 * problem.loss.decision_size**2) * problem.loss.decision_size**0.5
    return rows <= _MOST_ENTRIES and _COMPILING / 4 + _PER_ENTRY * rows < cuts


def branching_is_faster(problem: Problem, ball: Ball) -> bool:
    """Than a mixed-integer solver, whose cuts and heuristics pay where the integers are the hard part."""
    if _has_slow_nodes(problem, ball) and _entries(problem, ball) <= _MOST_INTEGER_ENTRIES:
        return False
    entries = _entries(problem, ball) if _is_linear(problem, ball) else math.inf
    if ball.support is not None and entries <= _QUICK_ENTRIES:
        return False
    tiny = entries <= _FEW_INTEGER_ENTRIES
    return bool(problem.decisions.integer.sum() <= (_FEW_INTEGERS if tiny else _MANY_INTEGERS))


def solver_may_do_better(problem: Problem, ball: Ball) -> bool:
    """Whether a mixed-integer solver is worth its time, once another search has used up its nodes."""
    return bool(problem.decisions.integer.any()) and _entries(problem, ball) <= _MOST_INTEGER_ENTRIES


def _entries(problem: Problem, ball: Ball) -> float:
    """One for each atom and piece, or one for each coordinate too where each atom has a cone of its own."""
    total = 0.0
    for function in (problem.loss, *problem.constraints):
        if (pieces := function.parts()[0].view(BilinearPieces)) is None:
            return math.inf
        bent = pieces.C.any(axis=(1, 2))
        sloped = pieces.A.any(axis=(1, 2)) | pieces.a.any(axis=1)
        own_cones = (bent | (sloped & (ball.support is not None))) & (ball.radius > 0)
        total += len(ball.atoms) * np.where(own_cones, pieces.sample_size, 1).sum()
    return total


def _has_slow_nodes(problem: Problem, ball: Ball) -> bool:
    """Under an uncertain constraint, each node of plain branching takes interior points and not pivots."""
    return bool(problem.constraints and problem.decisions.integer.any()) and ball.support is None


def _is_linear(problem: Problem, ball: Ball) -> bool:
    affine = all(function.parts()[0].view(AffinePieces) for function in (problem.loss, *problem.constraints))
    polyhedral = ball.radius == 0 or (ball.norm != 2 and ball.order in (1, math.inf))
    terms = [term for function in (problem.loss, *problem.constraints) for term in function.parts()[1]]
    polyhedral &= all(cone.is_linear for term in terms for cone in term.epigraph.cones)
    return affine and polyhedral and problem.decisions.cones is None


def _cuts(problem: Problem) -> float:
    """Bounds hold many coordinates still, and a shared quadratic term, which stays exact, needs few cuts."""
    lower, upper = problem.decisions.implied_bounds
    cuts = 15 + float(np.where(np.isinf(lower) & np.isinf(upper), 4, 2) @ (lower < upper))
    quadratic = problem.loss.parts()[0].view(QuadraticPieces)
    if quadratic and quadratic.shared_curvature is not None and not problem.constraints:
        return min(cuts, 12.0 * quadratic.piece_count)
    return cuts


def _time_of_cut(problem: Problem, ball: Ball, entries: float) -> float:
    """The worst case at one decision, and the model's new minimum."""
    functions = (problem.loss, *problem.constraints)
    model = 3e-4 * problem.loss.decision_size**2
    if any(
        (quadratic := function.parts()[0].view(QuadraticPieces)) and quadratic.C.any()
        for function in functions
    ):
        return model + (6 * len(functions) + 7e-4 * entries) * (2 if ball.norm == math.inf else 1)
    if (ball.order, ball.norm) == (1, 2):  # One compiled pass serves all pieces.
        return model + 1.2 * len(functions) + 1e-4 * entries
    return model + 3 * len(functions) + 7e-4 * entries
