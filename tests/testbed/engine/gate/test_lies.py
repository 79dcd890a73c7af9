"""A method's word counts for nothing: each test here gives `solve` one that is wrong."""

import math
import subprocess
import sys

import numpy as np
import pytest

from testbed import (
    AffinePieces,
    Ball,
    Box,
    InfeasibleError,
    Polyhedron,
    Problem,
    SolverError,
    UnboundedError,
    solve,
)
from testbed.engine import api
from testbed.engine.results import Candidate
from testbed.engine.table import METHODS, Method

#: 1 + |x − 1|, whose least value is 1. No single tangent proves that.
KINK = AffinePieces(np.zeros((2, 1, 1)), np.zeros((2, 1)), [[1], [-1]], [0, 2])
BALL = Ball([[1.0]])


def use(monkeypatch, solver, then=()):
    monkeypatch.setattr(api, "METHODS", [Method(lambda *_: True, solver), *then])


def staying(bound, value=1.0):
    """A method that returns its start, in whatever variables it is given."""
    return lambda problem, ball, units, budget, start: Candidate(problem.first_decision(), value, bound)


def claiming(error):
    def solver(*_):
        raise error("so it says")

    return solver


@pytest.mark.parametrize(("shortfall", "status"), [(0.9e-6, "optimal"), (1.1e-6, "limit")])
def test_optimal_means_that_value_and_bound_agree_within_the_gap(monkeypatch, shortfall, status):
    use(monkeypatch, staying(1 - shortfall))
    assert solve(Problem(KINK, initial=[1]), BALL).status == status


def test_the_value_is_computed_again(monkeypatch):
    use(monkeypatch, staying(0.5, value=0.5))
    best = solve(Problem(KINK, initial=[3]), BALL)
    assert (best.value, best.status) == (3, "limit")


def test_a_bound_above_the_value_is_dropped(monkeypatch):
    use(monkeypatch, staying(7.0))
    best = solve(Problem(KINK, initial=[3]), BALL)
    assert (best.lower_bound, best.status) == (-math.inf, "limit")


def test_a_decision_outside_the_set_is_an_error(monkeypatch):
    use(monkeypatch, lambda problem, *_: Candidate(problem.first_decision() + 1, 1.0, 1.0))
    with pytest.raises(SolverError, match="breaks a linear constraint"):
        solve(Problem(KINK, Polyhedron(A_eq=[[1]], b_eq=[1])), BALL)


@pytest.mark.parametrize("error", [InfeasibleError, UnboundedError])
def test_a_false_claim_is_never_passed_on(monkeypatch, error):
    at_least_two = AffinePieces([[[0]]], [[0]], [[-1]], [2])
    problem = Problem(KINK, Box(0), [at_least_two])
    use(monkeypatch, claiming(error))
    with pytest.raises(SolverError, match="cannot prove") as caught:
        solve(problem, BALL)
    assert caught.type is SolverError
    use(monkeypatch, claiming(error), then=METHODS)
    assert solve(problem, BALL).value == pytest.approx(2)


def test_a_plain_solve_imports_no_heavy_library():
    code = """
import sys
from testbed import AffinePieces, Ball, Problem, solve
solve(Problem(AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])), Ball([[1.0], [2.0]], radius=1))
print([name for name in ("cvxpy", "pyscipopt", "ot") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
