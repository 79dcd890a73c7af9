"""Cutting planes with a master that fails."""

import cvxpy as cp
import pytest

from testbed import DivergenceBall, Problem, SolverError, solve
from testbed.engine.methods.masters import CurvedMaster
from testbed.engine.table import METHODS

COUNTS = [[1.0], [2.0], [6.0]]


def poisson_mean(monkeypatch, fails):
    """With no radius, the least of exp(x) − u·x is at the logarithm of the mean."""
    honest, calls = CurvedMaster.minimise, []

    def minimise(self, lower, upper):
        calls.append(fails(len(calls)))
        if calls[-1]:
            raise SolverError("it stalled")
        return honest(self, lower, upper)

    monkeypatch.setattr(CurvedMaster, "minimise", minimise)
    x, u = cp.Variable(1), cp.Parameter(1)
    problem = Problem.from_cvxpy(cp.sum(cp.exp(x)) - u @ x, x, u)
    monkeypatch.setattr("testbed.engine.api.methods_of", only_cuts)
    best = solve(problem, DivergenceBall(COUNTS, radius=0.0))
    assert any(calls)
    return best


def only_cuts(*_):
    return [method for method in METHODS if method.name == "cutting planes"]


def test_a_master_that_stalls_now_and_then_still_proves_the_minimum(monkeypatch):
    best = poisson_mean(monkeypatch, lambda call: call in (0, 1, 3))
    assert best.status == "optimal"
    assert best.x[0] == pytest.approx(1.0986123, abs=1e-2)
    assert best.value == pytest.approx(3 - 3 * 1.0986123, rel=1e-5)


def test_a_master_that_always_fails_gives_no_number(monkeypatch):
    with pytest.raises(SolverError, match="stalled"):
        poisson_mean(monkeypatch, lambda _: True)
